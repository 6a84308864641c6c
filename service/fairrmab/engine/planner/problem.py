"""What the planner is asked, and what it answers.

The question is how to share a budget of activations among the arms, so that the average reward per step is highest and
every arm gets its floor. The answer holds each arm's share, and the prices that an index is made from.
"""

from dataclasses import dataclass, replace

import numpy as np

from fairrmab.engine.arrays import Floats, Ints

INDEX_DECIMALS = 12  # An index is rounded, so that ties fall by the seed and not by the last bits of a linear solve.
NEVER_VISITED = 1e-12  # an occupancy that is only rounding


class PlanningError(Exception):
    """Neither the decomposition nor HiGHS could solve the problem. Its text is the solver's reason."""


@dataclass(frozen=True)
class Problem:
    """The paper's extended LP, which is its plain LP where the radius is 0. Action 0 is passive."""

    transitions: Floats  # P̂ [arm, state, action, next]
    rewards: Floats  # r̃ [arm, state, action]
    radius: Floats  # δ [arm, state, action]
    min_share: Floats  # η [arm]
    budget: float  # B
    spend_all: bool = False  # Use all of B that the caps allow, as a top-B policy does. The price may then be < 0.
    max_share: Floats | None = None  # no lower than η [arm]
    wants_occupancy: bool = True  # It takes most of the search's memory.

    @property
    def caps(self) -> Floats:
        return np.ones(len(self.min_share)) if self.max_share is None else self.max_share

    def of_arms(self, arms: Ints, budget: float) -> "Problem":
        """The same problem for these arms alone."""
        return replace(
            self,
            transitions=self.transitions[arms],
            rewards=self.rewards[arms],
            radius=self.radius[arms],
            min_share=self.min_share[arms],
            max_share=self.caps[arms],
            budget=budget,
        )


@dataclass(frozen=True)
class Solution:
    value: float
    budget_price: float  # λ
    share: Floats  # of steps in which an arm is active [arm]
    occupancy: Floats  # Σ over next states of z [arm, state, action]; may be empty where it was not wanted
    arm_price: Floats  # λ, but lower for an arm at its floor and higher for one at its cap [arm]
    advantage: Floats  # Q(s, active) − Q(s, passive) at the arm's price [arm, state]
    fallback: bool = False  # Whether HiGHS solved it.

    @property
    def fair_index(self) -> Floats:
        """ω(s) = z(s, active) / z(s), and 0 in a state that the plan never visits."""
        visits = self.occupancy.sum(axis=2)
        index = np.divide(self.occupancy[:, :, 1], visits, out=np.zeros_like(visits), where=visits > NEVER_VISITED)
        return np.asarray(index.round(INDEX_DECIMALS))
