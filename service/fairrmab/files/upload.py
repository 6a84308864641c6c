"""A file as it was sent, with what the sender says about its columns and words.

The option `column=id=Beneficiary` says which column holds a field, and `value=action:no answer=0` says what a word
means. Together they are the file's `Mappings`, which a deployment remembers for the next file of that kind.
"""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from fairrmab.errors import Invalid
from fairrmab.files.workbook import Worksheet, is_workbook, read_worksheet
from fairrmab.limits import MAX_MAPPINGS, MAX_NAME_LENGTH
from fairrmab.wording.message import Message

_LONGEST_OPTION = 3 * MAX_NAME_LENGTH  # a field, a word and a meaning
# One kind of file may be told of a field under the name that it has in another.
_SYNONYMS = {"id": "arm", "arm": "id", "action": "activated", "activated": "action", "date": "step", "week": "step"}


class Mappings(NamedTuple):
    columns: dict[str, str]  # each field's title; an empty one says that the field is not to be read
    values: dict[str, dict[str, str]]  # by field, what each word means

    def as_options(self) -> dict[str, list[str]]:
        return {
            "column": [f"{name}={title}" for name, title in self.columns.items()],
            "value": [f"{name}:{word}={to}" for name, words in self.values.items() for word, to in words.items()],
        }

    def lasting(self) -> "Mappings":
        """What is worth remembering. A field that one file lacks must still be read from the next."""
        return Mappings({name: title for name, title in self.columns.items() if title}, self.values)


def _field_named(name: str, fields: Collection[str], option: str) -> str:
    name = name.strip().casefold()
    if name in fields:
        return name
    if name in _SYNONYMS and _SYNONYMS[name] in fields:
        return _SYNONYMS[name]
    raise Invalid(Message("unknown_file_field", option=option, name=name, known=list(fields)))


def _checked(texts: Iterable[str], option: str) -> Iterator[str]:
    """Those that are not empty."""
    for text in texts:
        if len(text) > _LONGEST_OPTION or "\0" in text:
            raise Invalid(Message("file_option_unfit", option=option, text=text))
        if text:
            yield text


@dataclass(frozen=True)
class Upload:
    data: bytes = field(repr=False)
    encoding: str | None = None
    sheet: str | None = None
    column: Collection[str] = ()  # FIELD=TITLE; an empty one forgets those that are remembered
    value: Collection[str] = ()  # FIELD:WORD=MEANING; likewise
    date_order: str | None = None  # of dates such as 03/04/2027

    @cached_property
    def worksheet(self) -> Worksheet | None:
        """None for a file of text."""
        if is_workbook(self.data):
            return read_worksheet(self.data, self.sheet)
        if self.sheet:
            raise Invalid(Message("worksheet_of_no_workbook"))
        return None

    def given_columns(self, fields: Collection[str]) -> dict[str, str]:
        """By field, the titles that were sent with this file."""
        columns = {}
        for text in _checked(self.column, "column"):
            name, equals, title = text.partition("=")
            if not equals:
                raise Invalid(Message("column_option_malformed", text=text))
            columns[_field_named(name, fields, "column")] = title.strip()
        return columns

    def _columns_over(self, remembered: dict[str, str], fields: Collection[str]) -> dict[str, str]:
        given = self.given_columns(fields)
        if "" in self.column:
            return given
        taken = {title.casefold() for title in given.values()}
        return {name: title for name, title in remembered.items() if title.casefold() not in taken} | given

    def _values_over(self, remembered: dict[str, dict[str, str]], fields: Collection[str]) -> dict[str, dict[str, str]]:
        values = {} if "" in self.value else {name: dict(words) for name, words in remembered.items()}
        for text in _checked(self.value, "value"):
            name, _, rest = text.partition(":")
            word, equals, meaning = rest.rpartition("=")
            if not equals:
                raise Invalid(Message("value_option_malformed", text=text))
            name = _field_named(name, fields, "value")
            if name in ("id", "arm"):
                raise Invalid(Message("value_option_for_ids"))
            values.setdefault(name, {})[word.strip().casefold()] = meaning.strip()
        if sum(map(len, values.values())) > MAX_MAPPINGS:
            raise Invalid(Message("too_many_value_options", most=MAX_MAPPINGS))
        return values

    def mappings(self, fields: Collection[str], remembered: Mappings | None) -> Mappings:
        """Those that are given, over those that are remembered."""
        columns, values = remembered or Mappings({}, {})
        return Mappings(self._columns_over(columns, fields), self._values_over(values, fields))
