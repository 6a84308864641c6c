"""Numbers, yes or no, and states, in their usual spellings."""

import math
import re
from collections.abc import Mapping, Sequence
from decimal import Decimal
from functools import cache

import numpy as np
from numpy.typing import NDArray

from fairrmab.errors import Invalid, Question, Said
from fairrmab.files.columns import Column, plain, word_in
from fairrmab.files.names import Names
from fairrmab.files.table import NO_DELIMITER
from fairrmab.wording.words import exact, quoted

NOT_A_VALUE = frozenset({"", "nan", "<na>", "#n/a", "\\n"})  # as programs write a gap; no one means these as a word
MISSING = NOT_A_VALUE | {"na", "n/a", "null", "none", "-", "--", "---", "–", "—", "?", "."}
YES_OR_NO = dict.fromkeys(["1", "1.0", "1,0", "yes", "y", "true", "t", "x", "active", "ja", "oui", "si", "sí"], True)
YES_OR_NO |= dict.fromkeys(["checked", "wahr", "vrai", "1.00", "1,00"], True)
YES_OR_NO |= dict.fromkeys(["0", "0.0", "0,0", "no", "n", "false", "f", "passive", "nein", "non"], False)
YES_OR_NO |= dict.fromkeys(["unchecked", "falsch", "faux", "0.00", "0,00"], False)

_SURELY_IN_PERCENT = 1.5  # A cut above this is no share of one.
_NUMBER = re.compile(r"([+-]?)([0-9.,]{1,60})([eE][+-]?[0-9]{1,3})?(%?)")
_SIMPLE = re.compile(r"-?(0\.[0-9]+|[0-9]{1,15})")
_THOUSANDS = re.compile(r"[1-9][0-9]{0,2}(?:([.,])[0-9]{3})(?:\1[0-9]{3})*")
_SPACED_THOUSANDS = re.compile(r"(?<=[0-9])[\s'’](?=[0-9]{3}(?![0-9]))|\s+(?=%)")


def _number_parts(cell: str) -> re.Match[str] | None:
    return _NUMBER.fullmatch(_SPACED_THOUSANDS.sub("", plain(cell).lstrip("'").replace("−", "-")))


def _decimal_marks(column: Column) -> set[str]:
    """The marks that some cell of the column can only be using as a decimal point."""
    marks = set()
    for cell in column.values:
        if (parts := _number_parts(cell)) and not _THOUSANDS.fullmatch(parts[2]):
            marks.update(re.findall("[.,]", parts[2])[-1:])
    return marks


def _readings(digits: str) -> dict[str, str]:
    """The plain digits under each decimal mark that makes sense of them."""
    readings = {}
    for mark, other in (".,", ",."):
        whole, _, fraction = digits.partition(mark)
        grouped = other not in whole or _THOUSANDS.fullmatch(whole)
        if grouped and (whole.replace(other, "") + fraction).isdecimal():
            readings[mark] = f"{whole.replace(other, '')}.{fraction}"
    return readings


def looks_like_a_number(cell: str) -> bool:
    return bool((parts := _number_parts(cell)) and _readings(parts[2]))


def _is_in_percent(column: Column) -> bool:
    return bool(re.search("%|per ?cent(?!ile)", column.title.casefold()))


def read_numbers(
    column: Column, delimiter: str, bounds: tuple[float, float], missing: frozenset[str] = MISSING, whole: int = 100
) -> NDArray[np.float64]:
    """NaN where missing. 1,234 is settled by the column's other cells or by the bounds, or else refused.

    Percentages are divided by `whole`.
    """
    in_percent = _is_in_percent(column)
    marks = cache(lambda: _decimal_marks(column))

    def parse(cell: str) -> float:
        if not in_percent and _SIMPLE.fullmatch(cell):
            return float(cell)
        if word_in(cell) in missing:
            return math.nan
        parts = _number_parts(cell)
        if not parts or not (readings := _readings(parts[2])):
            explain = column.how_to_explain(cell, "a number")
            raise ValueError(
                Said(
                    f"is not a number. Write it as 0.25, 0,25 or 25%, leave the cell empty, or {explain}.",
                    "cell_not_a_number",
                )
            )
        divisor = whole if parts[4] or in_percent else 1
        values = {
            mark: float(Decimal(parts[1] + digits + (parts[3] or "")) / divisor) for mark, digits in readings.items()
        }
        if not all(map(math.isfinite, values.values())):
            raise ValueError("is too large.")
        if len(set(values.values())) == 1:
            return next(iter(values.values()))
        if delimiter == NO_DELIMITER and "." in parts[2]:
            return values["."]
        if len(marks()) == 1:
            return values[next(iter(marks()))]
        possible = [value for value in values.values() if bounds[0] <= value <= bounds[1]]
        if len(possible) < 2:
            return min(possible or values.values(), key=abs)
        if "." in parts[2] and delimiter != ";":
            return values["."]
        raise ValueError(
            f"could be {exact(possible[0])} or {exact(possible[1])}. Write it without a mark for thousands."
        )

    return column.convert(parse, np.float64)


