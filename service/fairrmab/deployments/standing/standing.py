"""How each arm of a deployment stands: its calls, its waits, and whether its promises are kept.

A `Standing` is a frozen copy of the ledger, so readers can use it while the next step is being decided. Its counts run
from the first step, unless it has been narrowed to a period.
"""

import copy
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np

from fairrmab.arm_fields import ARM_FIELDS
from fairrmab.contract.answers import ArmStanding, ComplianceSummary, GroupTotals, Notice, PeriodSpan, RosterEntry
from fairrmab.deployments.standing.lives import life_columns
from fairrmab.deployments.standing.summary import compliance_summary, group_rows, label_rows, named_groups, summary_of
from fairrmab.deployments.state.deployment import Deployment
from fairrmab.deployments.state.features import NUMERIC
from fairrmab.deployments.state.progress import Slip
from fairrmab.engine.arm_columns import is_set
from fairrmab.engine.arrays import AnyArray, Floats, Ints, Mask, padded
from fairrmab.engine.floors import ledger, totals
from fairrmab.engine.floors.group_books import COUNTED
from fairrmab.engine.floors.limits import NEVER, next_deadlines
from fairrmab.engine.floors.turns import turns_of
from fairrmab.engine.floors.verdict import STATUS_NAMES, verdict_name, verdict_on
from fairrmab.errors import Invalid
from fairrmab.wording.message import Message
from fairrmab.wording.words import Words, exact

NOT_ANSWERING = 2  # failed calls in a row
_PLACES_SHOWN = 9
# Imports and erasures change what was learned after the event, and the last three are about today.
_NOT_OF_A_PERIOD = ("stray_reward", "feature_left_out", "no_list", "off_rhythm", "no_caller")


class OpeningTotals(NamedTuple):
    """As they were before a period."""

    ledger: Ints
    earnings: Floats
    total_reward: float
    group_sums: Floats
    steps_missed: int


def _none_unless(known: Mask, values: AnyArray) -> AnyArray:
    return np.where(known, values.astype(object), cast(Any, None))


def _as_dicts(columns: dict[str, list[Any]]) -> list[dict[str, Any]]:
    return [dict(zip(columns, values, strict=True)) for values in zip(*columns.values(), strict=True)]


def _value_text(value: str | bool) -> str:
    return value if isinstance(value, str) else str(value).lower()


