"""The ids of a deployment's arms, and the names of their groups and classes. The engine knows all these by number.

An arm's number is its place in `ids`, which it keeps for good, also after it has retired or been erased.
"""

import copy
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
from pydantic_core import from_json, to_json

from fairrmab.arm_fields import LABEL_FIELDS
from fairrmab.deployments.state.features import FeatureNames
from fairrmab.engine.arrays import Ints, mask_of
from fairrmab.engine.floors.limits import Group
from fairrmab.engine.floors.team.crews import ValueNames
from fairrmab.errors import Invalid, NotFound
from fairrmab.wording.message import Message

_LEAST_IDS_COPIED = 10_000
_Value = TypeVar("_Value")


class _ByAnyId(Mapping[str, int]):
    """Arms by id, and by the ids of their duplicates. Erased ones are found too, but cannot be listed."""

    def __init__(self, roster: "Roster", mains: Ints, digest_of: Callable[[str], str]) -> None:
        self._by_id = roster.positions
        self._by_digest = roster.erased_by_digest
        self._mains: list[int] = mains.tolist()
        self._digest_of = digest_of

    def __getitem__(self, name: str) -> int:
        arm = self._by_id.get(name)
        if arm is None:
            arm = self._by_digest.get(self._digest_of(name))
        if arm is None:
            raise KeyError(name)
        return self._mains[arm]

    def __iter__(self) -> Iterator[str]:
        return iter(self._by_id)

    def __len__(self) -> int:
        return len(self._by_id)


class Roster:
    """Its lists only ever grow, so readers may share them without a lock. An erasure makes a new roster."""

    def __init__(self) -> None:
        self.ids: list[str] = []
        self._by_id: dict[str, int] = {}
        self.positions: Mapping[str, int] = self._by_id
        self.labels: dict[str, list[str | None]] = {field: [None] for field in LABEL_FIELDS}  # Number 0 is no label.
        self.features = FeatureNames()
        self.former_groups: dict[str, int] = {}  # the labels of renamed groups, by the names that they had
        self.erased: list[int] = []
        self.erased_by_digest: dict[str, int] = {}  # by a keyed digest of the id that it had

    def extend(self, ids: list[str], labels: Mapping[str, list[str]]) -> None:
        """What it already has is passed over, since a recount may have met it ahead of its event."""
        if ids and ids[0] in self._by_id:
            ids = []
        if len(ids) >= _LEAST_IDS_COPIED:
            # As parsed, they lie scattered over the request's memory, and would keep all of it from being freed.
            ids = from_json(to_json(ids), cache_strings=False)
        self._by_id.update(zip(ids, range(len(self.ids), len(self.ids) + len(ids)), strict=True))
        self.ids += ids
        for field, names in labels.items():
            if names and names[0] not in self.labels[field]:
                self.labels[field] += names

    def with_other_ids(self, mains: Ints, digest_of: Callable[[str], str]) -> "Roster":
        view = copy.copy(self)
        view.positions = _ByAnyId(self, mains, digest_of)
        return view

    def add_groups(self, groups: Iterable[Group]) -> None:
        """New ones must be numbered in order. A group that is dropped keeps its label, and one may be renamed."""
        before = dict(enumerate(self.labels["group"]))
        names = before | {group.number: group.id for group in groups}
        former = self.former_groups | {name: number for number, name in before.items() if name}
        self.former_groups = {name: number for name, number in former.items() if name not in names.values()}
        self.labels["group"] = list(names.values())

    def value_names(
        self, new_labels: Mapping[str, list[str]] = {}, new_features: Mapping[str, Sequence[Any]] = {}
    ) -> ValueNames:
        """With those that an enrolment would add."""
        features = copy.copy(self.features)
        features.extend(new_features)
        return ValueNames(
            labels={field: [*names, *new_labels.get(field, ())] for field, names in self.labels.items()},
            features={name: values for name, (_, values) in features.table.items()},
        )

    def ids_and_values(self, given: Mapping[str, _Value] | list[_Value]) -> tuple[Collection[str], Collection[_Value]]:
        """Of values that a request gives by id, or as a list in the roster's order."""
        if isinstance(given, list):
            return self.ids[: len(given)], given
        return given.keys(), given.values()

    def locate(self, names: Collection[str], field: str) -> Ints:
        """The arms with these ids. `field` is the part of the request that a refusal names."""
        positions = self.positions
        try:
            return np.array([positions[name] for name in names], np.int64)
        except KeyError as error:
            raise Invalid(Message("unknown_arm_in_field", field=field, name=error.args[0])) from None

    def position_of(self, name: str, n_arms: int) -> int:
        """Among the first `n_arms`: those after them joined since the caller's view was taken."""
        position = self.positions.get(name)
        if position is None or position >= n_arms:
            raise NotFound(Message("arm_not_in_deployment", name=name))
        return position

    def shown_labels(self, labels: Ints) -> Ints:
        """An erased arm still counts in its class and group, but is not shown with them."""
        is_erased = mask_of(np.array(self.erased, np.int64), len(self.ids))
        return np.where(is_erased[: len(labels)], 0, labels)

    def names(self, arms: Ints) -> list[str]:
        return [self.ids[arm] for arm in arms.tolist()]
