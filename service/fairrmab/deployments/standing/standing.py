"""A frozen copy of a deployment's ledger, which readers use while the next step is being decided."""

import copy
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple, Self, cast

import numpy as np

from fairrmab.arm_fields import ARM_FIELDS
from fairrmab.contract.answers import ArmStanding, ComplianceSummary, GroupTotals, PeriodSpan, RosterEntry
from fairrmab.deployments.standing.summary import compliance_summary, group_rows, label_rows, named_groups, summary_of
from fairrmab.deployments.state.deployment import Deployment
from fairrmab.engine.arm_columns import is_set
from fairrmab.engine.arrays import AnyArray, Floats, Ints, Mask, padded
from fairrmab.engine.floors import ledger, totals
from fairrmab.engine.floors.limits import NEVER, next_deadlines
from fairrmab.engine.floors.turns import turns_of
from fairrmab.engine.floors.verdict import STATUS_NAMES, verdict_on
from fairrmab.errors import Invalid, Said
from fairrmab.wording.words import Words, exact, quoted, some_of

_NO_WEAR = np.empty(0)


class Opening(NamedTuple):
    """The totals before a period."""

    ledger: Ints
    earnings: Floats
    total_reward: float


def _where(known: Mask, values: AnyArray) -> AnyArray:
    """Else None."""
    return np.where(known, values.astype(object), cast(Any, None))