class Standing:
    def __init__(self, deployment: Deployment, expects_outcomes: bool = False) -> None:
        """A deployment of the past is told whether today's `expects_outcomes`."""
        self.expects_outcomes = expects_outcomes or deployment.expects_outcomes
        self.head = deployment.head
        self.settings = deployment.settings
        self.roster = deployment.roster
        self.mappings = deployment.mappings
        self.terms = deployment.terms
        self.preferences = deployment.preferences
        self.setup = deployment.setup
        self.enrolled = self.setup.enrolled
        self.timeline = deployment.timeline
        self.progress = deployment.progress
        self.retired_by_name = deployment.retired_by_name
        self.present_step = deployment.present_step
        self.unstored = range(0)  # its last steps, where those ended without a list and nothing was written since
        self.unstored_events: Sequence[Any] = ()  # for those, once a reader of the log has needed them
        self.later: dict[int, Standing] = {}  # as of a later period, by its step

        record = deployment.record.as_reported()
        self.ledger = record.ledger.copy()
        self.earnings_so_far = record.earnings.copy()
        self.holdout_totals = copy.deepcopy(record.holdout_totals) if self.setup.holdout else record.holdout_totals
        self.unreachable = record.unreachable
        self._reach = record.reach
        self.verdict = verdict_on(self.ledger, self.enrolled)
        self.summary = summary_of(deployment, record, self.verdict, self.expects_outcomes)
        self._group_books = record.books_after_moves()

        plan = deployment.learner.plan
        self.slip = plan.slip if plan else 0.0
        self.stage_effect = plan.stage_effect if plan else np.empty(0)
        self.wear = plan.wear if plan and plan.wear_is_plain else np.empty(0)

        self.counts = self.ledger  # or what a period added to it
        self.earnings = self.earnings_so_far  # likewise
        self._opening: OpeningTotals | None = None
        self.period: PeriodSpan | None = None
        self._longest_gaps_in_period: Ints | None = None

    @cached_property
    def words(self) -> Words:
        calendar = self.timeline.calendar
        return Words.of(self.preferences, calendar.every if calendar else None)

    @cached_property
    def yet_to_join(self) -> Mask:
        return self.setup.on_roster & ~self.enrolled & ~self.timeline.has_joined(self.present_step, len(self.enrolled))

    @cached_property
    def has_left(self) -> Mask:
        return ~self.enrolled & ~self.yet_to_join

    @cached_property
    def not_answering(self) -> Mask:
        return np.asarray(self.enrolled & (self.unreachable | (self.ledger[:, ledger.STREAK] >= NOT_ANSWERING)))

    def group_sums(self) -> Floats:
        """As `totals.by_label` gives them, with each call in the group of its time."""
        books = (self.ledger, self.verdict.statuses, self.ledger, self.earnings_so_far)
        sums = totals.by_label(*books, self.setup.columns["group"], len(self.roster.labels["group"]))
        sums = self._group_books.corrected(sums)
        if self._opening is not None:
            opening = self._opening.group_sums
            sums[: len(opening), COUNTED] -= opening[:, COUNTED]
        return sums

    def narrow_to(self, period: PeriodSpan, opening: OpeningTotals, longest_gaps: Ints, now: "Standing") -> None:
        """Makes the counts those of a period that ends here. The statuses stay, and the names are those of `now`."""
        n_arms = len(self.ledger)
        self.period = period
        self._opening = opening
        self.counts = self.ledger - padded(opening.ledger, n_arms)
        self.earnings = self.earnings - padded(opening.earnings, n_arms)
        self.summary = self.summary._replace(total_reward=self.summary.total_reward - opening.total_reward)
        self._longest_gaps_in_period = longest_gaps
        self.roster = now.roster
        self.preferences = now.preferences
        self.timeline = now.timeline

    def figures(self) -> ComplianceSummary:
        figures = compliance_summary(self.settings.id, self.summary)
        if self.period is not None and self._opening is not None:
            figures["steps_missed"] -= self._opening.steps_missed
            figures["assumed"] = int(self.counts[:, ledger.ASSUMED].sum())
            figures["n_ever_violated"] = int(np.count_nonzero(self.ever_violated))
            figures["n_unconfirmed"] = int(np.count_nonzero(self.ever_unconfirmed))
            figures["verdict"] = verdict_name(figures["n_ever_violated"], figures["n_unconfirmed"])
            figures["warnings"] = [one for one in figures["warnings"] if one["code"] not in _NOT_OF_A_PERIOD]
            if slips := self.slips():
                figures["warnings"].append(
                    Notice(code="off_rhythm", detail=Message("off_rhythm", slips=slips, stopped=None))
                )
        return figures

    def slips(self) -> list[Slip]:
        """The steps of its period that came off their rhythm."""
        assert self.period is not None
        calendar = self.timeline.calendar
        only_counted = range(self.period["from"], calendar.first_step if calendar else self.summary.steps)
        return [slip for slip in self.progress.slips if slip.step in only_counted]

    @property
    def ever_violated(self) -> Mask:
        """After any step, or any of the period."""
        return np.asarray(self.counts[:, ledger.STEPS_VIOLATED] > 0)

    @property
    def ever_unconfirmed(self) -> Mask:
        """Those that never were violated, and would have been if no assumed call had been made."""
        return np.asarray((self.counts[:, ledger.STEPS_IN_DOUBT] > 0) & ~self.ever_violated & self.expects_outcomes)

    @cached_property
    def worst_first(self) -> Ints:
        """All arms: by status, then by the wait of those who are over a gap, then by the lag behind the floor."""
        waits = np.where(self.verdict.over_gap, self.waited, 0)
        return np.asarray(np.lexsort((-ledger.lags(self.ledger), -waits, -self.verdict.statuses)))

    @cached_property
    def shares(self) -> Floats:
        return self.counts[:, ledger.ACTIVATIONS] / np.maximum(self.counts[:, ledger.AVAILABLE_STEPS], 1)

    @cached_property
    def waited(self) -> Ints:
        """Available steps since each arm's last activation. Advice that is yet to be reported on ends no wait."""
        return np.asarray(self.ledger[:, ledger.GAP] - ledger.awaiting_report(self.ledger))

    @cached_property
    def advice_deadlines(self) -> Ints:
        """In so many steps at the latest, each arm is guaranteed advice."""
        deadlines = next_deadlines(self.ledger, self.setup.layout.limits.max_gap)[0]
        return np.where(self.enrolled, deadlines, NEVER)

    @cached_property
    def deadlines(self) -> Ints:
        """In so many steps at the latest, each arm is to be reached. Once it is given up, that is only its advice."""
        if self.settings.is_published:
            return self.advice_deadlines
        limits = self.setup.layout.limits
        reach = None if self._reach is None else self._reach.mean
        turns = turns_of(self.ledger, self.enrolled, limits, reach, self.unreachable, self.setup.rules.retries)
        return np.minimum(self.advice_deadlines, turns.deadlines)

    def matching(self, text: str) -> Mask:
        """The arms whose id, class or group contains the text."""
        text = text.casefold()
        ids = self.roster.ids[: len(self.enrolled)]
        matching = np.array([text in name.casefold() for name in ids], np.bool_)
        for field, labels in self.roster.labels.items():
            label_matches = np.array([text in (label or "").casefold() for label in labels])
            matching |= label_matches[self._shown_labels(field)]
        return matching

    def _shown_labels(self, field: str) -> Ints:
        return self.roster.shown_labels(self.setup.columns[field])

    def _field_values(self, name: str, arms: Ints) -> list[Any]:
        if name in self.roster.labels:
            labels = self.roster.labels[name]
            return [labels[number] for number in self._shown_labels(name)[arms].tolist()]
        column = self.setup.min_share if name == "min_share" else self.setup.columns[name]
        values = column[arms]
        return list(_none_unless(is_set(name, values), values))

    def _roster_columns(self, arms: Ints) -> dict[str, list[Any]]:
        fields = {name: self._field_values(name, arms) for name in ARM_FIELDS}
        return {
            "id": self.roster.names(arms),
            **fields,
            "retired": self.has_left[arms].tolist(),
            "holdout": self.setup.on_rota[arms].tolist(),
        }

    def columns(self, arms: Ints) -> dict[str, list[Any]]:
        """The fields of `ArmStanding`, each as a list for these arms."""
        entries = self.ledger[arms]
        counts = self.counts[arms]
        status_names = np.array(STATUS_NAMES, object)
        tries, failures, failed_in_a_row = ledger.tries_failures_streaks(entries)
        if not self.expects_outcomes:
            tries = entries[:, ledger.TRIES]
        latest_step = self.summary.steps - 1
        last_activated = np.where(ledger.awaiting_report(entries), latest_step, entries[:, ledger.RESTS_FROM] - 1)
        deadlines = self.advice_deadlines[arms]
        if self._longest_gaps_in_period is None:
            longest_gaps = ledger.longest_gaps(entries)
        else:
            longest_gaps = self._longest_gaps_in_period[arms]
        arrays: dict[str, AnyArray] = {
            "activations": counts[:, ledger.ACTIVATIONS],
            "entitled": ledger.entitled(counts).round(_PLACES_SHOWN),
            "share": self.shares[arms],
            "shortfall": np.maximum(ledger.lags(entries), 0).round(_PLACES_SHOWN),
            "status": status_names[self.verdict.statuses[arms]],
            "steps_available": counts[:, ledger.AVAILABLE_STEPS],
            "advised": counts[:, ledger.ADVISED],
            "advised_shortfall": np.maximum(ledger.lags(entries, ledger.CREDIT), 0).round(_PLACES_SHOWN),
            "advised_status": status_names[self.verdict.advised_statuses[arms]],
            "reach": _none_unless(tries > 0, (tries - failures) / tries.clip(min=1)),
            "unreachable": self.unreachable[arms],
            "longest_gap": longest_gaps,
            "assumed": counts[:, ledger.ASSUMED],
            "failed_in_a_row": failed_in_a_row,
            "last_activated": _none_unless(last_activated >= 0, last_activated),
            "due_by": _none_unless(deadlines < NEVER, latest_step + deadlines),
            "steps_violated": counts[:, ledger.STEPS_VIOLATED],
        }
        return self._roster_columns(arms) | {name: array.tolist() for name, array in arrays.items()}

    def entries(self, arms: Ints) -> list[RosterEntry]:
        columns = self._roster_columns(arms) | life_columns(self.timeline, self.roster, arms)
        if self.setup.features.shape[1]:
            columns["features"] = [self.roster.features.of_arm(numbers) for numbers in self.setup.features[arms]]
        return cast(list[RosterEntry], _as_dicts(columns))

    def rows(self, arms: Ints) -> list[ArmStanding]:
        return cast(list[ArmStanding], _as_dicts(self.columns(arms)))

    def feature_labels(self, feature: str) -> tuple[Ints, list[str | None]]:
        """Each arm's value as a number, and the values in words. Number 0 is none, as for a class."""
        table = self.roster.features.table
        if feature not in table:
            raise Invalid(Message("totals_by_unknown_feature", name=feature, known=list(table)))
        place = list(table).index(feature)
        labels = np.zeros(len(self.enrolled), np.int64)
        if place >= self.setup.features.shape[1]:  # It came after the period.
            return labels, [None]
        column = self.setup.features[:, place]
        has_one = ~np.isnan(column)
        distinct, numbers = np.unique(column[has_one], return_inverse=True)
        labels[has_one] = numbers + 1
        feature_type, values = table[feature]
        if feature_type == NUMERIC:
            names = [exact(number) for number in distinct.tolist()]
        else:
            names = [_value_text(values[int(number)]) for number in distinct.tolist()]
        return labels, [None, *names]

    def groups(self, most: int, by: Sequence[str] = ()) -> list[GroupTotals]:
        """The totals by group, by class and by each feature in `by`, for at most `most` labels of each."""
        per_arm = (self.ledger, self.verdict.statuses, self.counts, self.earnings)
        found = group_rows(self.roster, self.setup.columns, per_arm, self.group_sums(), most)
        for feature in self.features_among(by):
            labels, names = self.feature_labels(feature)
            found += label_rows(feature, names, totals.by_label(*per_arm, labels, len(names)), most)
        return named_groups(found)

    def features_among(self, by: Sequence[str]) -> list[str]:
        """Each name once. "group" and "class" are always given, so they stay only where a feature has that name."""
        features = self.roster.features.table
        return [name for name in dict.fromkeys(by) if name in features or name not in self.roster.labels]
