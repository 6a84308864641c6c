"""A frozen copy of a deployment's ledger, which readers use while the next step is being decided."""

from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np

from fairrmab.arm_fields import ARM_FIELDS
from fairrmab.contract.answers import ArmStanding, ComplianceSummary, RosterEntry
from fairrmab.deployments.state.deployment import Deployment
from fairrmab.engine.arm_columns import is_set
from fairrmab.engine.arrays import AnyArray, Codes, Floats, Ints
from fairrmab.engine.floors import ledger
from fairrmab.engine.memory import Memory
from fairrmab.store.journal import Summary


class ClassTotals(NamedTuple):
    name: str | None
    arms: int
    activations: int
    entitled: float
    shortfall: float
    violated: int


def summary_of(memory: Memory) -> Summary:
    enrolled = int(np.count_nonzero(memory.enrolled))
    return Summary(memory.step, memory.budget, enrolled, *ledger.totals(memory.ledger), memory.total_reward)


def compliance_summary(deployment_id: str, summary: Summary) -> ComplianceSummary:
    return {
        "deployment": deployment_id,
        "steps": summary.steps,
        "compliant": summary.n_violated == 0,
        "total_reward": summary.total_reward,
        "worst_shortfall": summary.worst_shortfall,
        "total_shortfall": summary.total_shortfall,
        "n_arms": summary.n_arms,
        "n_within_grace": summary.n_within_grace,
        "n_violated": summary.n_violated,
    }


class Standing:
    def __init__(self, deployment: Deployment, summary: Summary) -> None:
        memory = deployment.memory
        self.head, self.settings, self.roster = deployment.head, deployment.settings, deployment.roster
        self.summary = summary
        self.ledger, self.enrolled = memory.ledger.copy(), memory.enrolled.copy()
        self.arm_columns = memory.columns  # An enrolment replaces these, and never writes into them.
        self.min_share, self.classes = memory.min_share, memory.classes

    @cached_property
    def statuses(self) -> Codes:
        return ledger.statuses(self.ledger, ledger.ACTIVATIONS)

    @cached_property
    def worst_first(self) -> Ints:
        return np.asarray(np.lexsort((-ledger.lags(self.ledger), -self.statuses)))

    @cached_property
    def shares(self) -> Floats:
        return self.ledger[:, ledger.ACTIVATIONS] / np.maximum(self.ledger[:, ledger.OFFERED], 1)

    def violated_on_advice(self) -> int:
        """How many violated arms would also be so had all advice been followed."""
        on_advice = ledger.statuses(self.ledger, ledger.ADVISED)
        return int(np.count_nonzero((on_advice == ledger.VIOLATED) & (self.statuses == ledger.VIOLATED)))

    def search(self, text: str) -> Ints:
        """The arms whose id or class contains the text, worst first."""
        text, ids = text.casefold(), self.roster.ids[: len(self.enrolled)]
        in_class = np.array([text in (name or "").casefold() for name in self.roster.labels["class"]])
        matching = np.fromiter((text in name.casefold() for name in ids), np.bool_, len(ids)) | in_class[self.classes]
        return np.asarray(self.worst_first[matching[self.worst_first]])

    def _field_values(self, name: str, arms: Ints) -> list[Any]:
        values = self.arm_columns[name][arms]
        if labels := self.roster.labels.get(name):
            return [labels[number] for number in values.tolist()]
        return list(np.where(is_set(name, values), values.astype(object), cast(Any, ARM_FIELDS[name].default)))

    def _roster_columns(self, arms: Ints) -> dict[str, list[Any]]:
        fields = {name: self._field_values(name, arms) for name in ARM_FIELDS}
        return {"id": self.roster.names(arms), **fields, "retired": (~self.enrolled[arms]).tolist()}

    def columns(self, arms: Ints) -> dict[str, list[Any]]:
        rows, names = self.ledger[arms], np.array(ledger.STATUS_NAMES, object)
        arrays: dict[str, AnyArray] = {
            "activations": rows[:, ledger.ACTIVATIONS],
            "entitled": ledger.entitled(rows).round(9),
            "share": self.shares[arms],
            "shortfall": np.maximum(ledger.lags(rows), 0).round(9),
            "status": names[self.statuses[arms]],
            "steps_available": rows[:, ledger.OFFERED],
            "advised": rows[:, ledger.ADVISED],
            "advised_shortfall": np.maximum(ledger.lags(rows, ledger.ADVISED), 0).round(9),
            "advised_status": names[ledger.statuses(rows, ledger.ADVISED)],
        }
        return self._roster_columns(arms) | {name: array.tolist() for name, array in arrays.items()}

    def entries(self, arms: Ints) -> list[RosterEntry]:
        return cast(list[RosterEntry], _records(self._roster_columns(arms)))

    def rows(self, arms: Ints) -> list[ArmStanding]:
        return cast(list[ArmStanding], _records(self.columns(arms)))

    def by_class(self, most: int) -> list[ClassTotals]:
        """The classes with the most shortfall first."""
        shortfall = np.maximum(ledger.lags(self.ledger), 0)
        per_arm = (None, self.ledger[:, ledger.ACTIVATIONS], ledger.entitled(self.ledger), shortfall)
        arms, done, owed, short = (np.bincount(self.classes, weights) for weights in per_arm)
        violated = np.bincount(self.classes, self.statuses == ledger.VIOLATED)
        order = np.argsort(-short, kind="stable")
        return [
            ClassTotals(self.roster.labels["class"][k], int(arms[k]), int(done[k]), owed[k], short[k], int(violated[k]))
            for k in order[arms[order] > 0][:most]
        ]


def _records(columns: dict[str, list[Any]]) -> list[dict[str, Any]]:
    return [dict(zip(columns, values, strict=True)) for values in zip(*columns.values(), strict=True)]
