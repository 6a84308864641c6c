"""A file that tells what came of one earlier step: who was reached, and any rewards and states."""

from collections.abc import Sequence

from fairrmab.files import sheet
from fairrmab.files.claims import finder_for
from fairrmab.files.history import Terms
from fairrmab.files.upload import Mappings, Upload

TITLES: dict[str, Sequence[str]] = {
    name: sheet.TITLES[name] for name in ("id", "activated", "reward", "observed", "state", "measurement")
}


def read_outcomes(upload: Upload, terms: Terms, remembered: Mappings | None, skip_unknown: bool) -> sheet.Sheet:
    """Beside `observed`, a state is that of the step after, as in a step's sheet, and is not read."""
    mappings = upload.mappings(TITLES, remembered)
    finder = finder_for(upload, mappings, TITLES, [["id"], list(TITLES)[1:]])
    table = sheet.sheet_table(upload, terms, mappings, finder)
    if "observed" in table.columns:
        table = table.without("state", "measurement")
    found = sheet.sheet_in(upload, table, terms, skip_unknown)
    return found._replace(states=found.states if found.observed is None else found.observed)


def shared_with_sheets(mappings: Mappings | None) -> Mappings | None:
    """What a step's sheet calls the outcomes of the step before."""
    fields = ("id", "activated", "reward", "observed")
    if mappings is None:
        return None
    columns = {name: title for name, title in mappings.columns.items() if name in fields}
    return Mappings(columns, {name: words for name, words in mappings.values.items() if name in fields})
