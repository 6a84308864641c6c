"""What the user has set up: the rules, the budget and the arms.

The engine knows an arm by its position in the arrays, which it keeps for ever, also once it is retired.
"""

from collections import Counter
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fairrmab.engine.arm_columns import Columns, default_columns, grown_columns, is_set
from fairrmab.engine.arrays import AnyArray, Codes, Floats, Ints, Mask, padded
from fairrmab.engine.estimation.counts import NOT_ENROLLED, UNOBSERVED
from fairrmab.engine.estimation.features import Terms, is_id_like, terms_of
from fairrmab.engine.floors.limits import NEVER, Limits
from fairrmab.engine.floors.pools import Layout
from fairrmab.engine.floors.team.crews import Team, ValueNames
from fairrmab.engine.holdout.sides import ROTA, Holdout, strata_of
from fairrmab.engine.rules import Rules


class Enrolment(NamedTuple):
    """Arms to add or update. Positions past the present roster are new, and must continue it without a gap."""

    arms: Ints
    columns: Columns  # A field that is left out keeps its value.
    transitions: Floats | None = None
    rewards: Floats | None = None
    features: Floats | None = None  # every feature, the new ones last [arm, feature]
    is_text: Mask | None = None
    sides: Codes | None = None  # under a holdout; drawn where None


class PromiseCount(NamedTuple):
    """How many enrolled arms have this floor and this `max_gap`."""

    n_arms: int
    min_share: float
    max_gap: int


def _with_values(array: AnyArray, n_arms: int, arms: Ints, values: AnyArray | bool | None) -> AnyArray:
    """A copy for `n_arms` arms with the values at these positions, or the array itself if there are none."""
    if values is None:
        return array
    array = padded(array, n_arms) if len(array) < n_arms else array.copy()
    array[arms] = values
    return array


