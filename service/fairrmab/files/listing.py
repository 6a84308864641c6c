"""What a roster file or a request says of its arms, with one array for each field.

A request has a dict for each arm, and `specs` gives that form. For many arms it is slow to make and to read.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fairrmab.contract.requests import ArmSpec


class FieldValues(NamedTuple):
    """One field of every arm. A value counts only where it is given, and there None unsets the field."""

    values: NDArray[np.generic]
    given: NDArray[np.bool_]


@dataclass
class Listing:
    ids: list[str]
    fields: dict[str, FieldValues]

    @classmethod
    def of(cls, specs: list[ArmSpec]) -> "Listing":
        fields = {}
        for name in set().union(*specs) - {"id"}:
            values = np.fromiter((spec.get(name) for spec in specs), object, len(specs))
            given = np.array([name in spec for spec in specs])
            fields[name] = FieldValues(values, given)
        listing = cls([spec["id"] for spec in specs], fields)
        listing.specs = specs
        return listing

    @cached_property
    def specs(self) -> list[ArmSpec]:
        specs: list[ArmSpec] = [{"id": name} for name in self.ids]
        for name, (values, given) in self.fields.items():
            for index, value in zip(np.flatnonzero(given).tolist(), values[given].tolist(), strict=True):
                specs[index][name] = value
        return specs

    def gives(self, name: str) -> bool:
        """Whether any arm has a value for that field."""
        return name in self.fields and bool(self.fields[name].given.any())

    def flagged(self, flag: str) -> NDArray[np.bool_]:
        """The arms for which that field is true."""
        if flag not in self.fields:
            return np.zeros(len(self.ids), np.bool_)
        return self.fields[flag].values.astype(np.bool_)

    def of_rows(self, kept: NDArray[np.bool_]) -> "Listing":
        if kept.all():
            return self
        fields = {name: FieldValues(values[kept], given[kept]) for name, (values, given) in self.fields.items()}
        return Listing(list(compress(self.ids, kept.tolist())), fields)
