"""Everything a learner knows, as plain arrays. An arm keeps its position for ever, also once it has retired."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fairrmab.engine.arrays import Codes, Floats, Ints, Mask
from fairrmab.engine.counts import COUNT, Tallies
from fairrmab.engine.ledger import COLUMNS

# No entry is written to, but numba would compile every kernel again for a read-only array.
NO_ARMS: Ints = np.empty(0, np.int64)


@dataclass(frozen=True)
class Rules:
    """The settings that never change in a deployment's life."""

    n_states: int
    episode_length: int = 20  # H
    grace: int = 20
    epsilon: float = 0.1
    seed: int = 0
    reward_range: tuple[float, float] = (0.0, 1.0)
    passive_rewards: bool = False
    state_rewards: tuple[float, ...] | None = None

    @cached_property
    def scaling(self) -> tuple[float, float, bool]:
        low, high = self.reward_range
        return float(low), float(high - low), self.passive_rewards

    @property
    def earning_actions(self) -> slice:
        return slice(0 if self.passive_rewards else 1, 2)

    @property
    def _offsets(self) -> Floats:
        """What scaling takes off the reward of each action."""
        idle_earns = self.passive_rewards or self.state_rewards is not None
        return np.array([self.reward_range[0] if idle_earns else 0, self.reward_range[0]], np.float64)

    def scaled(self, rewards: Floats) -> Floats:
        """Mean rewards [..., action], from the user's units into the engine's."""
        return (rewards - self._offsets) / self.scaling[1]

    def unscaled(self, rewards: Floats) -> Floats:
        return rewards * self.scaling[1] + self._offsets

    def known_rewards(self, n_arms: int) -> Floats:
        """Scaled rewards [arm, state, action] as far as the rules fix them, and 0 elsewhere.

        An idle arm that earns nothing counts as earning the low end of the range. B arms are active either way, so no
        decision depends on the user's units.
        """
        rewards = np.zeros((n_arms, self.n_states, 2))
        if self.state_rewards is not None:
            low, span, _ = self.scaling
            rewards += (np.array(self.state_rewards)[:, None] - low) / span
        return rewards


@dataclass
class Plan:
    """A policy's last word on how to rank the arms."""

    index: Floats  # [arm, state]
    share: Floats  # planned share of steps [arm]
    subsidy: Floats  # λ − min(λ, λₙ): how much of the index is there for the floor [arm]
    targets: Ints  # activations to reach before the index is followed [arm], or empty
    prior: Floats  # pseudo-counts that complete the tallies into a kernel [group, state, action, next]
    groups: Ints  # each arm's row of `prior`
    price: float
    push: float  # index added per unit of lateness
    quota_ends: int  # the step at which `targets` lapse
    observations: int
    fallback: bool


@dataclass
class Memory:
    rules: Rules
    budget: int
    # Per arm.
    min_share: Floats
    classes: Ints  # 0 for an arm without a class
    enrolled: Mask
    ledger: Ints
    tallies: Tallies
    reward_sums: Floats
    belief: Floats  # where the arm probably is; kept only while its state is unobserved [arm, state]
    states: Codes  # at the latest step
    actions: Codes
    early_rewards: Floats  # those of the latest step that came before the next one, else NaN; empty if none did
    # The model, where it is given and not learned; else empty.
    known_transitions: Floats
    known_rewards: Floats
    step: int = 0  # the next one
    observations: int = 0
    total_reward: float = 0.0
    plan: Plan | None = None
    stale: bool = True  # The roster, budget or history changed since the plan.

    @classmethod
    def empty(cls, rules: Rules, budget: int) -> "Memory":
        size = rules.n_states
        return cls(
            rules,
            budget,
            min_share=np.empty(0),
            classes=np.empty(0, np.int64),
            enrolled=np.empty(0, np.bool_),
            ledger=np.empty((0, COLUMNS), np.int64),
            tallies=np.empty((0, size, 2, size), np.uint32),
            reward_sums=np.empty((0, size, 2, 3)),
            belief=np.empty((0, size)),
            states=np.empty(0, np.int8),
            actions=np.empty(0, np.int8),
            early_rewards=np.empty(0),
            known_transitions=np.empty((0, size, 2, size)),
            known_rewards=np.empty((0, size, 2)),
        )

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
