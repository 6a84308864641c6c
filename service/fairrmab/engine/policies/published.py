"""The paper's three algorithms, as published."""

from dataclasses import replace

import numpy as np

from fairrmab.engine.arrays import Floats, Ints, padded
from fairrmab.engine.floors import ledger
from fairrmab.engine.floors.selection import STRICT, Ranking
from fairrmab.engine.models.forecast import Forecast
from fairrmab.engine.models.given import Given
from fairrmab.engine.planner import Problem
from fairrmab.engine.policies.base import LpPolicy, Plan, is_due
from fairrmab.engine.record.record import Record


class FairUcrl(LpPolicy):
    """Algorithm 1. It keeps the floors in its plan only, and can miss them in its decisions."""


class FairIndex(LpPolicy):
    """Algorithm 3: the fair index of a model that is given. Like Algorithm 1, it can miss floors."""

    model = Given()

    def plan(self, record: Record, last: Plan | None, stale: bool) -> Plan | None:
        return self._solved(record, last)[0] if stale else None


def _still_owed(record: Record, targets: Ints) -> Floats:
    owed = np.maximum(targets - record.ledger[:, ledger.ACTIVATIONS], 0)
    return np.asarray(owed * record.setup.enrolled, np.float64)


def _with_quota(record: Record, last: Plan | None) -> Plan:
    """Targets for the rest of the episode. The last index stays, to fill any slots that they leave."""
    setup, length = record.setup, record.setup.rules.episode_length
    steps_left, plan = length - record.step % length, Plan.blank(setup)
    targets = record.ledger[:, ledger.ACTIVATIONS] + ledger.falling_due(record.ledger, steps_left)
    if last:
        plan = replace(plan, index=padded(last.index, setup.n_arms), price=last.price)
        if steps_left < length:  # A change in mid-episode does not start the other arms' quotas again.
            targets[: len(last.index)] = last.notes["targets"] if len(last.notes["targets"]) else 0
    owed = _still_owed(record, targets)
    # The phase has a fixed length, so that an absent arm cannot hold up the planning.
    ends = record.step + int(max(np.ceil(owed.sum() / setup.budget), owed.max(initial=0)))
    return replace(plan, solved=not setup.n_arms, notes={"targets": targets, "quota_ends": ends})


class GreedyFairUcrl(LpPolicy):
    """Algorithm 2: each episode first serves every arm its quota, then plans without floors.

    The quota is the growth of ⌊η t⌋ over the episode: Hη where that is whole, with remainders carried where not.
    Carried remainders can fall due together and exceed one episode's budget, so the guard brings some of them forward.
    The plan's `targets` are each arm's activations once its quota is served, and they lapse at `quota_ends`.
    """

    def plan(self, record: Record, last: Plan | None, stale: bool) -> Plan | None:
        new = _with_quota(record, last) if is_due(record, stale) else None
        if (plan := new or last) and len(targets := plan.notes["targets"]) and record.step >= plan.notes["quota_ends"]:
            return replace(self._solved(record, plan)[0], notes={**plan.notes, "targets": targets[:0]})
        return new

    def _posed(self, record: Record, forecast: Forecast) -> tuple[Problem, Plan]:
        problem, plan = super()._posed(record, forecast)
        return replace(problem, min_share=np.zeros(record.setup.n_arms)), plan

    def rank(self, record: Record, plan: Plan, index: Floats) -> Ranking:
        if not len(plan.notes["targets"]):
            return Ranking(index, index, guard=STRICT)
        owed = _still_owed(record, plan.notes["targets"])
        # The fair index is at most 1. Longest quota first ends the phase soonest.
        return Ranking(np.where(owed > 0, 1 + owed, index), index, guard=STRICT)
