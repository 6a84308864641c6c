"""The planner's question and its answer."""

from dataclasses import dataclass

import numpy as np

from fairrmab.engine.arrays import Floats, Ints
from fairrmab.errors import ServiceError


class PlanningError(ServiceError):
    """Neither the decomposition nor HiGHS could solve the problem."""

    status = 422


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
        parts = (self.transitions, self.rewards, self.radius, self.min_share, self.caps)
        transitions, rewards, radius, min_share, caps = (part[arms] for part in parts)
        return Problem(transitions, rewards, radius, min_share, budget, self.spend_all, caps, self.wants_occupancy)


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
        """ω(s) = z(s, active) / z(s), and 0 in a state that the plan never visits.

        It is rounded so that ties fall by the seed and not by the last bits of a linear solve.
        """
        visits = self.occupancy.sum(axis=2)
        index = np.divide(self.occupancy[:, :, 1], visits, out=np.zeros_like(visits), where=visits > 1e-12)
        return np.asarray(index.round(12))
