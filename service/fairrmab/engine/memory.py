"""Everything a learner knows, as plain arrays. An arm keeps its position for ever, also once it has retired."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from fairrmab.engine.arm_columns import Columns, default_columns, grown_columns
from fairrmab.engine.arrays import AnyArray, Codes, Floats, Ints, Mask, padded
from fairrmab.engine.estimation.counts import COUNT, NOT_ENROLLED, Scaling, Tallies
from fairrmab.engine.estimation.features import Terms, is_id_like, terms_of
from fairrmab.engine.estimation.reach import LEAST_STREAK, WORTH_TRYING, Reach, estimate_reach
from fairrmab.engine.estimation.reporting import ACTIVE_ARMS, ALL_ARMS, NOBODY, SEEN_ON_CONTACT
from fairrmab.engine.estimation.sightings import SOURCE
from fairrmab.engine.estimation.strays import no_extremes
from fairrmab.engine.floors import ledger
from fairrmab.engine.floors.ledger import COLUMNS, SET_BY_SETTLING, STREAK, TRIES, any_failures, try_records
from fairrmab.engine.floors.limits import NEVER, Group, Limits
from fairrmab.engine.floors.pools import Layout
from fairrmab.engine.holdout.sides import ACTIVATIONS, ADVISED, ROTA, STEPS, Holdout, strata_of


@dataclass(frozen=True)
class Rules:
    """A deployment's settings. `grace`, and all from `half_life` on, can change. The others never do."""

    n_states: int
    episode_length: int = 20  # H
    grace: int = 20
    epsilon: float = 0.1
    seed: int = 0
    reward_range: tuple[float, float] = (0.0, 1.0)
    passive_rewards: bool = False
    state_rewards: tuple[float, ...] | None = None
    half_life: float | None = None
    state_cuts: tuple[float, ...] | None = None
    holdout: float = 0.0
    # The contact rules.
    retries: int = 2
    min_gap: int = 1
    max_gap: int | None = None
    max_share: float = 1.0
    spend: Literal["all", "useful"] = "all"
    groups: tuple[Group, ...] = ()

    def layout(self, columns: Columns, enrolled: Mask) -> Layout:
        limits = Limits.of(
            columns["min_share"],
            np.where(columns["min_gap"] > 0, columns["min_gap"], self.min_gap),
            np.where(columns["max_gap"] > 0, columns["max_gap"], self.max_gap or NEVER),
            np.where(np.isnan(columns["max_share"]), self.max_share, columns["max_share"]),
        )
        return Layout.of(limits, enrolled, columns["group"], self.groups)

    @cached_property
    def scaling(self) -> Scaling:
        low, high = self.reward_range
        return Scaling(float(min(max(low, 0), high)), float(high - low), self.passive_rewards)

    @cached_property
    def earners(self) -> int:
        return NOBODY if self.state_rewards is not None else ALL_ARMS if self.passive_rewards else ACTIVE_ARMS

    @cached_property
    def state_reward_array(self) -> Floats:
        return np.array(self.state_rewards, float)

    @property
    def fade(self) -> float:
        """What is left of an observation's weight after a step."""
        return 0.5 ** (1 / self.half_life) if self.half_life else 1.0

    @property
    def earning_actions(self) -> slice:
        return slice(0 if self.passive_rewards else 1, 2)

    @property
    def offsets(self) -> Floats:
        """What scaling takes off the reward of each action."""
        idle_earns = self.passive_rewards or self.state_rewards is not None
        return np.array([self.reward_range[0] if idle_earns else 0, self.reward_range[0]], np.float64)

    def scaled(self, rewards: Floats) -> Floats:
        """Mean rewards [..., action], from the user's units into the engine's."""
        return (rewards - self.offsets) / self.scaling.span

    def known_rewards(self, n_arms: int) -> Floats:
        """Scaled rewards [arm, state, action] as far as the rules fix them, and 0 elsewhere.

        An idle arm that earns nothing counts as earning the low end of the range. B arms are active either way, so no
        decision depends on the user's units.
        """
        rewards = np.zeros((n_arms, self.n_states, 2))
        if self.state_rewards is not None:
            rewards += (np.array(self.state_rewards)[:, None] - self.reward_range[0]) / self.scaling.span
        return rewards


@dataclass(frozen=True)
class Plan:
    """How to rank the arms until the next plan. What only one policy needs stays with that policy."""

    index: Floats  # [arm, state]
    share: Floats  # planned share of steps [arm]
    prior: Floats  # pseudo-counts that complete the tallies into transitions [row, state, action, next]
    prior_rows: Ints  # each arm's row of `prior`
    price: float = 0.0  # of an activation
    fallback: bool = False  # whether HiGHS made it


