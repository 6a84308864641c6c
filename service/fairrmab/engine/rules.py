"""The settings that hold for a whole deployment, such as its number of states and its contact rules.

They also say which arms earn a reward, and how rewards in the user's units are scaled to the engine's 0 to 1.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from fairrmab.engine.arrays import Floats
from fairrmab.engine.estimation.counts import Scaling
from fairrmab.engine.estimation.reporting import ACTIVE_ARMS, ALL_ARMS, NOBODY
from fairrmab.engine.floors.limits import Group
from fairrmab.engine.floors.team.crews import Caller


@dataclass(frozen=True)
class Rules:
    """`grace`, and all from `half_life` on, can change. The others never do."""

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
    min_share: float = 0.0  # of an arm that has none of its own
    # The contact rules.
    retries: int = 2
    min_gap: int = 1
    max_gap: int | None = None
    first_gap: int | None = None
    max_share: float = 1.0
    spend: Literal["all", "useful"] = "all"
    groups: tuple[Group, ...] = ()
    callers: tuple[Caller, ...] = ()

    @cached_property
    def scaling(self) -> Scaling:
        low, high = self.reward_range
        nearest_zero = min(max(low, 0), high)
        return Scaling(origin=float(nearest_zero), span=float(high - low), passive_rewards=self.passive_rewards)

    @cached_property
    def earners(self) -> int:
        """Which arms have a reward to report. None has where the rewards follow from the states."""
        if self.state_rewards is not None:
            return NOBODY
        return ALL_ARMS if self.passive_rewards else ACTIVE_ARMS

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
        low = self.reward_range[0]
        return np.array([low if idle_earns else 0, low], np.float64)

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
            rewards += (self.state_reward_array[:, None] - self.reward_range[0]) / self.scaling.span
        return rewards
