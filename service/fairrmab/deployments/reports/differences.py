"""The values before and after a change. They are worked out from the log, so an erasure leaves none of them behind."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from fairrmab.arm_fields import ARM_FIELDS
from fairrmab.deployments.log import codec
from fairrmab.deployments.log.events import Changed, Enrolled, Erased, Retired
from fairrmab.deployments.log.reading import Log, steps_per_read
from fairrmab.deployments.standing.standing import Standing
from fairrmab.deployments.state.settings import changed_rules, shown_rules
from fairrmab.engine.arm_columns import Columns, default_columns, is_set
from fairrmab.engine.arrays import AnyArray, Ints
from fairrmab.engine.record.row import Row

MOST_ARMS = 1000  # in one change
Values = dict[str, Any]
Difference = tuple[Values | None, Values | None]


def rows_around(log: Log, revision: int, step: int) -> tuple[Row, Row]:
    """A step's row before and after a report on it. Format 0002 kept nothing of a step that was taken back."""
    views = (replace(log, head=log.head._replace(revision=at)) for at in (revision - 1, revision))
    before, after = ([one.row for one in view.steps(range(step, step + 1))] or [Row.blank(step)] for view in views)
    return before[0], after[0]


def _differ(first: AnyArray, second: AnyArray) -> AnyArray:
    return np.asarray((first != second) & ~(np.isnan(first) & np.isnan(second)))


def changed_cells(before: Row, after: Row) -> dict[str, Ints]:
    pairs: dict[str, tuple[AnyArray, AnyArray]] = {
        "activated": (before.actions, after.actions),
        "rewards": (before.all_rewards, after.all_rewards),
        "states": (before.states, after.states),
    }
    return {field: arms for field, pair in pairs.items() if len(arms := _differ(*pair).nonzero()[0])}


def of_a_report(log: Log, standing: Standing, revision: int, step: int) -> Difference:
    """By field and then by arm."""
    rows, labels = rows_around(log, revision, step), [*standing.settings.states, None]

    def shown(row: Row) -> Values:
        values: dict[str, Callable[[int], Any]] = {
            "activated": lambda arm: bool(row.actions[arm]),
            "rewards": lambda arm: (
                None if row.rewards is None or np.isnan(row.rewards[arm]) else row.rewards[arm].item()
            ),
            "states": lambda arm: labels[row.states[arm]],
        }
        cells = changed_cells(*rows).items()
        return {
            field: {standing.roster.ids[arm]: values[field](arm) for arm in arms[:MOST_ARMS]} for field, arms in cells
        }

    return shown(rows[0]), shown(rows[1])


class _Course:
    """A deployment's settings and the fields of its arms, as one event after another changes them."""

    def __init__(self, log: Log, standing: Standing) -> None:
        self.roster, key = standing.roster, log.head.deployment
        self.rules, self.budget = codec.read_settings(log.journal.creation(key)).rules, log.journal.first_budget(key)
        self.columns = default_columns(n_arms := len(standing.enrolled)) | {"retired": np.zeros(n_arms, np.bool_)}
        self.n_arms = 0

    def shown(self) -> Values:
        return {"budget": self.budget} | shown_rules(self.rules)

    def _value(self, field: str, arm: int, columns: Columns) -> Any:
        value = columns[field][arm]
        if field in self.roster.labels:
            return None if arm in self.roster.erased else self.roster.labels[field][value]
        if field == "retired" or is_set(field, value):
            return value.item()
        return self.rules.min_share if field == "min_share" else None

    def _of_arms(self, before: Columns, known: int) -> Difference:
        """A newcomer has no values before. Features are left out, since they are personal."""
        differing = {field: _differ(before[field], self.columns[field]) for field in before}
        changed = np.logical_or.reduce(list(differing.values()))
        changed[known : self.n_arms] = True
        old, new = {}, {}
        for arm in changed.nonzero()[0][:MOST_ARMS].tolist():
            fields = [f for f in (*ARM_FIELDS, "retired") if differing[f][arm] or (arm >= known and f == "min_share")]
            new[self.roster.ids[arm]] = {field: self._value(field, arm, self.columns) for field in fields}
            if arm < known:
                old[self.roster.ids[arm]] = {field: self._value(field, arm, before) for field in fields}
        return old, new

    def take(self, event: Changed | Enrolled | Retired | Erased, telling: bool) -> Difference:
        if isinstance(event, Changed):
            old, self.budget, self.rules = self.shown(), event.budget, changed_rules(self.rules, event.rules)
            new = {name: value for name, value in self.shown().items() if value != old[name]}
            return {name: old[name] for name in new}, new
        before, known = {field: column.copy() for field, column in self.columns.items() if telling}, self.n_arms
        if isinstance(event, Enrolled):
            self.n_arms += len(event.new_ids)
            for field, values in {**event.columns, "retired": False}.items():
                self.columns[field][event.arms] = values
            self.columns["retired"][[] if event.retired is None else event.retired] = True
        else:
            self.columns["retired"][event.arms if isinstance(event, Retired) else event.arm] = True
        return self._of_arms(before, known) if telling else (None, None)


def of_settings(log: Log, standing: Standing, wanted: Collection[int]) -> Iterator[tuple[int, Difference]]:
    """By revision. Those of arms are by arm and then by field."""
    settings, kinds = _Course(log, standing), (Changed, Enrolled, Retired, Erased)
    headings = log.journal.headings(log.head.deployment, codec.stored_kinds(kinds), range(max(wanted, default=0) + 1))
    revisions = [heading.revision for heading in headings]
    for start in range(0, len(revisions), batch := steps_per_read(len(standing.enrolled))):
        part = revisions[start : start + batch]
        for revision, event in log.between(range(part[0], part[-1] + 1), *kinds):
            difference = settings.take(event, revision in wanted)  # type: ignore[arg-type]
            if revision in wanted:
                yield revision, difference


def at_creation(log: Log, standing: Standing) -> Difference:
    return None, _Course(log, standing).shown()
