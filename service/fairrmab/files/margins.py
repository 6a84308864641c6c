"""Tells the rows around a table that are not data: rows of units or labels below the header, and totals and footers."""

import re
from collections.abc import Container, Iterator, Sequence
from itertools import takewhile

from fairrmab.files.columns import Column, trimmed, word_in

Row = tuple[int, list[str]]  # its number in the file, and its cells

TAIL = 12  # rows at the end that may be totals or footers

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


def _filled(cells: list[str]) -> list[str]:
    return [word for word in map(word_in, cells) if word]


def _is_units(cells: list[str], key: int) -> bool:
    words = _filled(cells)
    if trimmed(cells[key]):
        return len(words) > 1 and all(map(_UNIT.fullmatch, words))
    return any(map(_UNIT.fullmatch, words)) and not any(re.fullmatch(r"[0-9.,]+%?", word) for word in words)


def _rows_of_labels(first: list[str], ids: Column, known: Container[str]) -> Iterator[int]:
    """Below the header: tags such as #id, or words for a column whose ids all have digits."""
    if len(words := _filled(first)) > 1 and all(re.match(r"#[a-z]{2}", word) for word in words):
        yield int(ids.rows[0])
        return
    labels = list(
        takewhile(lambda cell: _LABEL_OF_IDS.fullmatch(word_in(cell)) and trimmed(cell) not in known, ids.values[:2])
    )
    labels = list(takewhile(lambda cell: cell.startswith("{") or not re.search("[0-9]", cell), labels))
    if (others := ids.values[len(labels) :][:50]) and all(re.search("[0-9]", cell) for cell in others):
        yield from ids.rows[: len(labels)].tolist()


def _is_total(cells: list[str], key: int) -> bool:
    """The word stands in place of the id, or before an empty one, or where a step should be."""
    first = _filled(cells)[0]
    return bool(_TOTAL.fullmatch(word_in(cells[key]) or first))


def _is_footer(cells: list[str], set_apart: bool, ids_are_words: bool) -> bool:
    words = _filled(cells)
    if _FOOTER.fullmatch(words[0]) and (set_apart or len(words) == 1):
        return True
    return len(words) == 1 and set_apart and ids_are_words and " " in words[0]


def margin_rows(
    first: Row, tail: Sequence[Row], ids: Column, key: int, known: Container[str]
) -> Iterator[tuple[int, str]]:
    """Each one's number, and what it is. `key` is the place of the column of `ids`. A known arm's row is data."""

    def is_known(cells: list[str]) -> bool:
        return trimmed(cells[key]) in known

    if len(tail) > 1 and not is_known(first[1]) and _is_units(first[1], key):
        yield first[0], "units"
    elif len(tail) > 1 and not is_known(first[1]):
        yield from ((number, "labels") for number in _rows_of_labels(first[1], ids, known))
    ids_are_words = " " not in trimmed(first[1][key])
    for place in range(len(tail) - 1, 0, -1):
        number, cells = tail[place]
        set_apart = number - tail[0][0] > place  # by an empty row
        if is_known(cells) or not _filled(cells):
            break
        if _is_total(cells, key):
            yield number, "totals"
        elif _is_footer(cells, set_apart, ids_are_words):
            yield number, "a footer"
        else:
            break
    for code, value in enumerate(ids.values if "otal" in "".join(ids.values) else ()):
        if "otal" in value and _SUBTOTAL.fullmatch(word_in(value)) and ids_are_words and trimmed(value) not in known:
            yield from ((number, "totals") for number in ids.rows[ids.codes == code].tolist())
