"""The columns of a roster file that hold features. A column's cells tell its kind, unless the deployment knows it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fairrmab.errors import Invalid, Said
from fairrmab.files.cells import MISSING, YES_OR_NO, looks_like_a_number, read_numbers
from fairrmab.files.columns import Column, plain, word_in
from fairrmab.files.headers import plain_title
from fairrmab.files.names import tidied
from fairrmab.limits import MAX_FEATURES, MAX_NAME_LENGTH
from fairrmab.wording.words import quoted

_UNKNOWN = MISSING - {"none"}  # "None" can be an answer, as for schooling.
_NO_NUMBER = _UNKNOWN | {
    "unknown",
    "not known",
    "don't know",
    "dont know",
    "dk",
    "missing",
}  # As text, they are values.
_BOOLEANS = {"yes", "no", "true", "false"}


def feature_kinds(option: str | None, known: Mapping[str, Sequence[Any]]) -> dict[str, str | None]:
    """The features that the option names, each under its known name and with its kind, where it has those."""
    names = {plain_title(name): name for name in known}
    titles = [title.strip() for title in (option or "").split(",") if title.strip()]
    if len(titles) > MAX_FEATURES or any(len(title) > MAX_NAME_LENGTH or not title.isprintable() for title in titles):
        raise Invalid(
            Said(
                f"features: name up to {MAX_FEATURES} columns, of up to {MAX_NAME_LENGTH} characters each.",
                "too_many_features",
                most=MAX_FEATURES,
            )
        )
    asked = (title if title in known else names.get(plain_title(title), title) for title in titles)
    return {name: known[name][0] if name in known else None for name in asked}


def _kind_of(cells: list[str]) -> str:
    if cells and all(cell.casefold() in _BOOLEANS for cell in cells):
        return "true or false"
    return "a number" if 2 * sum(map(looks_like_a_number, cells)) >= len(cells) else "text"


def read_feature(column: Column, delimiter: str, kind: str | None, ids: list[str]) -> list[Any]:
    """Each row's value, or None where it is unknown."""
    cells = [cell for cell in map(plain, column.values) if cell.casefold() not in _UNKNOWN]
    kind = kind or _kind_of(cells)
    unknown = _UNKNOWN if kind == "text" else _NO_NUMBER

    def fits(cell: str) -> bool:
        if kind == "text":
            return len(cell) <= MAX_NAME_LENGTH
        return looks_like_a_number(cell) if kind == "a number" else cell.casefold() in YES_OR_NO

    misfits = np.array([cell.casefold() not in unknown and not fits(cell) for cell in map(plain, column.values)])
    if (wrong := misfits[column.codes]).any():
        problem = "too long" if kind == "text" else f"not {kind}, as this feature is for other arms"
        remedy = "Mend it, or leave the cell empty."
        raise column.refusal_where(
            wrong,
            Said(f"for arm {quoted(ids[wrong.argmax()])} is {problem}. {remedy}", "cell_of_another_kind", kind=kind),
        )
    if kind == "a number":
        if "percentile" in column.title.casefold():  # Deployments hold such a feature as a share of one.
            column = replace(column, title=f"{column.title} %")
        numbers = read_numbers(column, delimiter, (-math.inf, math.inf), unknown).tolist()
        return [None if math.isnan(number) else number for number in numbers]

    def parse(cell: str) -> str | bool | None:
        if (word := word_in(cell)) in unknown:
            return None
        return tidied(cell) or None if kind == "text" else YES_OR_NO[word]

    return list(column.convert(parse, object))
