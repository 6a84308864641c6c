"""How does a workbook's value read, given its number format? An id of 7 may be shown as P007, and 0.25 as 25%."""

import re
from datetime import date, datetime, time
from decimal import Decimal
from typing import Any

from fairrmab.files.columns import BOTH_FORMS

_LITERALS = re.compile(r'"[^"]*"|\\.|\[[^]]*]')
_SIGNS = re.compile(r'"[^"]*"|\\.|.', re.DOTALL)


def _bare(value: Any) -> str:
    if isinstance(value, bool):
        return "TRUE" if value else "FALSE"
    if isinstance(value, int) or (isinstance(value, float) and value.is_integer()):
        # A spreadsheet keeps 15 digits. The readers know such a number's E notation as an id that was rounded.
        has_all_its_digits = abs(value) < 1e15 or (abs(value) < 2**53 and value % 10 != 0)
        return str(int(value)) if has_all_its_digits else f"{value:.15E}"
    if isinstance(value, datetime) and value.time() == time():
        return value.date().isoformat()
    return value.isoformat() if isinstance(value, date | time) else str(value)


def pattern_of(number_format: str) -> str | None:
    """None where it does not matter. Else "%", or 0 and # for digits and a backslash before other signs."""
    sections = number_format.split(";")
    code = sections[-1] if sections[0].startswith("[<") else sections[0]  # as in a phone number's
    if "%" in _LITERALS.sub("", code):
        return "%"
    signs = ""
    for sign in _SIGNS.findall(re.sub(r"\[[^]]*]|[_*].", "", code)):
        if sign[0] in '"\\':
            text = sign[1:-1] if sign[0] == '"' else sign[1:]
            signs += "".join(f"\\{letter}" for letter in text)
        elif sign in "0#?":
            signs += sign.replace("?", "#")
        elif sign in " -+()/:$":
            signs += f"\\{sign}"
        else:
            return None
    has_digits = re.search(r"(?<!\\)[0#]", signs)
    adds_something = signs.lstrip("#") not in ("", "0")
    return signs if has_digits and adds_something else None


def as_text(value: Any, pattern: str | None) -> str:
    number = _bare(value)
    if pattern is None or type(value) not in (float, int):
        return number
    if pattern == "%":
        return f"{Decimal(repr(value)).scaleb(2):f}%"
    if not number.isdecimal():
        return number
    signs = re.findall(r"\\.|.", pattern, re.DOTALL)
    digits = list(number)
    shown = ""
    for place, sign in reversed(list(enumerate(signs))):
        if sign not in "0#":
            shown = sign[-1] + shown
        elif {"0", "#"}.isdisjoint(signs[:place]):  # The leftmost place takes all the digits that are left.
            shown = ("".join(digits) or sign.strip("#")) + shown
        else:
            shown = (digits.pop() if digits else sign.strip("#")) + shown
    return f"{shown}{BOTH_FORMS}{number}" if pattern.strip("0") else shown
