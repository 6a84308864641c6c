"""Finds the columns that hold fields, under their usual titles or under those that the sender names."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from fairrmab.files.headers import NamedColumns
from fairrmab.files.upload import Mappings, Upload

ARM_TITLES = ("id", "arm", "armid")


class Extra(NamedTuple):
    """A column that an option names, and that is no field."""

    option: str
    title: str


def finder_for(
    upload: Upload,
    mappings: Mappings,
    spellings: Mapping[str, Sequence[str]],
    required: Sequence[Sequence[str]],
    extras: Mapping[str, Extra] = {},
) -> NamedColumns:
    """A title that was remembered may be absent, and one that is given now may not."""
    given = upload.given_columns(spellings)
    insisted = {name: "column" for name, title in given.items() if title} | {n: e.option for n, e in extras.items()}
    return NamedColumns(spellings, required, mappings.columns | {name: e.title for name, e in extras.items()}, insisted)
