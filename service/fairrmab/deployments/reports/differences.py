"""What a change replaced: the values before it and after it, for the list of changes.

They are worked out from the log and never stored, so an erasure leaves none of them behind.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from fairrmab.arm_fields import ARM_FIELDS
from fairrmab.deployments.log import codec
from fairrmab.deployments.log.events import Changed, Dated, Enrolled, Erased, Retired, Scheduled
from fairrmab.deployments.log.reading import Log, steps_per_read
from fairrmab.deployments.standing.lives import life_columns
from fairrmab.deployments.standing.standing import Standing
from fairrmab.deployments.state.settings import changed_rules, shown_rules
from fairrmab.deployments.state.timeline import Timeline
from fairrmab.engine.arm_columns import Columns, default_columns, is_set
from fairrmab.engine.arrays import AnyArray, Ints, Mask
from fairrmab.engine.floors.ledger import REACHED, UNKNOWN
from fairrmab.engine.record.row import Row

MOST_ARMS = 1000  # in one change
Values = dict[str, Any]
_SettingsEvent = Changed | Enrolled | Retired | Erased | Scheduled | Dated
_SETTINGS_EVENTS = (Changed, Enrolled, Retired, Erased, Scheduled, Dated)


class Difference(NamedTuple):
    before: Values | None
    after: Values | None


def _row_at(log: Log, revision: int, step: int) -> Row:
    found = replace(log, head=log.head._replace(revision=revision), pending=()).steps(range(step, step + 1))
    if not found:  # The log may have nothing left of a step that was taken back.
        return Row.blank(step)
    return found[0].row


def rows_around(log: Log, revision: int, step: int) -> tuple[Row, Row]:
    """A step's row before and after the report on it that has this revision."""
    return _row_at(log, revision - 1, step), _row_at(log, revision, step)


def _differ(first: AnyArray, second: AnyArray) -> Mask:
    both_unknown = np.isnan(first) & np.isnan(second)
    return np.asarray((first != second) & ~both_unknown)


def changed_cells(before: Row, after: Row) -> dict[str, Ints]:
    """By field, the arms for which the rows differ. `outcomes` has the calls that are only assumed again."""
    differing = {
        "activated": _differ(before.actions, after.actions),
        "outcomes": (before.all_outcomes == REACHED) & (after.all_outcomes == UNKNOWN) & (after.actions > 0),
        "rewards": _differ(before.all_rewards, after.all_rewards),
        "states": _differ(before.states, after.states),
    }
    return {field: np.flatnonzero(differs) for field, differs in differing.items() if differs.any()}


def _cells_by_id(standing: Standing, row: Row, field: str, arms: Ints) -> Values:
    values: list[Any]
    if field == "activated":
        values = [bool(action) for action in row.actions[arms].tolist()]
    elif field == "outcomes":
        values = [None if outcome == UNKNOWN else outcome == REACHED for outcome in row.all_outcomes[arms].tolist()]
    elif field == "rewards":
        values = [None if np.isnan(reward) else reward for reward in row.all_rewards[arms].tolist()]
    else:
        values = [standing.settings.state_label(code) for code in row.states[arms].tolist()]
    return dict(zip(standing.roster.names(arms), values, strict=True))


def of_a_report(log: Log, standing: Standing, revision: int, step: int) -> Difference:
    """By field and then by arm, as in `{"activated": {"p1": True}}`."""
    before, after = rows_around(log, revision, step)
    changed = changed_cells(before, after)

    def shown(row: Row) -> Values:
        return {field: _cells_by_id(standing, row, field, arms[:MOST_ARMS]) for field, arms in changed.items()}

    return Difference(shown(before), shown(after))


