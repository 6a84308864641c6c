"""Which number, which of yes and no, or which state does a cell mean?

People write 0.25, 0,25 or 25%, and 1,234 can mean two numbers. Such a cell is settled by the rest of its column or by
the range that is allowed, or else refused. A percentage is put on the scale of the cuts or rewards that it is for.
"""

import math
import re
from collections.abc import Mapping, Sequence
from decimal import Decimal
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fairrmab.errors import Invalid, Question
from fairrmab.files.columns import Column, plain, word_in
from fairrmab.files.names import Names
from fairrmab.files.table import NO_DELIMITER
from fairrmab.limits import MAX_NAME_LENGTH
from fairrmab.wording.message import Message
from fairrmab.wording.words import exact

NOT_A_VALUE = frozenset({"", "nan", "<na>", "#n/a", "\\n"})  # as programs write a gap; no one means these as a word
MISSING = NOT_A_VALUE | {"na", "n/a", "null", "none", "-", "--", "---", "–", "—", "?", "."}
YES_OR_NO = dict.fromkeys(["1", "1.0", "1,0", "yes", "y", "true", "t", "x", "active", "ja", "oui", "si", "sí"], True)
YES_OR_NO |= dict.fromkeys(["checked", "wahr", "vrai", "1.00", "1,00"], True)
YES_OR_NO |= dict.fromkeys(["0", "0.0", "0,0", "no", "n", "false", "f", "passive", "nein", "non"], False)
YES_OR_NO |= dict.fromkeys(["unchecked", "falsch", "faux", "0.00", "0,00"], False)
YES_OR_NO |= dict.fromkeys(["sim", "да", "ndiyo", "हाँ", "हां", "是", "はい", "نعم", "✓", "✔"], True)
YES_OR_NO |= dict.fromkeys(["não", "nee", "нет", "hapana", "नहीं", "否", "いいえ", "لا", "✗", "✘"], False)
MOST_WORDS = 24  # in a column of states or outcomes
NOT_OBSERVED = -1  # in place of a state's code

_SURELY_IN_PERCENT = 1.5  # A cut above this is no share of one.
_NEAR = 4  # Numbers within this factor of each other are taken to be on one scale.
_NUMBER = re.compile(r"([+-]?)([0-9.,]{1,60})([eE][+-]?[0-9]{1,3})?(%?)")
_UNAMBIGUOUS = re.compile(r"-?(0\.[0-9]+|[0-9]{1,15})")
_THOUSANDS = re.compile(r"[1-9][0-9]{0,2}(?:([.,])[0-9]{3})(?:\1[0-9]{3})*")
_SPACED_THOUSANDS = re.compile(r"(?<=[0-9])[\s'’](?=[0-9]{3}(?![0-9]))|\s+(?=%)")


class _WrittenNumber(NamedTuple):
    sign: str
    digits: str  # with their points and commas
    exponent: str
    percent_sign: str

    def readings(self) -> dict[str, str]:
        """By each decimal mark that makes sense of it, the number as Python writes it."""
        readings = {}
        for decimal_mark, thousands_mark in ((".", ","), (",", ".")):
            whole, _, fraction = self.digits.partition(decimal_mark)
            if thousands_mark in whole and not _THOUSANDS.fullmatch(whole):
                continue
            whole = whole.replace(thousands_mark, "")
            if (whole + fraction).isdecimal():
                readings[decimal_mark] = f"{self.sign}{whole}.{fraction}{self.exponent}"
        return readings


def _written_number(cell: str) -> _WrittenNumber | None:
    text = plain(cell).lstrip("'").replace("−", "-")
    match = _NUMBER.fullmatch(_SPACED_THOUSANDS.sub("", text))
    if not match:
        return None
    return _WrittenNumber(sign=match[1], digits=match[2], exponent=match[3] or "", percent_sign=match[4])


def looks_like_a_number(cell: str) -> bool:
    number = _written_number(cell)
    return number is not None and bool(number.readings())


