"""Algorithm 2 of the paper: each episode first serves every arm its quota, then plans without floors."""

from dataclasses import replace

import numpy as np

from fairrmab.engine import ledger
from fairrmab.engine.arrays import Floats, padded
from fairrmab.engine.memory import Memory, Plan
from fairrmab.engine.planner import Problem
from fairrmab.engine.policies.base import Estimates, blank_plan, current_plan
from fairrmab.engine.policies.fair_ucrl import FairUcrl
from fairrmab.engine.selection import STRICT


class GreedyFairUcrl(FairUcrl):
    """The quota is the growth of ⌊η t⌋ over the episode: Hη where that is whole, with remainders carried where not.

    Carried remainders can fall due together and exceed one episode's budget, so the guard brings some of them forward.
    """

    guard = STRICT

    def problem(self, memory: Memory, estimates: Estimates) -> Problem:
        return replace(super().problem(memory, estimates), min_share=np.zeros(memory.n_arms))

    def replan(self, memory: Memory) -> Plan | None:
        plan = self._quota_plan(memory) if self.plan_is_due(memory) else current_plan(memory)
        if len(plan.targets) and memory.step >= plan.quota_ends:
            return self.make_plan(memory)
        return None if plan is memory.plan else plan

    def _quota_plan(self, memory: Memory) -> Plan:
        """Targets for the rest of the episode. The last index stays, to fill any slots that they leave."""
        steps_left = memory.rules.episode_length - memory.step % memory.rules.episode_length
        targets = memory.ledger[:, ledger.ACTIVATIONS] + ledger.falling_due(memory.ledger, steps_left)
        plan = replace(blank_plan(memory), targets=targets)
        if last := memory.plan:
            plan = replace(plan, index=padded(last.index, memory.n_arms), price=last.price)
            if steps_left < memory.rules.episode_length:
                # A change in mid-episode does not start the other arms' quotas again.
                targets[: len(last.index)] = last.targets if len(last.targets) else 0
        owed = self._still_owed(memory, plan)
        # The phase has a fixed length, so that an absent arm cannot hold up the planning.
        length = max(np.ceil(owed.sum() / memory.budget), owed.max(initial=0))
        return replace(plan, quota_ends=memory.step + int(length))

    def _still_owed(self, memory: Memory, plan: Plan) -> Floats:
        owed = np.maximum(plan.targets - memory.ledger[:, ledger.ACTIVATIONS], 0)
        return np.asarray(owed * memory.enrolled, np.float64)

    def rank(self, memory: Memory) -> tuple[Floats, Floats]:
        index, plan = super().rank(memory)[0], current_plan(memory)
        if not len(plan.targets):
            return index, index
        owed = self._still_owed(memory, plan)
        # The fair index is at most 1. Longest quota first ends the phase soonest.
        return np.where(owed > 0, 1 + owed, index), index
