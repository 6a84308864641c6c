"""Reads a file that tells what came of one earlier step: who was reached, and any rewards and states.

It is a step's sheet with fewer fields, so `sheet.py` does most of the work.
"""

from collections.abc import Sequence

from fairrmab.files import sheet
from fairrmab.files.claims import finder_for
from fairrmab.files.history import FileContext
from fairrmab.files.upload import Mappings, Upload

_OUTCOMES = ("activated", "reward", "observed", "state", "measurement")
_SAME_IN_A_SHEET = ("id", "activated", "reward", "observed")
TITLES: dict[str, Sequence[str]] = {name: sheet.TITLES[name] for name in ("id", *_OUTCOMES)}


def read_outcomes(upload: Upload, terms: FileContext, remembered: Mappings | None, skip_unknown: bool) -> sheet.Sheet:
    """Beside `observed`, a state is that of the step after, as in a step's sheet, and is not read."""
    mappings = upload.mappings(TITLES, remembered)
    finder = finder_for(upload, mappings, TITLES, required=[["id"], _OUTCOMES])
    table = sheet.sheet_table(upload, terms, mappings, finder, once_each=False)
    if "observed" in table.columns:
        table = table.without("state", "measurement")
    found = sheet.sheet_in(upload, table, terms, skip_unknown)
    return found if found.observed is None else found._replace(states=found.observed)


def shared_with_sheets(mappings: Mappings | None) -> Mappings | None:
    """Those titles and words of a step's sheet that mean the same in a file of outcomes."""
    if mappings is None:
        return None
    return Mappings(
        columns={name: title for name, title in mappings.columns.items() if name in _SAME_IN_A_SHEET},
        values={name: words for name, words in mappings.values.items() if name in _SAME_IN_A_SHEET},
    )