@dataclass(frozen=True)
class Setup:
    """Every change makes a new one, so readers may share it, and what is derived from it is worked out once."""

    rules: Rules
    budget: int
    columns: Columns
    on_roster: Mask  # not retired
    enrolled: Mask  # those who take part in this step: all on the roster, unless dates say otherwise
    features: Floats  # NaN where one is missing; text is numbered from 0 [arm, feature]
    is_text: Mask  # [feature]
    # The model, where it is given and not learned; else empty.
    known_transitions: Floats
    known_rewards: Floats
    holdout: Holdout | None = None  # the one that is running, or the last that ran
    value_names: ValueNames = field(default_factory=ValueNames)  # where there are callers, who name what they serve

    @classmethod
    def empty(cls, rules: Rules, budget: int) -> "Setup":
        n_states = rules.n_states
        return cls(
            rules=rules,
            budget=budget,
            columns=default_columns(0),
            on_roster=np.empty(0, np.bool_),
            enrolled=np.empty(0, np.bool_),
            features=np.empty((0, 0)),
            is_text=np.empty(0, np.bool_),
            known_transitions=np.empty((0, n_states, 2, n_states)),
            known_rewards=np.empty((0, n_states, 2)),
            holdout=Holdout(rules.holdout, first_step=0) if rules.holdout else None,
        )

    def enrolling(self, enrolment: Enrolment) -> "Setup":
        arms = enrolment.arms
        n_arms = max(self.n_arms, int(arms.max(initial=-1)) + 1)
        columns = grown_columns(self.columns, n_arms)
        for name, values in enrolment.columns.items():
            columns[name][arms] = values
        features = self.features
        is_text = self.is_text
        if enrolment.features is not None and enrolment.is_text is not None:
            is_text = enrolment.is_text
            new_features = np.full((len(features), len(is_text) - len(self.is_text)), np.nan)
            features = np.hstack([features, new_features])
        joining = arms[~padded(self.on_roster, n_arms)[arms]]
        grown = replace(
            self,
            columns=columns,
            on_roster=_with_values(self.on_roster, n_arms, arms, True),
            enrolled=_with_values(self.enrolled, n_arms, joining, True),
            features=_with_values(padded(features, n_arms, np.nan), n_arms, arms, enrolment.features),
            is_text=is_text,
            known_transitions=_with_values(self.known_transitions, n_arms, arms, enrolment.transitions),
            known_rewards=_with_values(self.known_rewards, n_arms, arms, enrolment.rewards),
        )
        return grown._with_sides(arms, enrolment.sides)

    def retiring(self, arms: Ints) -> "Setup":
        return replace(
            self,
            on_roster=_with_values(self.on_roster, self.n_arms, arms, False),
            enrolled=_with_values(self.enrolled, self.n_arms, arms, False),
        )

    def with_enrolled(self, enrolled: Mask) -> "Setup":
        return self if np.array_equal(enrolled, self.enrolled) else replace(self, enrolled=enrolled)

    def naming(self, value_names: ValueNames) -> "Setup":
        return replace(self, value_names=value_names) if self.rules.callers else self

    def changing(self, budget: int, rules: Rules, step: int, sides: Codes | None = None) -> "Setup":
        """The setup from that step on. `sides` are those of all on the roster, where a holdout begins."""
        changed = replace(self, budget=budget, rules=rules)
        if rules.holdout and not self.rules.holdout:
            number = self.holdout.number + 1 if self.holdout else 0
            holdout = Holdout(rules.holdout, first_step=step, number=number)
            return replace(changed, holdout=holdout)._with_sides(np.flatnonzero(self.on_roster), sides)
        if self._running_holdout and not rules.holdout:
            return replace(changed, holdout=replace(self._running_holdout, end_step=step))
        return changed

    def _with_sides(self, arms: Ints, sides: Codes | None) -> "Setup":
        """Puts these arms on the holdout's sides, which are drawn unless they are given."""
        holdout = self.holdout
        if not holdout:
            return self
        if not self._running_holdout:  # Nobody gets a side, but its arrays must grow with the roster.
            arms = arms[:0]
        strata = strata_of(self.classes[arms], self.columns["group"][arms])
        if sides is None:
            n_with_sides = int(np.count_nonzero(holdout.sides))
            rng = np.random.default_rng([self.rules.seed, holdout.number, n_with_sides, *b"sides"])
            sides = holdout.draw(arms, strata, rng)
        return replace(self, holdout=holdout.with_sides(self.n_arms, arms, sides, strata))

    @property
    def _running_holdout(self) -> Holdout | None:
        return self.holdout if self.rules.holdout else None

    def sides_of(self, arms: Ints) -> Codes | None:
        """None unless a holdout is running."""
        return self._running_holdout.sides[arms] if self._running_holdout else None

    def available(self, unavailable: Ints | None) -> Mask:
        return self.enrolled if unavailable is None else _with_values(self.enrolled, self.n_arms, unavailable, False)

    def holdout_at(self, step: int) -> Holdout | None:
        return self.holdout if self.holdout and self.holdout.covers(step) else None

    @cached_property
    def n_arms(self) -> int:
        return len(self.enrolled)

    @cached_property
    def n_enrolled(self) -> int:
        return int(np.count_nonzero(self.enrolled))

    @cached_property
    def unseen(self) -> Codes:
        """The states of a step in which none is reported."""
        return np.where(self.enrolled, np.int8(UNOBSERVED), np.int8(NOT_ENROLLED))

    @cached_property
    def roster_unseen(self) -> Codes:
        """The same, as a step is stored: whatever people's dates say."""
        return np.where(self.on_roster, np.int8(UNOBSERVED), np.int8(NOT_ENROLLED))

    @cached_property
    def min_share(self) -> Floats:
        return self._own_or("min_share", self.rules.min_share)

    @property
    def classes(self) -> Ints:
        return self.columns["class"]

    @cached_property
    def class_ranks(self) -> Ints:
        """The classes, numbered without gaps."""
        is_used = np.bincount(self.classes) > 0
        return np.asarray(is_used.cumsum()[self.classes] - 1)

    @cached_property
    def layout(self) -> Layout:
        rules = self.rules
        limits = Limits.of(
            min_share=self.min_share,
            min_gap=self._own_or("min_gap", rules.min_gap),
            max_gap=self._own_or("max_gap", rules.max_gap or NEVER),
            first_gap=self._own_or("first_gap", rules.first_gap or NEVER),
            max_share=self._own_or("max_share", rules.max_share),
        )
        return Layout.of(limits, self.enrolled, self.columns["group"], rules.groups, self.budget, self.team)

    @cached_property
    def team(self) -> Team | None:
        callers = self.rules.callers
        return Team.of(callers, self.value_names, self.columns, self.features) if callers else None

    @cached_property
    def without_a_caller(self) -> Mask:
        team = self.team
        return self.enrolled & ~team.served(team.capacities) if team else np.zeros_like(self.enrolled)

    @cached_property
    def places(self) -> int:
        """In a usual step: the budget, unless the callers can make fewer calls."""
        team = self.team
        return min(self.budget, team.places(self.enrolled, team.capacities)) if team else self.budget

    def _own_or(self, name: str, default: float) -> AnyArray:
        """Each arm's own value of that field, or the deployment's where it has none."""
        own = self.columns[name]
        return np.where(is_set(name, own), own, default)

    @property
    def promises(self) -> list[PromiseCount]:
        """In the order of the floors, and then of the gaps."""
        limits = self.layout.limits
        floors = limits.min_share[self.enrolled].tolist()
        gaps = limits.max_gap[self.enrolled].tolist()
        counts = Counter(zip(floors, gaps, strict=True))
        return [PromiseCount(n_arms, floor, gap) for (floor, gap), n_arms in sorted(counts.items())]

    @cached_property
    def terms(self) -> Terms | None:
        return terms_of(self.features, self.is_text, self.class_ranks) if len(self.is_text) else None

    @cached_property
    def id_like_features(self) -> list[int]:
        return [feature for feature in np.flatnonzero(self.is_text).tolist() if is_id_like(self.features[:, feature])]

    @cached_property
    def on_rota(self) -> Mask:
        running = self._running_holdout
        return np.asarray(running.sides == ROTA) if running else np.zeros_like(self.enrolled)

    @cached_property
    def planned(self) -> Mask:
        """The arms that the policy serves."""
        return self.enrolled & ~self.on_rota & ~self.without_a_caller

    @cached_property
    def planned_budget(self) -> float:
        """The part of the budget for the arms that the policy serves. It covers their floors at least."""
        running = self._running_holdout
        if not running:
            return self.places
        in_proportion = self.places * (1 - running.rota_part(self.enrolled))
        return max(in_proportion, float(self.min_share[self.planned].sum()))
