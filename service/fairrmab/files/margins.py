"""Which rows around a table are not data?

Below the header there may be units or labels, and at the end totals and footers. Subtotals may stand anywhere. The
row of a known arm is always data, even if its id is Total.
"""

import re
from collections.abc import Container, Sequence
from typing import NamedTuple

from fairrmab.files.columns import Column, trimmed, word_in

TAIL = 12  # rows at the end that may be totals or footers
_MOST_ROWS_OF_LABELS = 2
_IDS_EXAMINED = 50

_TOTAL = re.compile(
    r"((grand|sub|overall)[ -]?)?(totals?|totale|totaal|sum|summe|suma|gesamt|average|mean|count|"
    r"итого|всего|合計|合计|总计|합계)"
    r"( ?[:(].*| (rows|records|calls|général|general)\b.*)?"
)
_SUBTOTAL = re.compile(r"sub-?total\b.*|.+ total")
_UNIT = re.compile(
    r"[(\[].*[)\]]|%|units?:?|text|string|numeric|number|integer|percent(age)?|fraction|share|0 ?[-–/] ?1|yes ?/ ?no|"
    r"y/n|[-–—]"
    r"|(sec(ond)?|min(ute)?|hour|day|week|month|year|step)s?|s|h|kg|cm|mm|mmhg|dbm?|mbps|yyyy-mm-dd|dd/mm/yyyy|date"
)
_FOOTER = re.compile(
    r"(printed|generated|exported|created|prepared|downloaded|updated|source|notes?|page|end of|confidential)[ :].*"
    r"|[*©] ?\w+ .*|\(?[0-9,]+ (rows?|records?)\b.*"
)
_LABEL_OF_IDS = re.compile(
    r".*\b(id|ids|no|number|name|code|ref|reference|identifier|record|participant|patient|beneficiary|respondent)\b.*"
    r'|\{"importid".*'
)
_TAG = re.compile(r"#[a-z]{2}")
_NUMBER = re.compile(r"[0-9.,]+%?")
_DIGIT = re.compile("[0-9]")


class EdgeRow(NamedTuple):
    """A row at the top or the bottom of the table."""

    number: int  # in the file, from 1
    cells: list[str]
    id_cell: str

    @property
    def words(self) -> list[str]:
        """Those of its cells that are not empty."""
        return [word for word in map(word_in, self.cells) if word]


def _is_units(row: EdgeRow) -> bool:
    words = row.words
    if trimmed(row.id_cell):
        return len(words) > 1 and all(map(_UNIT.fullmatch, words))
    return any(map(_UNIT.fullmatch, words)) and not any(map(_NUMBER.fullmatch, words))


def _is_a_label(cell: str, known: Container[str]) -> bool:
    if trimmed(cell) in known or not _LABEL_OF_IDS.fullmatch(word_in(cell)):
        return False
    return cell.startswith("{") or not _DIGIT.search(cell)


def _rows_of_labels(first: EdgeRow, ids: Column, known: Container[str]) -> list[int]:
    """Below the header: tags such as #id, or words for a column whose ids all have digits."""
    if len(first.words) > 1 and all(map(_TAG.match, first.words)):
        return [first.number]
    n_labels = 0
    for cell in ids.values[:_MOST_ROWS_OF_LABELS]:
        if not _is_a_label(cell, known):
            break
        n_labels += 1
    others = ids.values[n_labels : n_labels + _IDS_EXAMINED]
    if others and all(map(_DIGIT.search, others)):
        return list(ids.rows[:n_labels].tolist())
    return []


def _is_total(row: EdgeRow) -> bool:
    """The word stands in place of the id. Where the id is empty, it is the row's first."""
    return bool(_TOTAL.fullmatch(word_in(row.id_cell) or row.words[0]))


def _is_footer(row: EdgeRow, is_set_apart: bool, ids_are_one_word: bool) -> bool:
    words = row.words
    has_one_cell = len(words) == 1
    if _FOOTER.fullmatch(words[0]) and (is_set_apart or has_one_cell):
        return True
    return has_one_cell and is_set_apart and ids_are_one_word and " " in words[0]


def _rows_at_the_end(tail: Sequence[EdgeRow], known: Container[str], ids_are_one_word: bool) -> dict[int, str]:
    """From the last row upward, until one is data."""
    found = {}
    for place in reversed(range(1, len(tail))):
        row = tail[place]
        if trimmed(row.id_cell) in known or not row.words:
            break
        is_set_apart = row.number - tail[0].number > place  # by an empty row
        if _is_total(row):
            found[row.number] = "skipped_totals"
        elif _is_footer(row, is_set_apart, ids_are_one_word):
            found[row.number] = "skipped_footer"
        else:
            break
    return found


def _rows_of_subtotals(ids: Column, known: Container[str]) -> list[int]:
    rows = []
    for code, cell in enumerate(ids.values):
        if _SUBTOTAL.fullmatch(word_in(cell)) and trimmed(cell) not in known:
            rows += ids.rows[ids.codes == code].tolist()
    return rows


def margin_rows(first: EdgeRow, tail: Sequence[EdgeRow], ids: Column, known: Container[str]) -> dict[int, str]:
    """By the number of each row that is not data, the code of the note that says why it is skipped."""
    found: dict[int, str] = {}
    if len(tail) > 1 and trimmed(first.id_cell) not in known:
        if _is_units(first):
            found[first.number] = "skipped_units"
        else:
            found |= dict.fromkeys(_rows_of_labels(first, ids, known), "skipped_labels")
    # Where ids are full names, a few words in their column are no sign of a remark.
    ids_are_one_word = " " not in trimmed(first.id_cell)
    found |= _rows_at_the_end(tail, known, ids_are_one_word)
    if ids_are_one_word:
        found |= dict.fromkeys(_rows_of_subtotals(ids, known), "skipped_totals")
    return found