class Standing:
    period: PeriodSpan | None = None
    _own_gaps: Ints | None = None

    def __init__(self, deployment: Deployment) -> None:
        record, setup = deployment.record.as_reported(), deployment.setup
        self.head, self.settings, self.roster = deployment.head, deployment.settings, deployment.roster
        self.setup, self.mappings, self.enrolled = setup, deployment.mappings, setup.enrolled
        self.ledger, self.earnings, self.unreachable = record.ledger.copy(), record.earnings.copy(), record.unreachable
        self.outcomes = copy.deepcopy(record.outcomes) if setup.holdout else record.outcomes
        self.verdict, self._reach = verdict_on(self.ledger, self.enrolled), record.reach
        self.summary = summary_of(record, self.verdict, self.roster, self.settings)
        self.counts, self.preferences = self.ledger, deployment.preferences
        plan = deployment.learner.plan
        self.slip, self.wear = plan.slip if plan else 0.0, plan.wear if plan and plan.wear_is_plain else _NO_WEAR

    @cached_property
    def words(self) -> Words:
        return Words(self.preferences)

    def since(self, opening: Opening, longest_gaps: Ints, now: "Standing") -> Self:
        """Leaves the statuses, and makes the counts a period's own."""
        n_arms = len(self.ledger)
        self.counts, self.earnings = (
            self.ledger - padded(opening.ledger, n_arms),
            self.earnings - padded(opening.earnings, n_arms),
        )
        self.summary = self.summary._replace(total_reward=self.summary.total_reward - opening.total_reward)
        self._own_gaps, self.roster, self.preferences = longest_gaps, now.roster, now.preferences
        return self

    def figures(self) -> ComplianceSummary:
        figures = compliance_summary(self.settings.id, self.summary)
        if self.counts is not self.ledger:
            figures["assumed"] = int(self.counts[:, ledger.ASSUMED].sum())
            figures["n_ever_violated"] = int(np.count_nonzero(self.ever_violated))
            figures["verdict"] = "broken" if figures["n_ever_violated"] else "kept"
            # These are about learning, which imports and erasures change after the event.
            figures["warnings"] = [
                w for w in figures["warnings"] if w["code"] not in ("stray_reward", "feature_left_out")
            ]
        return figures

    @property
    def ever_violated(self) -> Mask:
        """After any step, or any of the period."""
        return np.asarray(self.counts[:, ledger.STEPS_VIOLATED] > 0)

    @cached_property
    def worst_first(self) -> Ints:
        waits = self.waited * self.verdict.over_gap
        return np.asarray(np.lexsort((-ledger.lags(self.ledger), -waits, -self.verdict.statuses)))

    @cached_property
    def shares(self) -> Floats:
        return self.counts[:, ledger.ACTIVATIONS] / np.maximum(self.counts[:, ledger.OFFERED], 1)

    @cached_property
    def waited(self) -> Ints:
        """Available steps since each arm's last activation. Advice that is yet to be reported on ends no wait."""
        return np.asarray(self.ledger[:, ledger.GAP] - ledger.is_open(self.ledger))

    @cached_property
    def advice_deadlines(self) -> Ints:
        """In so many steps at the latest, each arm is guaranteed advice."""
        return np.where(self.enrolled, next_deadlines(self.ledger, self.setup.layout.limits.max_gap)[0], NEVER)

    @cached_property
    def deadlines(self) -> Ints:
        """In so many steps at the latest, each arm is to be reached. Once it is given up, that is only its advice."""
        if self.settings.is_published:
            return self.advice_deadlines
        limits, reach = self.setup.layout.limits, None if self._reach is None else self._reach.mean
        turns = turns_of(self.ledger, self.enrolled, limits, reach, self.unreachable, self.setup.rules.retries)
        return np.minimum(self.advice_deadlines, turns.deadlines)

    def matching(self, text: str) -> Mask:
        """The arms whose id, class or group contains the text."""
        text, ids = text.casefold(), self.roster.ids[: len(self.enrolled)]
        matching = np.fromiter((text in name.casefold() for name in ids), np.bool_, len(ids))
        for field, labels in self.roster.labels.items():
            matching |= np.array([text in (name or "").casefold() for name in labels])[self._shown_labels(field)]
        return matching

    def _shown_labels(self, field: str) -> Ints:
        return self.roster.shown_labels(self.setup.columns[field])

    def _field_values(self, name: str, arms: Ints) -> list[Any]:
        if labels := self.roster.labels.get(name):
            return [labels[number] for number in self._shown_labels(name)[arms].tolist()]
        values = (self.setup.min_share if name == "min_share" else self.setup.columns[name])[arms]
        return list(_where(is_set(name, values), values))

    def _roster_columns(self, arms: Ints) -> dict[str, list[Any]]:
        fields = {name: self._field_values(name, arms) for name in ARM_FIELDS}
        return {
            "id": self.roster.names(arms),
            **fields,
            "retired": (~self.enrolled[arms]).tolist(),
            "holdout": self.setup.on_rota[arms].tolist(),
        }

    def columns(self, arms: Ints) -> dict[str, list[Any]]:
        rows, own, names = self.ledger[arms], self.counts[arms], np.array(STATUS_NAMES, object)
        (tries, failures, streaks), is_open = ledger.try_records(rows), ledger.is_open(rows)
        latest, deadlines = self.summary.steps - 1, self.advice_deadlines[arms]
        last_activated = np.where(is_open, latest, rows[:, ledger.RESTS_FROM] - 1)
        arrays: dict[str, AnyArray] = {
            "activations": own[:, ledger.ACTIVATIONS],
            "entitled": ledger.entitled(own).round(9),
            "share": self.shares[arms],
            "shortfall": np.maximum(ledger.lags(rows), 0).round(9),
            "status": names[self.verdict.statuses[arms]],
            "steps_available": own[:, ledger.OFFERED],
            "advised": own[:, ledger.ADVISED],
            "advised_shortfall": np.maximum(ledger.lags(rows, ledger.CREDIT), 0).round(9),
            "advised_status": names[self.verdict.advised_statuses[arms]],
            "reach": _where(tries > 0, (tries - failures) / tries.clip(1)),
            "unreachable": self.unreachable[arms],
            "longest_gap": ledger.longest_gaps(rows) if self._own_gaps is None else self._own_gaps[arms],
            "assumed": own[:, ledger.ASSUMED],
            "failed_in_a_row": streaks,
            "last_activated": _where(last_activated >= 0, last_activated),
            "due_by": _where(deadlines < NEVER, latest + deadlines),
            "steps_violated": own[:, ledger.STEPS_VIOLATED],
        }
        return self._roster_columns(arms) | {name: array.tolist() for name, array in arrays.items()}

    def entries(self, arms: Ints) -> list[RosterEntry]:
        columns = self._roster_columns(arms)
        if self.setup.features.shape[1]:
            columns["features"] = list(map(self.roster.features.of_arm, self.setup.features[arms]))
        return cast(list[RosterEntry], _records(columns))

    def rows(self, arms: Ints) -> list[ArmStanding]:
        return cast(list[ArmStanding], _records(self.columns(arms)))

    def feature_labels(self, feature: str) -> tuple[Ints, list[str | None]]:
        """Each arm's value as a number, and the values in words. Number 0 is none, as for a class."""
        table = self.roster.features.table
        if feature not in table:
            hint = f"The features are {some_of(list(table))}." if table else "The arms have no features."
            raise Invalid(
                Said(
                    f"by: there is no feature {quoted(feature)}. {hint} Groups and classes are always given.",
                    "no_such_page",
                )
            )
        place, (kind, known) = list(table).index(feature), table[feature]
        labels, features = np.zeros(len(self.enrolled), np.int64), self.setup.features
        if place >= features.shape[1]:  # It came after the period.
            return labels, [None]
        has_one = ~np.isnan(features[:, place])
        values, numbers = np.unique(features[has_one, place], return_inverse=True)
        labels[has_one] = numbers + 1
        words = [exact(value) if kind == "a number" else known[int(value)] for value in values.tolist()]
        return labels, [None, *(word if isinstance(word, str) else str(word).lower() for word in words)]

    def groups(self, most: int, by: Sequence[str] = ()) -> list[GroupTotals]:
        books = (self.ledger, self.verdict.statuses, self.counts, self.earnings)
        rows = group_rows(self.roster, self.setup.columns, books, most)
        for feature in self.features_among(by):
            labels, names = self.feature_labels(feature)
            rows += label_rows(feature, names, totals.by_label(*books, labels, len(names)), most)
        return named_groups(rows)

    def features_among(self, by: Sequence[str]) -> list[str]:
        return [
            name for name in dict.fromkeys(by) if name in self.roster.features.table or name not in self.roster.labels
        ]


def _records(columns: dict[str, list[Any]]) -> list[dict[str, Any]]:
    return [dict(zip(columns, values, strict=True)) for values in zip(*columns.values(), strict=True)]
