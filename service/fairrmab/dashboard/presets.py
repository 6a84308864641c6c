"""Which column of a file does a page suggest for each field, and which hold names or phone numbers?

These are guesses from titles and from a sample of cells. A person sees each of them, and can choose otherwise.
"""

import re
from collections.abc import Collection, Iterable
from typing import NamedTuple

import numpy as np

from fairrmab.files.cells import MISSING, looks_like_a_number
from fairrmab.files.columns import Column, plain, word_in
from fairrmab.files.names import tidied

MOST_WORDS = 24  # in one column; with more, it is probably the wrong one
ENOUGH_KNOWN = 0.5  # With this share of its cells on the roster, a column holds the ids.
_SAMPLE = 200  # cells
_PERSONAL_TITLE = re.compile(r"name|phone|mobile|\btel\b|telephone|\bcell|whatsapp|e-?mail|msisdn|contact n")
_PHONE = re.compile(r"\+?(?:[ ().-]*[0-9]){9,15}|\+(?:[ ().-]*[0-9]){7,8}")
_ID_TITLE = re.compile(r"(\b|_)(id|code|ref|reference|mrn)(\b|_)|id$|identif|record|benefici|patient|participant")
_NUMBER_TITLE = re.compile(r"number|\bno\b|\bnr\b")
_MEASUREMENT_TITLE = re.compile("second|minute|duration|score|adher|listen|%")
_CALL_TITLE = "reach|contacted|called|answer|spoke|visited|call (outcome|result|status)"
_LIKELY_TITLES = {
    "state": "^(?!.*call).*(stat|engag)",
    "step": "date|week",
    "activated": _CALL_TITLE,
    "action": _CALL_TITLE,
}


def _filled(column: Column) -> list[str]:
    return [plain(cell).lstrip("'") for cell in column.values[:_SAMPLE] if word_in(cell) not in MISSING]


def _most(tests: Iterable[bool]) -> bool:
    results = list(tests)
    return 2 * sum(results) > len(results)


def _is_mostly_distinct(column: Column, share: float) -> bool:
    blank = [code for code, cell in enumerate(column.values[:_SAMPLE]) if word_in(cell) in MISSING]
    return len(column.values) - len(blank) >= share * int((~np.isin(column.codes, blank)).sum())


def looks_personal(text: str) -> bool:
    """Like a phone number, an address for e-mail, or a full name."""
    return bool(_PHONE.fullmatch(text) or re.fullmatch(r"\S+@\S+\.\S+|[^\d\s_]{2,}( [^\d\s_]+)+", text))


def is_personal(column: Column) -> bool:
    """Names and numbers differ from row to row, which "District name" and "Shared phone" do not."""
    cells = _filled(column)
    if not cells or not _is_mostly_distinct(column, 0.6):
        return False
    if _PERSONAL_TITLE.search(word_in(column.title)) and _most(len(cell) > 1 for cell in cells):
        return True
    are_many = len(cells) >= 5  # Among a few rows, the words of any column may all differ.

    def is_a_name_or_number(cell: str) -> bool:
        if re.search("[0-9@]", cell):
            return looks_personal(cell)
        return are_many and len(cell) > 2

    return _most(is_a_name_or_number(cell) for cell in cells)


def is_for_callers(column: Column) -> bool:
    return is_personal(column) or "name" in word_in(column.title)


def _counts_rows(column: Column) -> bool:
    return all(cell == str(number) for number, cell in enumerate(_filled(column), 1))


def share_on(roster: Collection[str], column: Column) -> float:
    cells = _filled(column)
    return sum(tidied(cell) in roster for cell in cells) / max(1, len(cells))


class _SignsOfIds(NamedTuple):
    """The strongest first, so that two columns' signs can be compared."""

    matches_the_roster: bool
    is_titled_and_no_count: bool
    is_titled: bool
    is_titled_as_a_number: bool
    has_codes: bool


def for_ids(columns: dict[str, Column], titled: str | None, roster: Collection[str], is_stored: bool) -> str:
    """The one that matches the roster. Else never names or phone numbers, and a count of the rows only by its title."""
    shares = {title: share_on(roster, column) for title, column in columns.items()}
    if titled and shares[titled] >= ENOUGH_KNOWN:
        return titled
    if not is_stored:
        best = max(shares, key=lambda title: shares[title])
        if shares[best]:
            return best

    def signs(title: str) -> _SignsOfIds:
        is_titled = title == titled or bool(_ID_TITLE.search(word_in(title)))
        is_a_count = _counts_rows(columns[title])
        return _SignsOfIds(
            matches_the_roster=shares[title] >= ENOUGH_KNOWN,
            is_titled_and_no_count=is_titled and not is_a_count,
            is_titled=is_titled,
            is_titled_as_a_number=bool(_NUMBER_TITLE.search(word_in(title))) and not is_a_count,
            has_codes=any(re.search(r"[^\W\d].*[0-9]|^0[0-9]+$", cell) for cell in _filled(columns[title])),
        )

    fit = [
        title
        for title, column in columns.items()
        if (shares[title] >= ENOUGH_KNOWN or not is_personal(column))
        and (title == titled or not is_stored or _is_mostly_distinct(column, 0.75))
        and (any(signs(title)) or len(columns) == 1)
    ]
    return max(fit, key=signs, default="")


def _could_be_a_measurement(column: Column) -> bool:
    cells = _filled(column)
    if set(cells) <= {"0", "1"} or not all(looks_like_a_number(cell) for cell in cells):
        return False
    return not (is_personal(column) or _counts_rows(column) or re.search(r"\bage\b|year", word_in(column.title)))


def for_a_measurement(columns: list[Column]) -> str:
    """The only one of numbers that could be, or else the only one whose title says so."""
    candidates = [column for column in columns if _could_be_a_measurement(column)]
    if len(candidates) > 1:
        candidates = [column for column in candidates if _MEASUREMENT_TITLE.search(word_in(column.title))]
    return candidates[0].title if len(candidates) == 1 else ""


def by_its_title(field: str, columns: list[Column]) -> str:
    if field not in _LIKELY_TITLES:
        return ""
    return next((column.title for column in columns if re.search(_LIKELY_TITLES[field], column.title.casefold())), "")


def is_a_row_of_data(ids: Column) -> bool:
    """Whether the title has the form of the ids below it."""
    forms = {re.sub("[0-9]+", "0", cell) for cell in _filled(ids)}
    return bool(re.search("[0-9]", ids.title)) and re.sub("[0-9]+", "0", ids.title) in forms
