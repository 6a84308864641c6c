"""Which callers can serve each arm? Those callers are its *crew*, and arms with the same crew are interchangeable."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fairrmab.engine.arrays import AnyArray, Floats, Ints, Mask


@dataclass(frozen=True)
class Caller:
    id: str
    number: int  # from 1, and the same for as long as the caller stays
    capacity: int
    serves: Mapping[str, Sequence[str]]  # by field or feature, the values of which an arm must have one
    away: Sequence[Sequence[int]]  # first and last days. The engine is told of them as capacities.


class ValueNames(NamedTuple):
    """What the numbers in the arms' columns stand for."""

    labels: Mapping[str, Sequence[str | None]] = {}
    features: Mapping[str, Sequence[str]] = {}  # in the order of their columns

    def column_and_names(
        self, field: str, columns: Mapping[str, AnyArray], features: Floats
    ) -> tuple[Ints, Sequence[str | None]]:
        """Number 0 is no value."""
        if field in self.labels:
            return columns[field], self.labels[field]
        if field not in self.features:  # The rules come before the first roster.
            return np.zeros(len(features), np.int64), [None]
        numbers = np.nan_to_num(features[:, list(self.features).index(field)], nan=-1)
        return numbers.astype(np.int64) + 1, [None, *self.features[field]]


class Links(NamedTuple):
    """Each pair of a crew and one of its callers, in the order of the crews."""

    crews: Ints
    callers: Ints
    crew_starts: Ints
    by_caller: Ints  # the links again, in the order of the callers
    caller_starts: Ints


def _distinct_rows(table: Mask) -> tuple[Mask, Ints]:
    """And the place of each row among them."""
    packed = np.packbits(table, axis=1)
    _, firsts, places = np.unique(packed.view(f"V{packed.shape[1]}").ravel(), return_index=True, return_inverse=True)
    return table[firsts], places


@dataclass(frozen=True)
class Team:
    """A caller is known here by its place in `callers`."""

    callers: Sequence[Caller]
    crews: Ints  # [arm]
    members: Mask  # [crew, caller]

    @classmethod
    def of(
        cls, callers: Sequence[Caller], names: ValueNames, columns: Mapping[str, AnyArray], features: Floats
    ) -> "Team":
        crews = np.zeros(len(columns["group"]), np.int64)
        members = np.ones((1, len(callers)), np.bool_)
        for field in sorted({field for caller in callers for field in caller.serves}):
            column, values = names.column_and_names(field, columns, features)
            numbers = {value: number for number, value in enumerate(values)}
            # While the past is counted again, an arm can be known before the name of its value is.
            accepts = np.ones((max(len(values), 1 + column.max(initial=0)), len(callers)), np.bool_)
            for place, caller in enumerate(callers):
                if field in caller.serves:
                    accepts[:, place] = False
                    accepts[[numbers[value] for value in caller.serves[field] if value in numbers], place] = True
            pairs, pair_of_arm = np.unique(crews * len(accepts) + column, return_inverse=True)
            members, crew_of_pair = _distinct_rows(members[pairs // len(accepts)] & accepts[pairs % len(accepts)])
            crews = crew_of_pair[pair_of_arm]
        return cls(callers, crews, members)

    @cached_property
    def capacities(self) -> Ints:
        """In a usual step."""
        return np.array([caller.capacity for caller in self.callers], np.int64)

    @cached_property
    def numbers(self) -> Ints:
        return np.array([caller.number for caller in self.callers], np.int64)

    @cached_property
    def links(self) -> Links:
        crews, callers = (np.ascontiguousarray(places) for places in self.members.nonzero())
        return Links(
            crews=crews,
            callers=callers,
            crew_starts=np.append(0, self.members.sum(axis=1).cumsum()),
            by_caller=np.argsort(callers, kind="stable"),
            caller_starts=np.append(0, self.members.sum(axis=0).cumsum()),
        )

    def served(self, capacities: Ints) -> Mask:
        """The arms that have a caller with any capacity."""
        return np.asarray(self.members @ (capacities > 0))[self.crews]

    def places(self, arms: Mask, capacities: Ints) -> int:
        """Of the callers who serve any of these arms."""
        has_any = np.bincount(self.crews[arms], minlength=len(self.members)) > 0
        return int(capacities[self.members[has_any].any(axis=0)].sum())
