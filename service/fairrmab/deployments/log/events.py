"""Everything that can happen to a deployment. The log is a sequence of these, and `codec.py` says how each is stored.

Some change the deployment when they are applied, such as `Enrolled`. The others make or amend a step's row.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from fairrmab.deployments.state.calendar import Calendar
from fairrmab.deployments.state.deployment import Deployment
from fairrmab.deployments.state.features import FeatureTable
from fairrmab.deployments.state.settings import changed_rules
from fairrmab.deployments.state.timeline import Timeline, either
from fairrmab.engine.arm_columns import Columns
from fairrmab.engine.arrays import AnyArray, Codes, Floats, Ints, Mask, mask_of, padded, spread
from fairrmab.engine.estimation.counts import UNOBSERVED
from fairrmab.engine.estimation.trails import Trails
from fairrmab.engine.floors.allocation import FOR_FLOOR, Allocation, StepOptions
from fairrmab.engine.floors.ledger import REACHED, UNKNOWN
from fairrmab.engine.record.evidence import History
from fairrmab.engine.record.row import HAS_A_LIST, CallReport, Observation, Row
from fairrmab.engine.setup import Enrolment, Setup
from fairrmab.files.upload import Mappings


class Event:
    def apply(self, deployment: Deployment) -> None:
        """Nothing, for an event that makes or amends the record's rows: `reading.py` puts those together."""


def _positions(mask: Mask | None) -> Ints | None:
    return None if mask is None else mask.nonzero()[0]


def known_outcomes(outcomes: Codes | None) -> tuple[Ints | None, Codes | None]:
    """The arms that have one, and theirs."""
    if outcomes is None:
        return None, None
    arms = np.flatnonzero(outcomes != UNKNOWN)
    return arms, outcomes[arms]


def _call_report(event: "Decided | Reported", n_arms: int) -> CallReport:
    outcomes = None
    if event.called_arms is not None and event.outcomes is not None:
        outcomes = np.full(n_arms, UNKNOWN, np.int8)
        np.maximum.at(outcomes, event.called_arms, event.outcomes)  # An arm may be named under two ids.
    return CallReport(activated=_positions(event.activated), unnamed=event.unnamed, outcomes=outcomes)


