"""Numbers, yes or no, and names, in their usual spellings."""

import math
import re
import unicodedata
from collections.abc import Callable, Mapping
from decimal import Decimal
from functools import cache

import numpy as np
from numpy.typing import NDArray

from fairrmab.errors import quoted
from fairrmab.files.table import Column, trimmed
from fairrmab.files.writing import unguarded

MISSING = frozenset({"", "na", "n/a", "#n/a", "null", "none", "-", "–", "—", "?", "\\n"})
YES_OR_NO = dict.fromkeys(["1", "1.0", "1,0", "yes", "y", "true", "t", "x", "active", "ja", "oui", "si", "sí"], True)
YES_OR_NO |= dict.fromkeys(["wahr", "vrai", "1.00", "1,00"], True)
YES_OR_NO |= dict.fromkeys(["0", "0.0", "0,0", "no", "n", "false", "f", "passive", "nein", "non"], False)
YES_OR_NO |= dict.fromkeys(["falsch", "faux", "0.00", "0,00"], False)

_NUMBER = re.compile(r"([+-]?)([0-9.,]{1,60})([eE][+-]?[0-9]{1,3})?(%?)")
_SIMPLE = re.compile(r"-?(0\.[0-9]+|[0-9]{1,15})")
_THOUSANDS = re.compile(r"[1-9][0-9]{0,2}(?:([.,])[0-9]{3})(?:\1[0-9]{3})*")
_SPACED_THOUSANDS = re.compile(r"(?<=[0-9])[\s'’](?=[0-9]{3}(?![0-9]))|\s+(?=%)")


def _number_parts(cell: str) -> re.Match[str] | None:
    return _NUMBER.fullmatch(_SPACED_THOUSANDS.sub("", trimmed(cell).lstrip("'").replace("−", "-")))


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


def read_numbers(
    column: Column, delimiter: str, bounds: tuple[float, float], missing: frozenset[str] = MISSING
) -> NDArray[np.float64]:
    """NaN where missing. 1,234 is settled by the column's other cells or by the bounds, or else refused."""
    in_percent = "%" in column.title or "percent" in column.title.casefold()
    marks = cache(lambda: _decimal_marks(column))

    def parse(cell: str) -> float:
        if not in_percent and _SIMPLE.fullmatch(cell):
            return float(cell)
        if trimmed(cell).casefold() in missing:
            return math.nan
        parts = _number_parts(cell)
        if not parts or not (readings := _readings(parts[2])):
            raise ValueError("is not a number. Write it as 0.25, 0,25 or 25%, or leave the cell empty.")
        divisor = 100 if parts[4] or in_percent else 1
        values = {
            mark: float(Decimal(parts[1] + plain + (parts[3] or "")) / divisor) for mark, plain in readings.items()
        }
        if not all(map(math.isfinite, values.values())):
            raise ValueError("is too large.")
        if len(set(values.values())) == 1:
            return next(iter(values.values()))
        if len(marks()) == 1:
            return values[next(iter(marks()))]
        possible = [value for value in values.values() if bounds[0] <= value <= bounds[1]]
        if len(possible) < 2:
            return min(possible or values.values(), key=abs)
        if "." in parts[2] and delimiter != ";":
            return values["."]
        raise ValueError(f"could be {possible[0]:g} or {possible[1]:g}. Write it without a mark for thousands.")

    return column.convert(parse, np.float64)


def read_yes_or_no(column: Column, blank: bool | None = None) -> NDArray[np.bool_]:
    def parse(cell: str) -> bool:
        answer = YES_OR_NO.get(text.casefold()) if (text := trimmed(cell)) else blank
        if answer is None:
            raise ValueError("is neither yes nor no. Write 1 or 0, yes or no, or true or false.")
        return answer

    return column.convert(parse, np.bool_)


def name_in(cell: str, known: Mapping[str, int] | None = None) -> str:
    """The name that a cell stands for: a known one as it is written, else the cell tidied."""
    for name in (unguarded(cell), cell, trimmed(cell)) if known else ():
        if known and name in known:
            return name
    return unicodedata.normalize("NFC", unguarded(trimmed(cell)))


def _loosely(name: str) -> str:
    """The name without what a spreadsheet changes: letter case, leading zeros, and a trailing .0."""
    return re.sub(r"^0+(?=[0-9])|(?<=[0-9])[.,]0+$", "", unicodedata.normalize("NFC", name).casefold())


def lookalikes(known: Mapping[str, int]) -> Callable[[str], list[str]]:
    @cache
    def index() -> dict[str, list[str]]:
        names: dict[str, list[str]] = {}
        for name in known:
            names.setdefault(_loosely(name), []).append(name)
        return names

    return lambda name: index().get(_loosely(name), [])


def read_states(column: Column, labels: Mapping[str, int]) -> NDArray[np.int8]:
    """State codes, and −1 where none was observed."""
    similar = lookalikes(labels)

    def parse(cell: str) -> int:
        name = name_in(cell, labels)
        if len(matches := [name] if name in labels else similar(name)) == 1:
            return labels[matches[0]]
        if name.casefold() in MISSING:
            return -1
        raise ValueError(f"is not a state. The states are {', '.join(map(quoted, labels))}.")

    return column.convert(parse, np.int8)
