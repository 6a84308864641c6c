"""The paper's three algorithms, as published: `fair-ucrl`, `g-fair-ucrl` and `fair-index`."""

from dataclasses import replace
from typing import NamedTuple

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
        return self._plan_by_lp(record, last).plan if stale else None


class QuotaNotes(NamedTuple):
    """What `g-fair-ucrl` keeps in `Plan.notes`. The fields are stored under these names."""

    targets: Ints  # each arm's activations once its quota is served; empty when the phase of the quotas is over
    quota_ends: int  # the step at which that phase is over

    @classmethod
    def of(cls, plan: Plan) -> "QuotaNotes":
        return cls(targets=plan.notes["targets"], quota_ends=plan.notes["quota_ends"])

    @property
    def is_serving(self) -> bool:
        return len(self.targets) > 0


def _still_owed(record: Record, targets: Ints) -> Floats:
    owed = np.maximum(targets - record.ledger[:, ledger.ACTIVATIONS], 0)
    return np.asarray(owed * record.setup.enrolled, np.float64)


def _quota_plan(record: Record, last: Plan | None) -> Plan:
    """A plan that sets targets for the rest of the episode. The last index stays, to fill any slots that they leave."""
    setup = record.setup
    length = setup.rules.episode_length
    steps_left = length - record.step % length
    targets = record.ledger[:, ledger.ACTIVATIONS] + ledger.falling_due(record.ledger, steps_left)
    plan = Plan.blank(setup)
    if last:
        plan = replace(plan, index=padded(last.index, setup.n_arms), price=last.price)
        if steps_left < length:  # A change in mid-episode does not start the other arms' quotas again.
            earlier = QuotaNotes.of(last)
            targets[: len(last.index)] = earlier.targets if earlier.is_serving else 0
    owed = _still_owed(record, targets)
    # The phase has a fixed length, so that an absent arm cannot hold up the planning.
    steps_needed = int(max(np.ceil(owed.sum() / setup.budget), owed.max(initial=0)))
    notes = QuotaNotes(targets=targets, quota_ends=record.step + steps_needed)
    return replace(plan, solved=setup.n_arms == 0, notes=notes._asdict())


class GreedyFairUcrl(LpPolicy):
    """Algorithm 2: each episode first serves every arm its quota, then plans without floors.

    The quota is the growth of ⌊η t⌋ over the episode: Hη where that is whole, with remainders carried where not.
    Carried remainders can fall due together and exceed one episode's budget, so the guard brings some of them forward.
    """

    def plan(self, record: Record, last: Plan | None, stale: bool) -> Plan | None:
        new = _quota_plan(record, last) if is_due(record, stale) else None
        current = new or last
        if current is None:
            return None
        notes = QuotaNotes.of(current)
        if notes.is_serving and record.step >= notes.quota_ends:
            served = notes._replace(targets=notes.targets[:0])
            return replace(self._plan_by_lp(record, current).plan, notes=served._asdict())
        return new

    def _pose_problem(self, record: Record, forecast: Forecast) -> tuple[Problem, Plan]:
        problem, plan = super()._pose_problem(record, forecast)
        return replace(problem, min_share=np.zeros(record.setup.n_arms)), plan

    def rank(self, record: Record, plan: Plan, index: Floats) -> Ranking:
        notes = QuotaNotes.of(plan)
        if not notes.is_serving:
            return Ranking(score=index, merit=index, guard=STRICT)
        owed = _still_owed(record, notes.targets)
        # The fair index is at most 1. Longest quota first ends the phase soonest.
        return Ranking(score=np.where(owed > 0, 1 + owed, index), merit=index, guard=STRICT)
