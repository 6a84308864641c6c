"""A frozen copy of a deployment's ledger, which readers use while the next step is being decided."""

import copy
from functools import cached_property
from typing import Any, cast

import numpy as np

from fairrmab.arm_fields import ARM_FIELDS
from fairrmab.contract.answers import ArmStanding, GroupTotals, RosterEntry
from fairrmab.deployments.standing.summary import group_rows, named_groups, summary_of
from fairrmab.deployments.state.deployment import Deployment
from fairrmab.engine.arm_columns import is_set
from fairrmab.engine.arrays import AnyArray, Codes, Floats, Ints, mask_of
from fairrmab.engine.floors import ledger


class Standing:
    def __init__(self, deployment: Deployment) -> None:
        record, setup = deployment.record.as_reported(), deployment.setup
        self.head, self.settings, self.roster = deployment.head, deployment.settings, deployment.roster
        self.setup, self.mappings, self.enrolled = setup, deployment.mappings, setup.enrolled
        self.ledger, self.earnings, self.unreachable = record.ledger.copy(), record.earnings.copy(), record.unreachable
        self.outcomes = copy.deepcopy(record.outcomes) if setup.holdout else record.outcomes
        self.summary = summary_of(record, self.roster, self.settings)

    @cached_property
    def statuses(self) -> Codes:
        return ledger.statuses(self.ledger, ledger.ACTIVATIONS)

    @cached_property
    def worst_first(self) -> Ints:
        return np.asarray(np.lexsort((-ledger.lags(self.ledger), -self.statuses)))

    @cached_property
    def shares(self) -> Floats:
        return self.ledger[:, ledger.ACTIVATIONS] / np.maximum(self.ledger[:, ledger.OFFERED], 1)

    def search(self, text: str) -> Ints:
        """The arms whose id, class or group contains the text, worst first."""
        text, ids = text.casefold(), self.roster.ids[: len(self.enrolled)]
        matching = np.fromiter((text in name.casefold() for name in ids), np.bool_, len(ids))
        for field, labels in self.roster.labels.items():
            matching |= np.array([text in (name or "").casefold() for name in labels])[self._shown_labels(field)]
        return np.asarray(self.worst_first[matching[self.worst_first]])

    def _shown_labels(self, field: str) -> Ints:
        """An erased arm still counts in its class and group, and is no longer shown with them."""
        return np.where(
            mask_of(np.array(self.roster.erased, np.int64), len(self.enrolled)), 0, self.setup.columns[field]
        )

    def _field_values(self, name: str, arms: Ints) -> list[Any]:
        if labels := self.roster.labels.get(name):
            return [labels[number] for number in self._shown_labels(name)[arms].tolist()]
        values = (self.setup.min_share if name == "min_share" else self.setup.columns[name])[arms]
        return list(np.where(is_set(name, values), values.astype(object), cast(Any, None)))

    def _roster_columns(self, arms: Ints) -> dict[str, list[Any]]:
        fields = {name: self._field_values(name, arms) for name in ARM_FIELDS}
        return {
            "id": self.roster.names(arms),
            **fields,
            "retired": (~self.enrolled[arms]).tolist(),
            "holdout": self.setup.on_rota[arms].tolist(),
        }

    def columns(self, arms: Ints) -> dict[str, list[Any]]:
        rows, names = self.ledger[arms], np.array(ledger.STATUS_NAMES, object)
        tries, failures, _ = ledger.try_records(rows)
        arrays: dict[str, AnyArray] = {
            "activations": rows[:, ledger.ACTIVATIONS],
            "entitled": ledger.entitled(rows).round(9),
            "share": self.shares[arms],
            "shortfall": np.maximum(ledger.lags(rows), 0).round(9),
            "status": names[self.statuses[arms]],
            "steps_available": rows[:, ledger.OFFERED],
            "advised": rows[:, ledger.ADVISED],
            "advised_shortfall": np.maximum(ledger.lags(rows, ledger.CREDIT), 0).round(9),
            "advised_status": names[ledger.statuses(rows, ledger.CREDIT)],
            "reach": np.where(tries, ((tries - failures) / tries.clip(1)).astype(object), cast(Any, None)),
            "unreachable": self.unreachable[arms],
            "longest_gap": ledger.longest_gaps(rows),
        }
        return self._roster_columns(arms) | {name: array.tolist() for name, array in arrays.items()}

    def entries(self, arms: Ints) -> list[RosterEntry]:
        columns = self._roster_columns(arms)
        if self.setup.features.shape[1]:
            columns["features"] = list(map(self.roster.features.of_arm, self.setup.features[arms]))
        return cast(list[RosterEntry], _records(columns))

    def rows(self, arms: Ints) -> list[ArmStanding]:
        return cast(list[ArmStanding], _records(self.columns(arms)))

    def groups(self, most: int) -> list[GroupTotals]:
        return named_groups(group_rows(self.roster, self.setup.columns, self.ledger, self.earnings, most))


def _records(columns: dict[str, list[Any]]) -> list[dict[str, Any]]:
    return [dict(zip(columns, values, strict=True)) for values in zip(*columns.values(), strict=True)]
