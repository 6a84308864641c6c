"""Reads the columns of a roster file that hold features, such as age or district.

A feature is text, a number, or true or false. Its column's cells tell which, unless the deployment knows already.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fairrmab.errors import Invalid
from fairrmab.files.cells import MISSING, YES_OR_NO, looks_like_a_number, read_numbers
from fairrmab.files.columns import Column, plain, word_in
from fairrmab.files.headers import plain_title
from fairrmab.files.names import tidied
from fairrmab.limits import MAX_FEATURES, MAX_NAME_LENGTH
from fairrmab.wording.message import Message

_UNKNOWN = MISSING - {"none"}  # "None" can be an answer, as for schooling.
_UNKNOWN_UNLESS_TEXT = _UNKNOWN | {"unknown", "not known", "don't know", "dont know", "dk", "missing"}
_BOOLEANS = {"yes", "no", "true", "false"}


def feature_kinds(option: str | None, known: Mapping[str, Sequence[Any]]) -> dict[str, str | None]:
    """The features that the option names, each under its known name and with its kind, where it has those."""
    titles = [title.strip() for title in (option or "").split(",") if title.strip()]
    if len(titles) > MAX_FEATURES or any(len(title) > MAX_NAME_LENGTH or not title.isprintable() for title in titles):
        raise Invalid(Message("feature_columns_unfit", most=MAX_FEATURES, longest=MAX_NAME_LENGTH))
    by_plain_title = {plain_title(name): name for name in known}
    names = [title if title in known else by_plain_title.get(plain_title(title), title) for title in titles]
    return {name: known[name][0] if name in known else None for name in names}


def _feature_kind_of(column: Column) -> str:
    cells = [plain(cell) for cell in column.values if word_in(cell) not in _UNKNOWN]
    if cells and all(cell.casefold() in _BOOLEANS for cell in cells):
        return "true or false"
    numbers = sum(map(looks_like_a_number, cells))
    return "a number" if 2 * numbers >= len(cells) else "text"


def _fits(cell: str, kind: str) -> bool:
    if kind == "text":
        return len(plain(cell)) <= MAX_NAME_LENGTH
    if word_in(cell) in _UNKNOWN_UNLESS_TEXT:
        return True
    return looks_like_a_number(plain(cell)) if kind == "a number" else word_in(cell) in YES_OR_NO


def _check_cells_fit(column: Column, kind: str, ids: list[str]) -> None:
    wrong = np.array([not _fits(cell, kind) for cell in column.values])[column.codes]
    if not wrong.any():
        return
    name = ids[wrong.argmax()]
    if kind == "text":
        raise column.refusal_where(wrong, Message("cell_feature_too_long", name=name))
    raise column.refusal_where(wrong, Message("cell_feature_of_another_kind", name=name, kind=kind))


def _text_in(cell: str) -> str | None:
    if word_in(cell) in _UNKNOWN:
        return None
    return tidied(cell) or None


def _boolean_in(cell: str) -> bool | None:
    word = word_in(cell)
    return None if word in _UNKNOWN_UNLESS_TEXT else YES_OR_NO[word]


def read_feature(column: Column, delimiter: str, kind: str | None, ids: list[str]) -> list[Any]:
    """Each row's value, or None where it is unknown."""
    kind = kind or _feature_kind_of(column)
    _check_cells_fit(column, kind, ids)
    if kind != "a number":
        return list(column.convert(_text_in if kind == "text" else _boolean_in, object))
    if "percentile" in column.title.casefold():  # Deployments hold such a feature as a share of one.
        column = replace(column, title=f"{column.title} %")
    numbers = read_numbers(column, delimiter, (-math.inf, math.inf), _UNKNOWN_UNLESS_TEXT).tolist()
    return [None if math.isnan(number) else number for number in numbers]