@dataclass
class Decided(Event):
    """A step as it was asked for and answered."""

    step: int
    states: Codes
    observed: Codes | None  # of the step before
    rewarded: Mask  # the arms with a reward for the step before
    rewards: Floats  # theirs, in roster order
    activated: Mask | None  # in the step before, where reported
    unavailable: Mask | None
    budget: int
    usual_budget: int
    activate: Mask
    forced: Mask
    reasons: Codes | None  # None where `forced` tells them all
    replanned: bool
    order: AnyArray  # places among those in `activate`, the most needed first
    reserves: Ints | None
    options: StepOptions
    day: int  # as in `dates.py`
    # As in `CallReport`, for the step before.
    called_arms: Ints | None = None
    outcomes: Codes | None = None  # theirs
    unnamed: Ints | None = None
    reporter: str | None = None  # the name of the key that sent it
    # Where steps without a list came between, its report is of an earlier one, and is stored again as feedback on that.
    reports_on: int | None = None
    listless: int = HAS_A_LIST
    held: Ints | None = None  # arms that were waiting to be called back
    passed_over: int = 0  # states of arms that were not enrolled
    slip: Sequence[int] | None = None  # the fields of a `Slip`
    callers: AnyArray | None = None  # as in `Allocation`
    team: Sequence[tuple[int, str]] = ()  # each caller's number and id at the time

    @classmethod
    def without_a_list(cls, step: int, day: int, listless: int, setup: Setup, held: Ints | None) -> "Decided":
        nobody = np.broadcast_to(False, setup.n_arms)
        return cls(
            step=step,
            states=setup.roster_unseen,
            observed=None,
            rewarded=nobody,
            rewards=np.empty(0),
            activated=None,
            unavailable=None,
            budget=0,
            usual_budget=setup.budget,
            activate=nobody,
            forced=nobody,
            reasons=None,
            replanned=False,
            order=np.arange(0),
            reserves=None,
            options=StepOptions(),
            day=day,
            listless=listless,
            held=held,
        )

    @classmethod
    def of(cls, observation: Observation, row: Row, usual_budget: int) -> "Decided":
        n_arms = len(observation.states)
        allocation = row.allocation
        assert allocation.order is not None
        rewards = np.full(n_arms, np.nan) if observation.rewards is None else observation.rewards
        rewarded = ~np.isnan(rewards)
        called_arms, outcomes = known_outcomes(observation.outcomes)
        return cls(
            step=row.step,
            states=observation.states,
            observed=observation.observed,
            rewarded=rewarded,
            rewards=rewards[rewarded],
            activated=None if observation.activated is None else mask_of(observation.activated, n_arms),
            unavailable=None if observation.unavailable is None else mask_of(observation.unavailable, n_arms),
            budget=row.budget,
            usual_budget=usual_budget,
            activate=mask_of(allocation.activate, n_arms),
            forced=mask_of(allocation.forced, n_arms),
            reasons=allocation.reasons if (allocation.reasons > FOR_FLOOR).any() else None,
            replanned=allocation.replanned,
            order=allocation.order.astype(np.min_scalar_type(len(allocation.order))),
            reserves=allocation.reserves,
            options=observation.options,
            day=row.day,
            called_arms=called_arms,
            outcomes=outcomes,
            unnamed=observation.unnamed,
            callers=None if allocation.callers is None else allocation.callers.astype(np.int32),
        )

    def all_reasons(self) -> Codes:
        return self.forced * np.int8(FOR_FLOOR) if self.reasons is None else self.reasons

    def in_order(self) -> Ints:
        return np.asarray(np.flatnonzero(self.activate)[self.order])

    def with_reserves(self) -> Ints:
        return self.in_order() if self.reserves is None else np.concatenate([self.in_order(), self.reserves])

    def callers_of(self, arms: Ints) -> list[str]:
        assert self.callers is not None
        ids = dict(self.team)
        return [ids[number] for number in self.callers[arms].tolist()]

    def earlier_rewards(self) -> Floats:
        return spread(self.rewarded, self.rewards, len(self.states), np.nan)

    def calls(self) -> CallReport:
        return _call_report(self, len(self.states))

    def said_reached(self) -> Mask | None:
        """In the step before, in either way. None where the request said nothing of calls."""
        outcomes = self.calls().outcomes
        if outcomes is None:
            return self.activated
        reached: Mask = outcomes == REACHED
        return reached if self.activated is None else reached | self.activated

    def row(self) -> Row:
        allocation = Allocation(
            activate=np.flatnonzero(self.activate),
            forced=np.flatnonzero(self.forced),
            reasons=self.all_reasons(),
            order=self.order,
            reserves=self.reserves,
            replanned=self.replanned,
            callers=None if self.callers is None else self.callers.astype(np.int64),
        )
        return Row(
            step=self.step,
            sent=self.states,
            unavailable=either(_positions(self.unavailable), self.held),
            budget=self.budget,
            allocation=allocation,
            day=self.day,
            listless=self.listless,
            states=self.states,
            actions=self.activate.view(np.int8),
        )

    def report(self) -> "Reported":
        """What its request said of the step before."""
        seen_arms = np.arange(0) if self.observed is None else np.flatnonzero(self.observed >= 0)
        return Reported(
            step=self.step - 1 if self.reports_on is None else self.reports_on,
            rewarded_arms=np.flatnonzero(self.rewarded),
            rewards=self.rewards,
            seen_arms=seen_arms,
            states=np.empty(0, np.int8) if self.observed is None else self.observed[seen_arms],
            activated=self.activated,
            called_arms=self.called_arms,
            outcomes=self.outcomes,
            unnamed=self.unnamed,
            reporter=self.reporter,
            with_step=self.step,
        )