class _SettingsReplay:
    """A deployment's rules and the fields of its arms, from its creation on, as one event after another sets them."""

    def __init__(self, log: Log, standing: Standing) -> None:
        self.roster = standing.roster
        self.rules = codec.read_settings(log.journal.creation(log.head.deployment)).rules
        self.budget = log.journal.first_budget(log.head.deployment)
        n_arms_today = len(standing.enrolled)
        self.columns = default_columns(n_arms_today) | {"retired": np.zeros(n_arms_today, np.bool_)}
        self.n_arms = 0  # that have joined so far
        self.timeline = Timeline()

    def settings(self) -> Values:
        calendar = self.timeline.calendar
        return {"budget": self.budget} | shown_rules(self.rules) | {"calendar": calendar.shown() if calendar else None}

    def apply(self, event: _SettingsEvent) -> None:
        retired = self.columns["retired"]
        match event:
            case Changed():
                self.budget = event.budget
                self.rules = changed_rules(self.rules, event.rules)
            case Enrolled():
                self.n_arms += len(event.new_ids)
                for field, values in event.columns.items():
                    self.columns[field][event.arms] = values
                retired[event.arms] = False
                if event.retired is not None:
                    retired[event.retired] = True
            case Scheduled() | Dated():
                self.timeline = event.told_to(self.timeline)
            case Retired():
                retired[event.arms] = True
            case Erased():
                retired[event.arm] = True

    def apply_and_compare(self, events: Sequence[_SettingsEvent]) -> Difference:
        """Those that were stored together. The last says whether the change is of the rules or of arms."""
        old_settings, old_timeline, n_arms_before = self.settings(), self.timeline, self.n_arms
        old_columns = {field: column.copy() for field, column in self.columns.items()}
        for event in events:
            self.apply(event)
        last = events[-1]
        if isinstance(last, Changed | Scheduled):
            new = {name: value for name, value in self.settings().items() if value != old_settings[name]}
            return Difference({name: old_settings[name] for name in new}, new)
        old, new = self._of_arms(old_columns, n_arms_before)
        if isinstance(last, Dated):
            self._add_lives(old, new, old_timeline, last.arms[:MOST_ARMS], n_arms_before)
        return Difference(old, new)

    def _add_lives(self, old: Values, new: Values, old_timeline: Timeline, arms: Ints, n_arms_before: int) -> None:
        before, after = (life_columns(timeline, self.roster, arms) for timeline in (old_timeline, self.timeline))
        for field in after:
            for arm, old_value, new_value in zip(arms.tolist(), before[field], after[field], strict=True):
                if old_value != new_value:
                    new.setdefault(self.roster.ids[arm], {})[field] = new_value
                    if arm < n_arms_before:
                        old.setdefault(self.roster.ids[arm], {})[field] = old_value

    def _of_arms(self, old_columns: Columns, n_arms_before: int) -> tuple[Values, Values]:
        """A newcomer has no values before, and always shows its floor. Features are personal, so they are left out."""
        differs = {field: _differ(old_columns[field], self.columns[field]) for field in old_columns}
        differs["min_share"][n_arms_before : self.n_arms] = True
        changed = np.logical_or.reduce(list(differs.values()))
        old = {}
        new = {}
        for arm in np.flatnonzero(changed)[:MOST_ARMS].tolist():
            name = self.roster.ids[arm]
            fields = [field for field in (*ARM_FIELDS, "retired") if differs[field][arm]]
            new[name] = {field: self._value(self.columns, field, arm) for field in fields}
            if arm < n_arms_before:
                old[name] = {field: self._value(old_columns, field, arm) for field in fields}
        return old, new

    def _value(self, columns: Columns, field: str, arm: int) -> Any:
        value = columns[field][arm]
        if field in self.roster.labels:
            return None if arm in self.roster.erased else self.roster.labels[field][value]
        if field == "retired" or is_set(field, value):
            return value.item()
        return self.rules.min_share if field == "min_share" else None


def _comes_before(event: _SettingsEvent, next_kind: str | None) -> bool:
    """A roster's dates are stored right after it, and new rules right after a calendar."""
    return next_kind == {Enrolled: codec.KIND_OF[Dated], Scheduled: codec.KIND_OF[Changed]}.get(type(event), "")


def of_settings(log: Log, standing: Standing, wanted: Collection[int]) -> Iterator[tuple[int, Difference]]:
    """For the `wanted` revisions that change rules or arms. Those of arms are by arm and then by field."""
    replay = _SettingsReplay(log, standing)
    up_to_last = range(max(wanted, default=0) + 1)
    headings = log.journal.headings(log.head.deployment, codec.stored_kinds(_SETTINGS_EVENTS), up_to_last)
    kind_at = {heading.revision: heading.kind for heading in headings}
    batch = steps_per_read(len(standing.enrolled))
    ahead: list[_SettingsEvent] = []  # of the same change as the next event
    for start in range(0, len(headings), batch):
        part = headings[start : start + batch]
        for revision, event in log.between(range(part[0].revision, part[-1].revision + 1), *_SETTINGS_EVENTS):
            assert isinstance(event, _SETTINGS_EVENTS)
            if revision in wanted:
                yield revision, replay.apply_and_compare([*ahead, event])
                ahead = []
            elif revision + 1 in wanted and _comes_before(event, kind_at.get(revision + 1)):
                ahead = [event]
            else:
                replay.apply(event)


def at_creation(log: Log, standing: Standing) -> Difference:
    replay = _SettingsReplay(log, standing)
    for _, event in log.between(range(1, 2), Scheduled):  # A calendar that it was made with comes first.
        replay.apply(event)
    return Difference(None, replay.settings())
