"""A file as it was sent, with what the sender says about its columns and words.

The option `column=id=Beneficiary` says which column holds a field, `value=action:no answer=0` what a word means, and
`ignore=Smoker` that a column does not matter. Together they are the file's `Mappings`, which a deployment remembers for
the next file of that kind.
"""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from fairrmab.errors import Invalid
from fairrmab.files.workbook import Worksheet, is_workbook, read_worksheet
from fairrmab.limits import MAX_NAME_LENGTH
from fairrmab.wording.message import Message

_LONGEST_OPTION = 3 * MAX_NAME_LENGTH  # a field, a word and a meaning
# One kind of file may be told of a field under the name that it has in another.
_SYNONYMS = {"id": "arm", "arm": "id", "action": "activated", "activated": "action", "date": "step", "week": "step"}


class Mappings(NamedTuple):
    columns: dict[str, str]  # each field's title; an empty one says that the field is not to be read
    values: dict[str, dict[str, str]]  # what each word means, by field, or by the title of a column that bars calls
    ignored: Sequence[str] = ()

    def as_options(self) -> dict[str, list[str]]:
        options = {
            "column": [f"{name}={title}" for name, title in self.columns.items()],
            "value": [f"{name}:{word}={to}" for name, words in self.values.items() for word, to in words.items()],
        }
        return options | {"ignore": list(self.ignored)} if self.ignored else options

    def lasting(self) -> "Mappings":
        """What is worth remembering. A field that one file lacks must still be read from the next."""
        columns = {name: title for name, title in self.columns.items() if title}
        return Mappings(columns, {name: words for name, words in self.values.items() if words}, tuple(self.ignored))


Memory = Mapping[str, Mappings]  # by kind of file
NO_MEMORY: Memory = {}


def _field_named(name: str, fields: Collection[str]) -> str | None:
    name = name.strip().casefold()
    return next((one for one in (name, _SYNONYMS.get(name)) if one in fields), None)


def _checked(texts: Iterable[str], option: str) -> Iterator[str]:
    """Those that are not empty."""
    for text in texts:
        if len(text) > _LONGEST_OPTION or "\0" in text:
            raise Invalid(Message("file_option_unfit", option=option, text=text))
        if text:
            yield text


@dataclass(frozen=True)
class Upload:
    """An empty `column`, `value` or `ignore` forgets those that are remembered."""

    data: bytes = field(repr=False)
    encoding: str | None = None
    sheet: str | None = None
    column: Collection[str] = ()  # FIELD=TITLE
    value: Collection[str] = ()  # FIELD:WORD=MEANING, or TITLE:WORD=MEANING
    ignore: Collection[str] = ()
    date_order: str | None = None  # of dates such as 03/04/2027

    @cached_property
    def worksheet(self) -> Worksheet | None:
        """None for a file of text."""
        if is_workbook(self.data):
            return read_worksheet(self.data, self.sheet)
        if self.sheet:
            raise Invalid(Message("worksheet_of_no_workbook"))
        return None

    def _columns(self, fields: Collection[str]) -> dict[str, str]:
        columns = {}
        for text in _checked(self.column, "column"):
            name, equals, title = text.partition("=")
            if not equals:
                raise Invalid(Message("column_option_malformed", text=text))
            known = _field_named(name, fields)
            if known is None:
                raise Invalid(Message("unknown_file_field", option="column", name=name, known=list(fields)))
            columns[known] = title.strip()
        return columns

    def _values(self, fields: Collection[str]) -> dict[str, dict[str, str]]:
        values: dict[str, dict[str, str]] = {}
        for text in _checked(self.value, "value"):
            name, _, rest = text.partition(":")
            word, equals, meaning = rest.rpartition("=")
            if not equals:
                raise Invalid(Message("value_option_malformed", text=text))
            name = _field_named(name, fields) or name.strip()
            if name in ("id", "arm"):
                raise Invalid(Message("value_option_for_ids"))
            values.setdefault(name, {})[word.strip().casefold()] = meaning.strip()
        return values

    def given(self, fields: Collection[str]) -> Mappings:
        """What was said of this very file."""
        ignored = [title.strip() for title in _checked(self.ignore, "ignore")]
        return Mappings(self._columns(fields), self._values(fields), ignored)

    def still_meant(self, remembered: Mappings) -> Mappings:
        return Mappings(
            columns={} if "" in self.column else remembered.columns,
            values={} if "" in self.value else remembered.values,
            ignored=() if "" in self.ignore else remembered.ignored,
        )