@dataclass
class Reported(Event):
    """Cells of a step, late or corrected. NaN and UNOBSERVED take a value away."""

    step: int
    rewarded_arms: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    rewards: Floats = field(default_factory=lambda: np.empty(0))
    seen_arms: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    states: Codes = field(default_factory=lambda: np.empty(0, np.int8))
    # As in `CallReport`.
    activated: Mask | None = None
    called_arms: Ints | None = None
    outcomes: Codes | None = None  # theirs
    unnamed: Ints | None = None
    replaces_outcomes: bool = False  # Otherwise each is a further try.
    reporter: str | None = None  # the name of the key that sent it
    source: int | None = None  # the import that it came with, and goes with
    with_step: int | None = None  # likewise the step whose request it came in
    added_arms: Ints | None = None  # put on the list once it was made
    added_callers: list[str] | None = None  # theirs
    # What it did to a row that had been closed.
    late_rewards: int = 0
    is_a_correction: bool = False

    @property
    def is_empty(self) -> bool:
        has_calls = self.activated is not None or self.called_arms is not None
        return not (has_calls or len(self.rewarded_arms) or len(self.seen_arms))

    @property
    def n_arms(self) -> int:
        """Enough for all that it names."""
        parts = (self.rewarded_arms, self.seen_arms, self.called_arms, self.added_arms)
        named = [arms for arms in parts if arms is not None]
        return 1 + int(np.concatenate(named).max(initial=-1))

    def calls(self, n_arms: int) -> CallReport:
        return _call_report(self, max(n_arms, self.n_arms))

    def for_mains(self, timeline: Timeline) -> "Reported":
        """With what it says of a duplicate said of the main arm."""
        if not len(timeline.duplicates):
            return self
        mains = timeline.mains(max(self.n_arms, 0 if self.activated is None else len(self.activated)))
        report = replace(self, rewarded_arms=mains[self.rewarded_arms], seen_arms=mains[self.seen_arms])
        if self.activated is not None:
            report.activated = mask_of(mains[np.flatnonzero(self.activated)], len(mains))
        if self.called_arms is not None:
            report.called_arms = mains[self.called_arms]
        if self.added_arms is not None:
            report.added_arms = mains[self.added_arms]
        return report

    def written_into(self, row: Row) -> Row:
        n_arms = max(len(row.sent), self.n_arms)
        if self.added_arms is not None:
            row = row.with_reserves(self.added_arms)
        if self.replaces_outcomes and self.called_arms is not None:
            row = row.without_outcomes(self.called_arms)
        rewards = spread(self.rewarded_arms, self.rewards, n_arms, np.nan) if len(self.rewards) else None
        states = spread(self.seen_arms, self.states, n_arms, UNOBSERVED) if len(self.states) else None
        if np.isnan(self.rewards).any() or (self.states < 0).any():
            row = row.without(self.rewarded_arms, self.seen_arms)
        return row.with_report(rewards, states, self.calls(n_arms))

    def apply(self, deployment: Deployment) -> None:
        deployment.record.note_arrival_of_rewards(self.step, self.late_rewards)
        if self.is_a_correction:
            deployment.learner.stale = True


class RewardsAdded(Reported):
    """Only rewards, which fill blanks in a closed row. They are added to the totals, and no step is counted again."""


@dataclass
class TakenBack(Event):
    """All that was said in and about the step before this event no longer counts."""

    step: int


@dataclass
class Withdrawn(Event):
    revision: int  # of the import

    def apply(self, deployment: Deployment) -> None:
        deployment.learner.start_afresh()


@dataclass
class Enrolled(Event):
    new_ids: list[str]
    new_labels: dict[str, list[str]]
    arms: Ints
    columns: Columns
    transitions: Floats | None
    rewards: Floats | None
    features: Floats | None  # all those of the arms, if any were given
    new_features: FeatureTable
    sides: Codes | None = None  # under a holdout
    retired: Ints | None = None  # arms that leave with this, whether it lists them or not
    reset: Ints | None = None  # arms whose failed tries are forgotten

    def apply(self, deployment: Deployment) -> None:
        deployment.roster.extend(self.new_ids, self.new_labels)
        names = deployment.roster.features
        names.extend(self.new_features)
        enrolment = Enrolment(
            arms=self.arms,
            columns=self.columns,
            transitions=self.transitions,
            rewards=self.rewards,
            features=self.features,
            is_text=names.is_text,
            sides=self.sides,
        )
        deployment.learner.enrol(enrolment)
        deployment.follow_names()
        deployment.mark_retired_by_name(self.arms, False)
        if self.retired is not None:
            deployment.learner.retire(self.retired)
            deployment.mark_retired_by_name(np.intersect1d(self.retired, self.arms), True)
        deployment.follow_dates(self.arms)
        if self.reset is not None:
            deployment.record.reset_reach(self.reset)


@dataclass
class Retired(Event):
    arms: Ints

    def apply(self, deployment: Deployment) -> None:
        deployment.learner.retire(self.arms)
        deployment.mark_retired_by_name(self.arms, True)


@dataclass
class Scheduled(Event):
    calendar: dict[str, Any]  # its fields

    def told_to(self, timeline: Timeline) -> Timeline:
        calendar = Calendar(**self.calendar)
        return replace(timeline, calendar=replace(calendar, closed=tuple(calendar.closed)))

    def apply(self, deployment: Deployment) -> None:
        deployment.timeline = self.told_to(deployment.timeline)
        deployment.follow_stays()


@dataclass
class Dated(Event):
    """All that now holds of these arms' lives, as `Timeline` has it. It may reach into the past."""

    arms: Ints
    facts: dict[str, Ints]
    absences: Ints
    reasons: list[str | None]

    def told_to(self, timeline: Timeline) -> Timeline:
        return timeline.telling(self.arms, self.facts, self.absences, self.reasons)

    def apply(self, deployment: Deployment) -> None:
        n_arms = deployment.setup.n_arms
        before = deployment.timeline
        deployment.timeline = self.told_to(before)
        has_the_same_day = before.column("call_back", n_arms) == deployment.timeline.column("call_back", n_arms)
        deployment.call_back_tries = np.where(has_the_same_day, padded(deployment.call_back_tries, n_arms), 0)
        deployment.follow_dates(self.arms)
        deployment.follow_stays()
        has_another_end = (before.column("until", n_arms) != deployment.timeline.column("until", n_arms)).any()
        if has_another_end or before.first_step_changed(deployment.timeline, n_arms) < deployment.record.step:
            deployment.learner.stale = True