def _percent_meant(column: Column, largest: float, reference: float, signed: bool) -> str:
    """By which reading puts the numbers nearer to the `reference`. They differ a hundredfold."""
    if reference > _SURELY_IN_PERCENT:
        if signed or not 0 < largest < 1 or reference < 4:
            return "1"
        choices = {"1": f"{exact(largest)}%", "100": f"{100 * largest:.6g}%"}
    elif signed or not largest or largest >= 25 * reference:
        return "0.01"
    elif largest <= min(4 * reference, 1):
        return "1"
    else:
        choices = {"0.01": exact(round(largest / 100, 12)), "1": exact(largest)}
    raise Question(
        f"The column {quoted(column.title)} is in percent, and its scale cannot be told. "
        f"It goes up to {exact(largest)}, and is held against {exact(reference)}. What does it mean?",
        {f"value={column.field}:%={factor}": meaning for factor, meaning in choices.items()},
    )


def read_on_a_scale(
    column: Column, delimiter: str, bounds: tuple[float, float], reference: float
) -> NDArray[np.float64]:
    """95% is 95 beside a cut or a best reward of 80, and 0.95 beside one of 0.8. `reference` is that number."""
    signed = any("%" in cell or "％" in cell for cell in column.values)
    if not (signed or _is_in_percent(column)):
        return read_numbers(column, delimiter, bounds)
    written = read_numbers(column, delimiter, (-100.0, 100.0), whole=1)
    factor = column.terms.get("%") or _percent_meant(
        column, float(np.nan_to_num(np.abs(written)).max()), reference, signed
    )
    if factor not in ("0.01", "1", "100"):
        raise Invalid(f"value: % is 0.01, 1 or 100, which the numbers are multiplied by, and not {quoted(factor)}.")
    return read_numbers(column, delimiter, bounds) if factor == "0.01" else np.asarray(written * int(factor)).round(12)


def read_rewards(column: Column, delimiter: str, bounds: tuple[float, float]) -> NDArray[np.float64]:
    """Only one scale of percentages can fill their range."""
    if (best := max(map(abs, bounds))) <= _SURELY_IN_PERCENT and not column.terms:
        return read_numbers(column, delimiter, bounds)
    return read_on_a_scale(column, delimiter, bounds, best)


def read_yes_or_no(column: Column, blank: bool | None = None, if_blank: str = "") -> NDArray[np.bool_]:
    def parse(cell: str) -> bool:
        if (word := word_in(cell)) in MISSING:
            if blank is None:
                raise ValueError(Said(f"is neither yes nor no. Write 1 or 0{if_blank}.", "cell_blank"))
            return blank
        if word not in YES_OR_NO:
            raise ValueError(
                Said(
                    f"is neither yes nor no. Write 1 or 0, or {column.how_to_explain(cell, 'yes or no')}.",
                    "cell_not_yes_or_no",
                )
            )
        return YES_OR_NO[word]

    return column.convert(parse, np.bool_)


def state_in(cell: str, labels: Names) -> str | None:
    name = labels.name_in(cell)
    return matches[0] if len(matches := [name] if name in labels.known else labels.lookalikes(name)) == 1 else None


def read_states(column: Column, labels: Mapping[str, int]) -> NDArray[np.int8]:
    """State codes, and −1 where none was observed."""
    names = Names(labels)

    def parse(cell: str) -> int:
        if (label := state_in(cell, names)) is not None:
            return labels[label]
        if word_in(cell) in MISSING:
            return -1
        remedy = f"Write one of them, or {column.how_to_explain(cell, 'a state, or empty for unknown')}."
        if looks_like_a_number(cell):
            remedy += f" If it is a measurement, set `state_cuts` and give `column=measurement={column.title[:40]}`."
        raise ValueError(
            Said(
                f"is not a state. The states are {', '.join(map(quoted, labels))}. {remedy}",
                "cell_not_a_state",
                states=list(labels),
                is_number=looks_like_a_number(cell),
            )
        )

    return column.convert(parse, np.int8)


def states_by_cuts(measurements: NDArray[np.float64], cuts: Sequence[float]) -> NDArray[np.int8]:
    """A value on a cut belongs above it."""
    return np.where(np.isnan(measurements), -1, np.searchsorted(cuts, measurements, side="right")).astype(np.int8)


def read_measurements(column: Column, delimiter: str, cuts: Sequence[float] | None) -> NDArray[np.float64]:
    if cuts is None:
        raise column.refusal_at(
            0, Said("is a measurement, and the deployment has no `state_cuts` to make it a state.", "cell_without_cuts")
        )
    return read_on_a_scale(column, delimiter, (-math.inf, math.inf), max(map(abs, cuts), default=1))


def either_state(states: NDArray[np.int8], measured: NDArray[np.int8], column: Column) -> NDArray[np.int8]:
    """Where a file has both. `column` holds the measurements."""
    if (differs := (states >= 0) & (measured >= 0) & (states != measured)).any():
        raise column.refusal_where(
            differs,
            Said("gives another state than the row's own. Leave one out, as with `column=state=`.", "cell_two_states"),
        )
    return np.asarray(np.maximum(states, measured))
