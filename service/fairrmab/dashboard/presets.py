"""Which column of a file a page offers first for each field, and which columns it keeps from being stored."""

import re
from collections.abc import Collection

import numpy as np

from fairrmab.files.cells import MISSING, looks_like_a_number
from fairrmab.files.columns import Column, plain, word_in
from fairrmab.files.names import tidied

MOST_WORDS = 24  # in one column; with more, it is probably the wrong one
_SAMPLE = 200  # cells
_PERSONAL_TITLE = re.compile(r"name|phone|mobile|\btel\b|telephone|\bcell|whatsapp|e-?mail|msisdn|contact n")
_PHONE = re.compile(r"\+?(?:[ ().-]*[0-9]){9,15}|\+(?:[ ().-]*[0-9]){7,8}")
_ID_TITLE = re.compile(r"(\b|_)(id|code|ref|reference|mrn)(\b|_)|id$|identif|record|benefici|patient|participant")
_NUMBER_TITLE = re.compile(r"number|\bno\b|\bnr\b")
LIKELY_TITLES = {
    "state": "^(?!.*call).*(stat|engag)",
    "step": "date|week",
    **dict.fromkeys(
        ("activated", "action"), "reach|contacted|called|answer|spoke|visited|call (outcome|result|status)"
    ),
}


def _filled(column: Column) -> list[str]:
    return [plain(cell).lstrip("'") for cell in column.values[:_SAMPLE] if word_in(cell) not in MISSING]


def _is_mostly_distinct(column: Column, share: float) -> bool:
    blank = [code for code, cell in enumerate(column.values[:_SAMPLE]) if word_in(cell) in MISSING]
    return len(column.values) - len(blank) >= share * int((~np.isin(column.codes, blank)).sum())


def looks_personal(text: str) -> bool:
    """Like a phone number, an address for e-mail, or a full name."""
    return bool(_PHONE.fullmatch(text) or re.fullmatch(r"\S+@\S+\.\S+|[^\d\s_]{2,}( [^\d\s_]+)+", text))


def is_personal(column: Column) -> bool:
    """Names and numbers differ from row to row, which "District name" and "Shared phone" do not."""
    if not (cells := _filled(column)) or not _is_mostly_distinct(column, 0.6):
        return False
    if _PERSONAL_TITLE.search(word_in(column.title)) and 2 * sum(len(cell) > 1 for cell in cells) > len(cells):
        return True
    # Among a few rows, the words of any column may all differ.
    are_many = len(cells) >= 5
    wordy = (looks_personal(c) if re.search("[0-9@]", c) else are_many and len(c) > 2 for c in cells)
    return 2 * sum(wordy) > len(cells)


def is_for_callers(column: Column) -> bool:
    return is_personal(column) or bool(re.search("name", word_in(column.title)))


def _counts_rows(column: Column) -> bool:
    return _filled(column) == list(map(str, range(1, len(_filled(column)) + 1)))


def share_on(roster: Collection[str], column: Column) -> float:
    cells = _filled(column)
    return sum(tidied(cell) in roster for cell in cells) / max(1, len(cells))


def for_ids(columns: dict[str, Column], titled: str | None, roster: Collection[str], is_stored: bool) -> str:
    """The one that matches the roster. Else never names or phone numbers, and a count of the rows only by its title."""
    shares = {title: share_on(roster, column) for title, column in columns.items()}
    if titled and shares[titled] >= 0.5:
        return titled
    if not is_stored and shares[best := max(shares, key=shares.__getitem__)]:
        return best

    def fitness(title: str) -> tuple[bool, ...]:
        is_named = title == titled or bool(_ID_TITLE.search(word_in(title)))
        is_coded = any(re.search(r"[^\W\d].*[0-9]|^0[0-9]+$", cell) for cell in _filled(columns[title]))
        is_numbered = bool(_NUMBER_TITLE.search(word_in(title))) and not _counts_rows(columns[title])
        return shares[title] >= 0.5, is_named and not _counts_rows(columns[title]), is_named, is_numbered, is_coded

    fit = [
        title
        for title, column in columns.items()
        if (shares[title] >= 0.5 or not is_personal(column))
        and (title == titled or not is_stored or _is_mostly_distinct(column, 0.75))
        and (any(fitness(title)) or len(columns) == 1)
    ]
    return max(fit, key=fitness, default="")


def for_a_measurement(columns: list[Column]) -> str:
    """The only one of numbers that could be, or else the only one whose title says so."""
    numeric = [
        column
        for column in columns
        if (cells := _filled(column))
        and all(map(looks_like_a_number, cells))
        and not (is_personal(column) or _counts_rows(column) or re.search(r"\bage\b|year", word_in(column.title)))
        and not set(cells) <= {"0", "1"}
    ]
    titled = [c for c in numeric if re.search("second|minute|duration|score|adher|listen|%", word_in(c.title))]
    return next((found[0].title for found in (numeric, titled) if len(found) == 1), "")


def is_a_row_of_data(ids: Column) -> bool:
    """Whether the title has the form of the ids below it."""
    forms = {re.sub("[0-9]+", "0", cell) for cell in _filled(ids)}
    return bool(re.search("[0-9]", ids.title)) and re.sub("[0-9]+", "0", ids.title) in forms