def _blank_rows(n_arms: int, n_states: int) -> dict[str, Any]:
    """The arrays of `Memory` that have a row for every arm, as they are for arms that have not yet joined."""
    return {
        "enrolled": np.zeros(n_arms, np.bool_),
        "ledger": np.zeros((n_arms, COLUMNS), np.int64),
        "tallies": np.zeros((n_arms, n_states, 2, n_states), np.uint32),
        "reward_sums": np.zeros((n_arms, n_states, 2, 3)),
        "earnings": np.zeros((n_arms, 2)),
        "belief": np.zeros((n_arms, n_states)),
        "states": np.full(n_arms, NOT_ENROLLED, np.int8),
        "actions": np.zeros(n_arms, np.int8),
        "trail_states": np.zeros(n_arms, np.int8),
        "trail_paths": np.zeros(n_arms, np.int64),
    }


@dataclass
class Memory:
    rules: Rules
    budget: int
    # Per arm.
    columns: Columns  # what the user said about it
    enrolled: Mask
    ledger: Ints
    tallies: Tallies
    reward_sums: Floats
    earnings: Floats  # how many rewards it has had since it joined, and their sum in the user's units [arm, 2]
    belief: Floats  # where the arm probably is; kept only while its state is unobserved [arm, state]
    states: Codes  # at the latest step
    actions: Codes
    trail_states: Codes  # at its last sighting before the latest step
    trail_paths: Ints  # from there to the latest step; see `sightings.py`
    features: Floats  # NaN where one is missing; text is numbered from 0 [arm, feature]
    early_rewards: Floats  # those of the latest step that came before the next one, else NaN; empty if none did
    unsettled: Ints  # what the ledger held, where the latest step's activations came before the next step; else empty
    # The model, where it is given and not learned; else empty.
    known_transitions: Floats
    known_rewards: Floats
    # The counts as `half_life` weighs them; empty without one.
    faded_tallies: Floats
    faded_sums: Floats
    is_text: Mask  # [feature]
    gaps: Ints  # between sightings, oldest first; see `sightings.py`
    extremes: Floats  # of the rewards; see `strays.py`
    reporting: Floats  # see `reporting.py`
    step: int = 0  # the next one
    observations: int = 0
    total_reward: float = 0.0
    groups_left_short: Sequence[int] = ()  # of their minimum, by the latest step
    holdout: Holdout | None = None  # the one that is running, or the last that ran
    plan: Plan | None = None
    stale: bool = True  # The roster, budget or history changed since the plan.

    @classmethod
    def empty(cls, rules: Rules, budget: int) -> "Memory":
        size = rules.n_states
        return cls(
            rules,
            budget,
            default_columns(0),
            **_blank_rows(0, size),
            early_rewards=np.empty(0),
            unsettled=np.empty(0, np.int64),
            known_transitions=np.empty((0, size, 2, size)),
            known_rewards=np.empty((0, size, 2)),
            reporting=np.zeros((SEEN_ON_CONTACT + 1, 2)),
            features=np.empty((0, 0)),
            is_text=np.empty(0, np.bool_),
            gaps=np.empty((0, SOURCE + 1), np.int64),
            extremes=no_extremes(),
            faded_tallies=np.empty((0, size, 2, size)),
            faded_sums=np.empty((0, size, 2, 3)),
            holdout=Holdout.begun(rules.holdout, 0, 0) if rules.holdout else None,
        )

    def grow(self, n_arms: int, with_model: bool) -> None:
        """Make room for so many arms in all. The columns become new arrays, since readers may hold the old ones."""
        self.columns = grown_columns(self.columns, n_arms)
        if n_arms == self.n_arms:
            return
        for name, rows in _blank_rows(n_arms - self.n_arms, self.rules.n_states).items():
            setattr(self, name, np.concatenate([getattr(self, name), rows]))
        self.features = padded(self.features, n_arms, np.nan)
        if self.rules.half_life:
            self.faded_tallies, self.faded_sums = padded(self.faded_tallies, n_arms), padded(self.faded_sums, n_arms)
        if self.holdout:
            self.holdout.grow(n_arms)
        if with_model:
            self.known_transitions = padded(self.known_transitions, n_arms)
            self.known_rewards = padded(self.known_rewards, n_arms)
        if len(self.early_rewards):
            self.early_rewards = padded(self.early_rewards, n_arms, np.nan)

    def copy(self) -> "Memory":
        """A plan never changes, so the copy shares it."""
        return replace(copy.deepcopy(replace(self, plan=None)), plan=self.plan)

    def arrays(self) -> list[AnyArray]:
        parts = [*vars(self).values(), *self.columns.values()]
        parts += [value for part in (self.plan, self.holdout) if part for value in vars(part).values()]
        return [part for part in parts if isinstance(part, np.ndarray)]

    @cached_property
    def layout(self) -> Layout:
        return self.rules.layout(self.columns, self.enrolled)

    @cached_property
    def reach(self) -> Reach | None:
        """None while all advice has been carried out."""
        if not any_failures(self.ledger):
            return None
        return estimate_reach(*try_records(self.ledger), self.classes)

    @cached_property
    def terms(self) -> Terms | None:
        return terms_of(self.features, self.is_text, self.class_ranks) if len(self.is_text) else None

    @cached_property
    def id_like_features(self) -> list[int]:
        return [feature for feature in np.flatnonzero(self.is_text).tolist() if is_id_like(self.features[:, feature])]

    def forget(self, *derived: Literal["layout", "reach", "terms", "id_like_features"]) -> None:
        for name in derived:
            vars(self).pop(name, None)

    def holdout_at(self, step: int) -> Holdout | None:
        return self.holdout if self.holdout and self.holdout.covers(step) else None

    def drawn_sides(self, share: float, arms: Ints, columns: Columns) -> Codes | None:
        """For these arms, whose `columns` these are, under a holdout of that share. It depends on the seed alone."""
        if not share:
            return None
        holdout = self.holdout_at(self.step) or Holdout.begun(share, self.step, 0)
        rng = np.random.default_rng([self.rules.seed, self.step, int(np.count_nonzero(holdout.sides)), *b"sides"])
        return holdout.draw(arms, strata_of(columns["class"], columns["group"]), rng)

    def closed_holdout(self) -> Holdout | None:
        """A copy that counts the latest step only if its outcomes have come, and then with its activations."""
        if not self.holdout:
            return None
        totals = self.holdout.totals.copy()
        if self.holdout.covers(self.step - 1):
            if self.rules.earners == NOBODY or len(self.early_rewards):
                totals[:, ACTIVATIONS] += self.actions * (self.rules.earners != NOBODY)
            else:
                totals[:, STEPS] -= self.states != NOT_ENROLLED
                totals[:, ADVISED] -= self.latest_advice
        return replace(self.holdout, sides=self.holdout.sides.copy(), strata=self.holdout.strata.copy(), totals=totals)

    @property
    def latest_advice(self) -> Mask:
        tries = self.ledger[:, TRIES].copy()
        if len(self.unsettled):
            tries[: len(self.unsettled)] = self.unsettled[:, SET_BY_SETTLING.index(TRIES)]
        return np.asarray(self.ledger[:, ledger.ADVISED] > tries)

    @property
    def on_rota(self) -> Mask:
        return (
            np.asarray(self.holdout.sides == ROTA)
            if self.holdout and self.rules.holdout
            else np.zeros_like(self.enrolled)
        )

    @property
    def planned(self) -> Mask:
        """The arms that the policy serves."""
        return self.enrolled & ~self.on_rota if self.rules.holdout else self.enrolled

    @property
    def planned_budget(self) -> float:
        if not (self.holdout and self.rules.holdout):
            return self.budget
        return max(self.budget * (1 - self.holdout.rota_part(self.enrolled)), float(self.min_share[self.planned].sum()))

    @property
    def unreachable(self) -> Mask:
        unreachable = np.zeros(self.n_arms, np.bool_)
        if self.reach is not None:
            doubtful = np.flatnonzero(self.reach.mean < WORTH_TRYING)
            unreachable[doubtful] = self.ledger[doubtful, STREAK] >= LEAST_STREAK
        return unreachable

    @property
    def min_share(self) -> Floats:
        return self.columns["min_share"]

    @property
    def classes(self) -> Ints:
        return self.columns["class"]

    @property
    def class_ranks(self) -> Ints:
        """The classes, numbered without gaps."""
        return np.asarray((np.bincount(self.classes) > 0).cumsum()[self.classes] - 1)

    @property
    def n_arms(self) -> int:
        return len(self.enrolled)

    @property
    def visits(self) -> Floats:
        """C(s, a) [arm, state, action]."""
        return np.asarray(np.einsum("nsaj->nsa", self.tallies, dtype=np.float64))

    @property
    def reward_counts(self) -> Floats:
        return self.reward_sums[..., COUNT]
