"""A frozen copy of a deployment's ledger, which readers use while the next step is being decided."""

from functools import cached_property
from typing import Any, cast

import numpy as np

from fairrmab.arm_fields import ARM_FIELDS
from fairrmab.contract.answers import ArmStanding, GroupTotals, RosterEntry
from fairrmab.deployments.state.deployment import Deployment
from fairrmab.deployments.state.summary import group_totals
from fairrmab.engine.arm_columns import is_set
from fairrmab.engine.arrays import AnyArray, Codes, Floats, Ints
from fairrmab.engine.floors import ledger
from fairrmab.store.journal import Summary


class Standing:
    def __init__(self, deployment: Deployment, summary: Summary) -> None:
        memory = deployment.memory
        self.head, self.settings, self.roster = deployment.head, deployment.settings, deployment.roster
        self.summary, self.mappings = summary, deployment.mappings
        self.ledger, self.enrolled = memory.ledger.copy(), memory.enrolled.copy()
        self.earnings, self.unreachable = memory.earnings.copy(), memory.unreachable
        self.arm_columns = memory.columns  # An enrolment replaces these, and never writes into them.
        self.holdout, self.on_rota = memory.closed_holdout(), memory.on_rota
        self.min_share, self.features = memory.min_share, memory.features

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
            matching |= np.array([text in (name or "").casefold() for name in labels])[self.arm_columns[field]]
        return np.asarray(self.worst_first[matching[self.worst_first]])

    def _field_values(self, name: str, arms: Ints) -> list[Any]:
        values = self.arm_columns[name][arms]
        if labels := self.roster.labels.get(name):
            return [labels[number] for number in values.tolist()]
        return list(np.where(is_set(name, values), values.astype(object), cast(Any, ARM_FIELDS[name].default)))

    def _roster_columns(self, arms: Ints) -> dict[str, list[Any]]:
        fields = {name: self._field_values(name, arms) for name in ARM_FIELDS}
        return {
            "id": self.roster.names(arms),
            **fields,
            "retired": (~self.enrolled[arms]).tolist(),
            "holdout": self.on_rota[arms].tolist(),
        }

    def columns(self, arms: Ints) -> dict[str, list[Any]]:
        rows, names = self.ledger[arms], np.array(ledger.STATUS_NAMES, object)
        tries = rows[:, ledger.TRIES]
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
            "reach": np.where(
                tries, ((tries - ledger.try_records(rows)[1]) / tries.clip(1)).astype(object), cast(Any, None)
            ),
            "unreachable": self.unreachable[arms],
            "longest_gap": ledger.longest_gaps(rows),
        }
        return self._roster_columns(arms) | {name: array.tolist() for name, array in arrays.items()}

    def entries(self, arms: Ints) -> list[RosterEntry]:
        columns = self._roster_columns(arms)
        if self.features.shape[1]:
            columns["features"] = list(map(self.roster.features.of_arm, self.features[arms]))
        return cast(list[RosterEntry], _records(columns))

    def rows(self, arms: Ints) -> list[ArmStanding]:
        return cast(list[ArmStanding], _records(self.columns(arms)))

    def groups(self, most: int) -> list[GroupTotals]:
        return group_totals(self.roster, self.arm_columns, self.ledger, self.earnings, most)


def _records(columns: dict[str, list[Any]]) -> list[dict[str, Any]]:
    return [dict(zip(columns, values, strict=True)) for values in zip(*columns.values(), strict=True)]
