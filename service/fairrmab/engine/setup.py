"""What the user has said: the rules, the budget and the arms. An arm keeps its position for ever, also once retired."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fairrmab.engine.arm_columns import Columns, default_columns, grown_columns
from fairrmab.engine.arrays import AnyArray, Codes, Floats, Ints, Mask, padded
from fairrmab.engine.estimation.counts import NOT_ENROLLED, UNOBSERVED
from fairrmab.engine.estimation.features import Terms, is_id_like, terms_of
from fairrmab.engine.floors.limits import NEVER, Limits
from fairrmab.engine.floors.pools import Layout
from fairrmab.engine.holdout.sides import ROTA, Holdout, strata_of
from fairrmab.engine.rules import Rules


class Enrolment(NamedTuple):
    """Arms to add or update. Positions past the present roster are new, and must continue it without a gap."""

    arms: Ints
    columns: Columns  # A field that is left out keeps its value.
    transitions: Floats | None = None
    rewards: Floats | None = None
    features: Floats | None = None  # all of them, the new ones last [arm, feature]
    is_text: Mask | None = None
    sides: Codes | None = None  # under a holdout; drawn where None


def _with_rows(array: AnyArray, n_arms: int, arms: Ints, rows: AnyArray | bool | None, fill: float = 0) -> AnyArray:
    if rows is None:
        return array
    array = padded(array, n_arms, fill) if len(array) < n_arms else array.copy()
    array[arms] = rows
    return array


@dataclass(frozen=True)
class Setup:
    """Every change makes a new one, so readers may share it, and what is derived from it is worked out once."""

    rules: Rules
    budget: int
    columns: Columns
    enrolled: Mask
    features: Floats  # NaN where one is missing; text is numbered from 0 [arm, feature]
    is_text: Mask  # [feature]
    # The model, where it is given and not learned; else empty.
    known_transitions: Floats
    known_rewards: Floats
    holdout: Holdout | None = None  # the one that is running, or the last that ran

    @classmethod
    def empty(cls, rules: Rules, budget: int) -> "Setup":
        size, none = rules.n_states, np.empty(0, np.bool_)
        model = (np.empty((0, size, 2, size)), np.empty((0, size, 2)))
        holdout = Holdout(rules.holdout, 0) if rules.holdout else None
        return cls(rules, budget, default_columns(0), none, np.empty((0, 0)), none, *model, holdout)

    def enrolling(self, enrolment: Enrolment) -> "Setup":
        arms = enrolment.arms
        n_arms = max(self.n_arms, int(arms.max(initial=-1)) + 1)
        columns, features, is_text = grown_columns(self.columns, n_arms), self.features, self.is_text
        for name, values in enrolment.columns.items():
            columns[name][arms] = values
        if enrolment.features is not None and enrolment.is_text is not None:
            is_text = enrolment.is_text
            features = np.hstack([features, np.full((len(features), len(is_text) - len(self.is_text)), np.nan)])
        return replace(
            self,
            columns=columns,
            enrolled=_with_rows(self.enrolled, n_arms, arms, True),
            features=_with_rows(padded(features, n_arms, np.nan), n_arms, arms, enrolment.features),
            is_text=is_text,
            known_transitions=_with_rows(self.known_transitions, n_arms, arms, enrolment.transitions),
            known_rewards=_with_rows(self.known_rewards, n_arms, arms, enrolment.rewards),
        )._with_sides(arms, enrolment.sides)

    def retiring(self, arms: Ints) -> "Setup":
        return replace(self, enrolled=_with_rows(self.enrolled, self.n_arms, arms, False))

    def changing(self, budget: int, rules: Rules, step: int, sides: Codes | None = None) -> "Setup":
        """From that step on. `sides` are those of the enrolled arms, where a holdout begins."""
        changed = replace(self, budget=budget, rules=rules)
        if rules.holdout and not self.rules.holdout:
            holdout = Holdout(rules.holdout, step, self.holdout.number + 1 if self.holdout else 0)
            return replace(changed, holdout=holdout)._with_sides(np.flatnonzero(self.enrolled), sides)
        if self.holdout and self.rules.holdout and not rules.holdout:
            return replace(changed, holdout=replace(self.holdout, end_step=step))
        return changed

    def _with_sides(self, arms: Ints, sides: Codes | None) -> "Setup":
        if not (holdout := self.holdout):
            return self
        arms = arms if self.rules.holdout else arms[:0]
        strata = strata_of(self.classes[arms], self.columns["group"][arms])
        if sides is None:
            rng = np.random.default_rng(
                [self.rules.seed, holdout.number, int(np.count_nonzero(holdout.sides)), *b"sides"]
            )
            sides = holdout.draw(arms, strata, rng)
        return replace(self, holdout=holdout.with_sides(self.n_arms, arms, sides, strata))

    def sides_of(self, arms: Ints) -> Codes | None:
        """None unless a holdout is running."""
        return self.holdout.sides[arms] if self.holdout and self.rules.holdout else None

    def available(self, unavailable: Ints | None) -> Mask:
        return self.enrolled if unavailable is None else _with_rows(self.enrolled, self.n_arms, unavailable, False)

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
    def min_share(self) -> Floats:
        return np.where(np.isnan(self.columns["min_share"]), self.rules.min_share, self.columns["min_share"])

    @property
    def classes(self) -> Ints:
        return self.columns["class"]

    @cached_property
    def class_ranks(self) -> Ints:
        """The classes, numbered without gaps."""
        return np.asarray((np.bincount(self.classes) > 0).cumsum()[self.classes] - 1)

    @cached_property
    def layout(self) -> Layout:
        columns, rules = self.columns, self.rules
        limits = Limits.of(
            self.min_share,
            np.where(columns["min_gap"] > 0, columns["min_gap"], rules.min_gap),
            np.where(columns["max_gap"] > 0, columns["max_gap"], rules.max_gap or NEVER),
            np.where(columns["first_gap"] > 0, columns["first_gap"], rules.first_gap or NEVER),
            np.where(np.isnan(columns["max_share"]), rules.max_share, columns["max_share"]),
        )
        return Layout.of(limits, self.enrolled, columns["group"], rules.groups, self.budget)

    @property
    def promises(self) -> list[tuple[int, float, int]]:
        """How many enrolled arms have each floor and `max_gap`, in the order of those."""
        limits = self.layout.limits
        pairs, counts = np.unique((limits.min_share + 1j * limits.max_gap)[self.enrolled], return_counts=True)
        return [(count, pair.real, int(pair.imag)) for count, pair in zip(counts.tolist(), pairs.tolist(), strict=True)]

    @cached_property
    def terms(self) -> Terms | None:
        return terms_of(self.features, self.is_text, self.class_ranks) if len(self.is_text) else None

    @cached_property
    def id_like_features(self) -> list[int]:
        return [feature for feature in np.flatnonzero(self.is_text).tolist() if is_id_like(self.features[:, feature])]

    @cached_property
    def on_rota(self) -> Mask:
        running = self.holdout if self.rules.holdout else None
        return np.asarray(running.sides == ROTA) if running else np.zeros_like(self.enrolled)

    @cached_property
    def planned(self) -> Mask:
        """The arms that the policy serves."""
        return self.enrolled & ~self.on_rota

    @cached_property
    def planned_budget(self) -> float:
        if not (self.holdout and self.rules.holdout):
            return self.budget
        return max(self.budget * (1 - self.holdout.rota_part(self.enrolled)), float(self.min_share[self.planned].sum()))
