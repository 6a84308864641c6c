"""The names of a deployment's arms and of their labels. The engine knows both by number."""

from collections.abc import Collection, Iterable, Mapping
from typing import TypeVar

import numpy as np
from pydantic_core import from_json, to_json

from fairrmab.arm_fields import LABEL_FIELDS
from fairrmab.deployments.state.features import FeatureNames
from fairrmab.engine.arrays import Ints, mask_of
from fairrmab.engine.floors.limits import Group
from fairrmab.errors import Invalid, NotFound, Said
from fairrmab.wording.words import quoted

COPIED_FROM = 10_000  # ids
_Value = TypeVar("_Value")


class Roster:
    """Its lists only ever grow, so readers may share them without a lock. An erasure makes a new roster."""

    def __init__(self) -> None:
        self.ids: list[str] = []
        self.positions: dict[str, int] = {}
        self.labels: dict[str, list[str | None]] = {field: [None] for field in LABEL_FIELDS}  # Number 0 is no label.
        self.features = FeatureNames()
        self.erased: list[int] = []

    def extend(self, ids: list[str], labels: Mapping[str, list[str]]) -> None:
        if len(ids) >= COPIED_FROM:  # As parsed, they lie scattered over the request's memory, and would pin it all.
            ids = from_json(to_json(ids), cache_strings=False)
        self.positions.update(zip(ids, range(len(self.ids), len(self.ids) + len(ids)), strict=True))
        self.ids += ids
        for field, names in labels.items():
            self.labels[field] += names

    def add_groups(self, groups: Iterable[Group]) -> None:
        """New ones must be numbered in order. A group that is dropped keeps its label, and one may be renamed."""
        names = dict(enumerate(self.labels["group"])) | {group.number: group.id for group in groups}
        self.labels["group"] = list(names.values())

    def named(self, given: Mapping[str, _Value] | list[_Value]) -> tuple[Collection[str], Collection[_Value]]:
        """Ids and their values. A list is in the roster's order."""
        return (self.ids[: len(given)], given) if isinstance(given, list) else (given, given.values())

    def locate(self, names: Collection[str], field: str) -> Ints:
        # Most schedulers send the whole roster in its own order, and comparing is cheaper than hashing.
        if len(names) == len(self.ids) and list(names) == self.ids:
            return np.arange(len(names))
        try:
            return np.fromiter(map(self.positions.__getitem__, names), np.int64, len(names))
        except KeyError as error:
            raise Invalid(
                Said(
                    f"{field}: there is no arm {quoted(error.args[0])}. Check the id, or add the arm.",
                    "unknown_id",
                    name=error.args[0],
                )
            ) from None

    def position_of(self, name: str, n_arms: int) -> int:
        """Among the first `n_arms`: those after them joined since the caller's view was taken."""
        if self.positions.get(name, n_arms) >= n_arms:
            raise NotFound(Said(f"There is no arm {quoted(name)} in this deployment.", "unknown_id", name=name))
        return self.positions[name]

    def shown_labels(self, labels: Ints) -> Ints:
        """An erased arm still counts in its class and group, and is no longer shown with them."""
        return np.where(mask_of(np.array(self.erased, np.int64), len(self.ids))[: len(labels)], 0, labels)

    def names(self, arms: Ints) -> list[str]:
        return list(map(self.ids.__getitem__, arms.tolist()))
