"""Text cells that a spreadsheet shows as text, and that read back as they were."""

import re

# A name that already begins with apostrophes gets one more, so that taking one off is always right.
_FORMULA = re.compile(r"'*(?:[\t\r\n]|\s*[=+\-@＝＋－＠])")
_NEEDS_QUOTES = re.compile(r'[",;\t|\r\n]|^\s|\s$')
# A spreadsheet that splits on semicolons or tabs ignores our quotes, and begins a new cell after one.
_INNER_FORMULA = re.compile(r"(?<=[;\t\r\n])(?='*[ \"]*[=+\-@])")
_INNER_GUARD = re.compile(r"(?<=[;\t\r\n])'(?='*[ \"]*[=+\-@])")


def text_cell(text: str) -> str:
    if text.isalnum():
        return text
    text = _INNER_FORMULA.sub("'", "'" + text if _FORMULA.match(text) else text)
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def unguarded(cell: str) -> str:
    if "'" not in cell:
        return cell
    cell = _INNER_GUARD.sub("", cell)
    return cell[1:] if cell[0] == "'" and _FORMULA.match(cell, 1) else cell