def _decimal_mark_of(column: Column) -> str | None:
    """The mark that some cell can only be using as a decimal point, if the column has just one such."""
    marks = set()
    for cell in column.values:
        number = _written_number(cell)
        if number is None or _THOUSANDS.fullmatch(number.digits):
            continue
        if own_marks := re.findall("[.,]", number.digits):
            marks.add(own_marks[-1])
    return marks.pop() if len(marks) == 1 else None


def _is_titled_as_percent(column: Column) -> bool:
    return bool(re.search("%|per ?cent(?!ile)", column.title.casefold()))


def read_numbers(
    column: Column,
    delimiter: str,
    bounds: tuple[float, float],
    missing: frozenset[str] = MISSING,
    percent_divisor: int = 100,
) -> NDArray[np.float64]:
    """NaN where missing. The `bounds` only help to settle a cell such as 1,234, and are not enforced."""
    all_in_percent = _is_titled_as_percent(column)
    columns_mark = cache(lambda: _decimal_mark_of(column))

    def settle(by_mark: dict[str, float], has_a_point: bool) -> float:
        """Chooses between a cell's two readings."""
        if has_a_point and delimiter == NO_DELIMITER:
            return by_mark["."]
        if mark := columns_mark():
            return by_mark[mark]
        possible = [value for value in by_mark.values() if bounds[0] <= value <= bounds[1]]
        if len(possible) < 2:
            return min(possible or by_mark.values(), key=abs)
        if has_a_point and delimiter != ";":  # Semicolons are the sign of a country with decimal commas.
            return by_mark["."]
        raise ValueError(Message("cell_ambiguous_number", one=possible[0], other=possible[1]))

    def parse(cell: str) -> float:
        if not all_in_percent and _UNAMBIGUOUS.fullmatch(cell):
            return float(cell)
        if word_in(cell) in missing:
            return math.nan
        number = _written_number(cell)
        readings = number.readings() if number else {}
        if number is None or not readings:
            raise ValueError(Message("cell_not_a_number", field=column.field, cell=plain(cell)))
        divisor = percent_divisor if number.percent_sign or all_in_percent else 1
        by_mark = {mark: float(Decimal(text) / divisor) for mark, text in readings.items()}
        values = list(by_mark.values())
        if not all(map(math.isfinite, values)):
            raise ValueError(Message("cell_number_too_large"))
        if len(set(values)) == 1:
            return values[0]
        return settle(by_mark, has_a_point="." in number.digits)

    return column.convert(parse, np.float64)


def _percent_factor(column: Column, largest: float, reference: float, has_percent_signs: bool) -> str:
    """What to multiply the written numbers by, to bring them near the `reference`. It asks where that is unclear."""
    if reference > _SURELY_IN_PERCENT:
        may_be_shares = not has_percent_signs and 0 < largest < 1
        if not may_be_shares or reference < _NEAR:
            return "1"
        meanings = {"1": f"{exact(largest)}%", "100": f"{100 * largest:.6g}%"}
    elif has_percent_signs or largest == 0 or largest >= 100 / _NEAR * reference:
        return "0.01"
    elif largest <= min(_NEAR * reference, 1):
        return "1"
    else:
        meanings = {"0.01": exact(round(largest / 100, 12)), "1": exact(largest)}
    raise Question(
        Message("percent_scale_unclear", title=column.title, largest=largest, reference=reference),
        {f"value={column.field}:%={factor}": meaning for factor, meaning in meanings.items()},
    )


def _read_on_a_scale(
    column: Column, delimiter: str, bounds: tuple[float, float], reference: float
) -> NDArray[np.float64]:
    """95% is 95 beside a cut or a best reward of 80, and 0.95 beside one of 0.8. `reference` is that number."""
    has_percent_signs = any("%" in cell or "％" in cell for cell in column.values)
    if not (has_percent_signs or _is_titled_as_percent(column)):
        return read_numbers(column, delimiter, bounds)
    written = read_numbers(column, delimiter, (-100.0, 100.0), percent_divisor=1)
    largest = float(np.nan_to_num(np.abs(written)).max())
    factor = column.conventions.get("%") or _percent_factor(column, largest, reference, has_percent_signs)
    if factor == "0.01":
        return read_numbers(column, delimiter, bounds)
    if factor not in ("1", "100"):
        raise Invalid(Message("unknown_percent_factor", factor=factor))
    return np.asarray(written * int(factor)).round(12)


