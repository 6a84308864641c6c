"""What a file or a request says of its arms, by the column. A dict for each of many arms is slow to make and read."""

from dataclasses import dataclass
from functools import cached_property
from itertools import compress, repeat
from operator import contains, itemgetter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fairrmab.contract.requests import ArmSpec


class Cells(NamedTuple):
    """One field of every arm. A value counts only where it is given, and there None unsets the field."""

    values: NDArray[np.generic]
    given: NDArray[np.bool_]


@dataclass
class Listing:
    ids: list[str]
    fields: dict[str, Cells]

    @classmethod
    def of(cls, specs: list[ArmSpec]) -> "Listing":
        listing = cls(list(map(itemgetter("id"), specs)), {})
        for name in set().union(*specs) - {"id"}:
            values = np.fromiter(map(dict.get, specs, repeat(name)), object, len(specs))
            listing.fields[name] = Cells(values, np.fromiter(map(contains, specs, repeat(name)), np.bool_, len(specs)))
        listing.specs = specs
        return listing

    @cached_property
    def specs(self) -> list[ArmSpec]:
        specs: list[ArmSpec] = [{"id": name} for name in self.ids]
        for name, (values, given) in self.fields.items():
            for spec, value in zip(compress(specs, given.tolist()), values[given].tolist(), strict=True):
                spec[name] = value
        return specs

    def gives(self, name: str) -> bool:
        return name in self.fields and bool(self.fields[name].given.any())

    def flagged(self, flag: str) -> NDArray[np.bool_]:
        return self.fields[flag].values.astype(np.bool_) if flag in self.fields else np.zeros(len(self.ids), np.bool_)

    def of_rows(self, kept: NDArray[np.bool_]) -> "Listing":
        fields = {name: Cells(values[kept], given[kept]) for name, (values, given) in self.fields.items()}
        return Listing(list(compress(self.ids, kept.tolist())), fields)
