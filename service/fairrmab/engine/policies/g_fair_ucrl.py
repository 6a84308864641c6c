"""Algorithm 2 of the paper: each episode first serves every arm its quota, then plans without floors."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from fairrmab.engine.arrays import Floats, Ints, padded
from fairrmab.engine.floors import ledger
from fairrmab.engine.floors.selection import STRICT, Ranking
from fairrmab.engine.memory import Memory
from fairrmab.engine.planner import Problem
from fairrmab.engine.policies.base import Estimates, blank_plan
from fairrmab.engine.policies.fair_ucrl import FairUcrl


class GreedyFairUcrl(FairUcrl):
    """The quota is the growth of ⌊η t⌋ over the episode: Hη where that is whole, with remainders carried where not.

    Carried remainders can fall due together and exceed one episode's budget, so the guard brings some of them forward.
    """

    guard = STRICT

    def __init__(self) -> None:
        self.targets: Ints = np.empty(0, np.int64)  # each arm's activations once its quota is served; empty after that
        self.quota_ends = 0  # the step at which the targets lapse

    def dump(self) -> dict[str, Any]:
        return {"targets": self.targets, "quota_ends": self.quota_ends}

    def load(self, state: Mapping[str, Any]) -> None:
        self.targets, self.quota_ends = state["targets"], state["quota_ends"]

    def problem(self, memory: Memory, estimates: Estimates) -> Problem:
        return replace(super().problem(memory, estimates), min_share=np.zeros(memory.n_arms))

    def replan(self, memory: Memory) -> bool:
        if self.plan_is_due(memory):
            self._begin_quota(memory)
            if not memory.n_arms:
                return True
        if len(self.targets) and memory.step >= self.quota_ends:
            self.targets, memory.plan = self.targets[:0], self.make_plan(memory)
            return True
        return False

    def _begin_quota(self, memory: Memory) -> None:
        """Set targets for the rest of the episode. The last index stays, to fill any slots that they leave."""
        steps_left = memory.rules.episode_length - memory.step % memory.rules.episode_length
        targets = memory.ledger[:, ledger.ACTIVATIONS] + ledger.falling_due(memory.ledger, steps_left)
        plan = blank_plan(memory)
        if last := memory.plan:
            plan = replace(plan, index=padded(last.index, memory.n_arms), price=last.price)
            if steps_left < memory.rules.episode_length:
                # A change in mid-episode does not start the other arms' quotas again.
                targets[: len(last.index)] = self.targets if len(self.targets) else 0
        self.targets, memory.plan = targets, plan
        owed = self._still_owed(memory)
        # The phase has a fixed length, so that an absent arm cannot hold up the planning.
        self.quota_ends = memory.step + int(max(np.ceil(owed.sum() / memory.budget), owed.max(initial=0)))

    def _still_owed(self, memory: Memory) -> Floats:
        owed = np.maximum(self.targets - memory.ledger[:, ledger.ACTIVATIONS], 0)
        return np.asarray(owed * memory.enrolled, np.float64)

    def rank(self, memory: Memory) -> Ranking:
        ranking = super().rank(memory)
        if not len(self.targets):
            return ranking
        owed = self._still_owed(memory)
        # The fair index is at most 1. Longest quota first ends the phase soonest.
        return ranking._replace(score=np.where(owed > 0, 1 + owed, ranking.merit))