@dataclass
class Changed(Event):
    budget: int
    rules: dict[str, Any]  # those that differ, as `plain_rules` gives them
    sides: Codes | None = None  # of all on the roster, where a holdout begins

    def apply(self, deployment: Deployment) -> None:
        rules = changed_rules(deployment.settings.rules, self.rules)
        deployment.settings = replace(deployment.settings, rules=rules)
        deployment.roster.add_groups(rules.groups)
        deployment.learner.change(self.budget, rules, self.sides)
        deployment.follow_names()


@dataclass
class Anticipated(Event):
    """The names and arms that a later event brings, where an arm turns out to have joined before it was added.

    It is never stored. The arms are not on the roster until their own event comes.
    """

    later: Event

    def apply(self, deployment: Deployment) -> None:
        later = self.later
        if isinstance(later, Changed):
            deployment.roster.add_groups(changed_rules(deployment.settings.rules, later.rules).groups)
        if not isinstance(later, Enrolled):
            return
        deployment.roster.extend(later.new_ids, later.new_labels)
        is_new = later.arms >= deployment.setup.n_arms
        newcomers = Enrolment(
            arms=later.arms[is_new],
            columns={name: values[is_new] for name, values in later.columns.items()},
            transitions=None if later.transitions is None else later.transitions[is_new],
            rewards=None if later.rewards is None else later.rewards[is_new],
            sides=np.zeros(is_new.sum(), np.int8) if later.sides is None else later.sides[is_new],
        )
        deployment.learner.enrol(newcomers)
        deployment.learner.retire(newcomers.arms)


@dataclass
class Imported(Event):
    """History rows. One that is not `new` came in an earlier file, and is here for the transition that it now has."""

    series: str
    dated: bool  # whether steps are seconds since 1970
    step_length: int  # in the steps' own unit; 0 while no arm has two dates
    new: Mask
    arms: Ints
    steps: Ints
    states: Codes
    actions: Codes
    rewards: Floats
    next_states: Codes
    ages: Ints | None  # see `History`
    series_number: int
    # The file itself, so that it can be read again once an earlier one is withdrawn.
    own: dict[str, AnyArray]  # its rows; empty where they are the `new` ones
    asked_length: int  # of a step, or 0
    digest: str  # of its rows
    # Rows that were of the deployment's own steps, and filled blanks there. Those are stored as reports.
    filled_steps: Sequence[int] = ()
    filled_rows: int = 0
    name: str = ""
    trails: dict[str, AnyArray] = field(default_factory=dict)  # of the whole series, by the fields of `Trails`

    @property
    def n_transitions(self) -> int:
        return int(((self.states >= 0) & (self.next_states >= 0)).sum())

    def apply(self, deployment: Deployment) -> None:
        if not self.new.any():
            return
        history = History(
            arms=self.arms,
            steps=self.steps,
            states=self.states,
            actions=self.actions,
            rewards=np.where(self.new, self.rewards, np.nan),
            next_states=self.next_states,
            ages=self.ages,
            trails=Trails(**self.trails) if self.trails else None,
            series=self.series_number,
        )
        deployment.learner.learn_history(history)


@dataclass
class Remembered(Event):
    """How one kind of file is to be read from now on."""

    file_kind: str
    columns: dict[str, str]
    values: dict[str, dict[str, str]]
    step: int | None  # of the sheet that it came with
    ignored: Sequence[str] = ()

    def apply(self, deployment: Deployment) -> None:
        deployment.mappings = deployment.mappings | {self.file_kind: Mappings(self.columns, self.values, self.ignored)}


@dataclass
class Preferred(Event):
    """What the pages are to remember, such as the programme's nouns. It bears on no decision."""

    values: dict[str, Any]

    def apply(self, deployment: Deployment) -> None:
        deployment.preferences = deployment.preferences | self.values


@dataclass
class Erased(Event):
    arm: int
    digest: str | None = None  # of its id, as `Settings.digest_of` makes it

    def apply(self, deployment: Deployment) -> None:
        deployment.roster.erased.append(self.arm)
        if self.digest:
            deployment.roster.erased_by_digest[self.digest] = self.arm
        deployment.learner.retire(np.array([self.arm]))
