"""A file as it was sent, with what the sender says about its columns and words."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from fairrmab.errors import Invalid, Said
from fairrmab.files.workbook import Worksheet, is_workbook, read_worksheet
from fairrmab.limits import MAX_MAPPINGS, MAX_NAME_LENGTH
from fairrmab.wording.words import quoted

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
    if (known := name if name in fields else _SYNONYMS.get(name, name)) not in fields:
        raise Invalid(f"{option}: this kind of file has no field {quoted(name)}. Use one of {', '.join(fields)}.")
    return known


def _checked(options: Iterable[str], name: str) -> Iterable[str]:
    for option in filter(None, options):
        if len(option) > 3 * MAX_NAME_LENGTH or "\0" in option:
            raise Invalid(f"{name}: {quoted(option)} is too long, or holds a NUL.")
        yield option


@dataclass(frozen=True)
class Upload:
    data: bytes = field(repr=False)
    encoding: str | None = None
    sheet: str | None = None
    column: Collection[str] = ()  # FIELD=TITLE; an empty one forgets those that are remembered
    value: Collection[str] = ()  # FIELD:WORD=MEANING; likewise

    @cached_property
    def worksheet(self) -> Worksheet | None:
        if is_workbook(self.data):
            return read_worksheet(self.data, self.sheet)
        if self.sheet:
            raise Invalid(
                Said("sheet: it names a sheet of a workbook, and this file is not one. Leave it out.", "no_such_sheet")
            )
        return None

    def given_columns(self, fields: Collection[str]) -> dict[str, str]:
        columns = {}
        for option in _checked(self.column, "column"):
            name, equals, title = option.partition("=")
            if not equals:
                raise Invalid(f"column: {quoted(option)} must be a field and a title, as in column=id=Beneficiary.")
            columns[_field_named(name, fields, "column")] = title.strip()
        return columns

    def mappings(self, fields: Collection[str], remembered: Mappings | None) -> Mappings:
        """Those that are given, over those that are remembered."""
        columns = self.given_columns(fields)
        if remembered and "" not in self.column:
            taken = {title.casefold() for title in columns.values()}
            columns = {
                name: title for name, title in remembered.columns.items() if title.casefold() not in taken
            } | columns
        kept = remembered.values if remembered and "" not in self.value else {}
        values = {name: dict(words) for name, words in kept.items()}
        for option in _checked(self.value, "value"):
            name, _, rest = option.partition(":")
            word, equals, meaning = rest.rpartition("=")
            if not equals:
                raise Invalid(
                    f"value: {quoted(option)} must be a field, a word and its meaning, as in value=action:no answer=0."
                )
            if (name := _field_named(name, fields, "value")) in ("id", "arm"):
                raise Invalid("value: ids are read as they are written. Change them in the file.")
            values.setdefault(name, {})[word.strip().casefold()] = meaning.strip()
        if sum(map(len, values.values())) > MAX_MAPPINGS:
            raise Invalid(f"value: up to {MAX_MAPPINGS:,} words are kept. An empty `value` forgets the earlier ones.")
        return Mappings(columns, values)