def read_scores(column: Column, delimiter: str) -> NDArray[np.float64]:
    scores = read_numbers(column, delimiter, (-math.inf, math.inf))
    if np.isinf(scores).any():
        raise column.refusal_where(np.isinf(scores), Message("cell_not_finite"))
    return scores


def read_rewards(column: Column, delimiter: str, bounds: tuple[float, float]) -> NDArray[np.float64]:
    """Where rewards run to about 1, a percentage is a share of one, unless the sender says otherwise."""
    best = max(map(abs, bounds))
    if best <= _SURELY_IN_PERCENT and not column.conventions:
        return read_numbers(column, delimiter, bounds)
    return _read_on_a_scale(column, delimiter, bounds, best)


def what_word_means(column: Column, cell: str, meanings: Sequence[str]) -> Question:
    """It suggests no meaning, since a wrong one would be copied."""
    question = Message("cell_not_yes_or_no", place=column.place(column.first_index_of(cell)), cell=cell)
    return Question(question, {f"value={column.field}:{plain(cell)[:MAX_NAME_LENGTH]}={one}": one for one in meanings})


def read_yes_or_no(column: Column, blank: bool | None) -> NDArray[np.bool_]:
    """`blank` is what an empty cell means. It is None for a history's actions without a default, which refuses it."""

    def parse(cell: str) -> bool:
        word = word_in(cell)
        if word in MISSING:
            if blank is None:
                raise ValueError(Message("cell_blank_action"))
            return blank
        if word not in YES_OR_NO:
            raise what_word_means(column, cell, ("yes", "no"))
        return YES_OR_NO[word]

    return column.convert(parse, np.bool_)


def state_in(cell: str, labels: Names) -> str | None:
    """The label that the cell is, or else the only one that it looks like."""
    name = labels.name_in(cell)
    if name in labels.known:
        return name
    lookalikes = labels.lookalikes(name)
    return lookalikes[0] if len(lookalikes) == 1 else None


def read_states(column: Column, labels: Mapping[str, int]) -> NDArray[np.int8]:
    """State codes, and NOT_OBSERVED for an empty cell."""
    names = Names(labels)

    def parse(cell: str) -> int:
        label = state_in(cell, names)
        if label is not None:
            return labels[label]
        if word_in(cell) in MISSING:
            return NOT_OBSERVED
        reason = Message(
            "cell_not_a_state",
            states=list(labels),
            field=column.field,
            title=column.title,
            cell=plain(cell),
            is_number=looks_like_a_number(cell),
        )
        raise ValueError(reason)

    return column.convert(parse, np.int8)


def states_by_cuts(measurements: NDArray[np.float64], cuts: Sequence[float]) -> NDArray[np.int8]:
    """A value on a cut belongs above it."""
    states = np.searchsorted(cuts, measurements, side="right")
    return np.where(np.isnan(measurements), NOT_OBSERVED, states).astype(np.int8)


def read_measurements(column: Column, delimiter: str, cuts: Sequence[float] | None) -> NDArray[np.float64]:
    if cuts is None:
        raise column.refusal_at(0, Message("cell_without_cuts"))
    return _read_on_a_scale(column, delimiter, (-math.inf, math.inf), max(map(abs, cuts), default=1))


def either_state(states: NDArray[np.int8], measured: NDArray[np.int8], column: Column) -> NDArray[np.int8]:
    """Each row's state, from its label or its measurement, which must agree. `column` holds the measurements."""
    differs = (states != NOT_OBSERVED) & (measured != NOT_OBSERVED) & (states != measured)
    if differs.any():
        raise column.refusal_where(differs, Message("cell_two_states"))
    return np.where(states == NOT_OBSERVED, measured, states)
