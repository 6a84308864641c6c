"""Does a column hold names or phone numbers? Those are not to be stored by accident."""

import re

import numpy as np

from fairrmab.files.cells import MISSING
from fairrmab.files.columns import Column, plain, word_in

_SAMPLE = 200  # cells
_PERSONAL_TITLE = re.compile(r"name|phone|mobile|\btel\b|telephone|\bcell|whatsapp|e-?mail|msisdn|contact n")
_TITLE_OF_NUMBERS = re.compile(r"(\b|_)(id|ref|reference|code|mrn|card|record|registration)(\b|_)")
_PHONE = re.compile(r"\+?(?:[ ().-]*[0-9]){9,15}|\+(?:[ ().-]*[0-9]){7,8}")


def some_cells(column: Column) -> list[str]:
    """Its first distinct ones that are not empty."""
    return [plain(cell).lstrip("'") for cell in column.values[:_SAMPLE] if word_in(cell) not in MISSING]


def is_mostly_distinct(column: Column, share: float) -> bool:
    blank = [code for code, cell in enumerate(column.values[:_SAMPLE]) if word_in(cell) in MISSING]
    return len(column.values) - len(blank) >= share * int((~np.isin(column.codes, blank)).sum())


def looks_personal(text: str) -> bool:
    """Like a phone number, an address for e-mail, or a full name."""
    return bool(_PHONE.fullmatch(text) or re.fullmatch(r"\S+@\S+\.\S+|[^\d\s_]{2,}( [^\d\s_]+)+", text))


def is_personal(column: Column) -> bool:
    """Names and numbers differ from row to row, which "District name" and "Shared phone" do not."""
    cells = some_cells(column)
    title = word_in(column.title)
    if not cells or not is_mostly_distinct(column, 0.6):
        return False
    if _PERSONAL_TITLE.search(title) and 2 * sum(len(cell) > 1 for cell in cells) > len(cells):
        return True
    are_many = len(cells) >= 5  # Among a few rows, the words of any column may all differ.

    def is_a_name_or_number(cell: str) -> bool:
        if cell.isdecimal() and _TITLE_OF_NUMBERS.search(title):
            return False
        if re.search("[0-9@]", cell):
            return looks_personal(cell)
        return looks_personal(cell) or (are_many and len(cell) > 2)

    return 2 * sum(map(is_a_name_or_number, cells)) > len(cells)
