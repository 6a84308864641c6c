"""Lists for a team of callers, against exact answers."""

from collections import Counter

import numpy as np

from fairrmab.engine.floors.selection import Ranking
from fairrmab.engine.policies.base import Policy
from fairrmab.engine.record.row import Observation
from tests.support.depth import cases
from tests.support.teams import best_matching, leave_shortfalls, team_learner


class Given(Policy):
    def rank(self, record, plan, index):
        return Ranking(self.scores, self.scores)


def test_on_random_teams_the_list_is_the_best_that_the_callers_can_work_through_and_most_keep_their_caller():
    n_moved = 0
    for seed in range(cases(60)):
        rng = np.random.default_rng(seed)
        n_arms, n_kinds, n_callers = rng.integers(1, 40), rng.integers(1, 7), rng.integers(1, 7)
        kinds, capacities = rng.integers(n_kinds, size=n_arms), rng.integers(7, size=n_callers)
        serves = rng.random((n_kinds, n_callers)) < 0.4
        policy, budget = Given(), int(rng.integers(1, 25))
        learner = team_learner(kinds, serves, capacities, policy, budget=budget)
        allowed = serves[kinds]
        last = np.full(n_arms, -1)
        for _ in range(4):
            policy.scores = 1 + rng.random(n_arms)
            allocation = learner.decide(Observation(np.zeros(n_arms, np.int8)))
            listed = allocation.activate
            callers = allocation.callers[listed] - 1
            assert allowed[listed, callers].all()
            assert (np.bincount(callers, minlength=n_callers) <= capacities).all()
            assert len(listed) == min(budget, best_matching(allowed.astype(int), capacities)), seed

            # Places beyond the budget go to arms that are worth more than any, and that anyone may ring.
            n_spare = max(0, capacities.sum() - budget)
            worth = np.vstack([allowed * policy.scores[:, None], np.full((n_spare, n_callers), 1000)])
            assert np.isclose(policy.scores[listed].sum(), best_matching(worth, capacities) - 1000 * n_spare), seed

            could_keep = allowed[listed] * (1000 + (last[listed, None] == np.arange(n_callers)))
            assert (last[listed] == callers).sum() == best_matching(could_keep, capacities) - 1000 * len(listed), seed
            n_moved += ((last[listed] >= 0) & (last[listed] != callers)).sum()
            last[listed] = callers
    assert n_moved > 10


def test_plain_callers_share_a_list_by_their_capacity_and_each_gets_some_of_the_most_needed():
    policy = Given()
    policy.scores = np.arange(100.0)
    learner = team_learner([0] * 100, np.ones((1, 3), bool), [40, 20, 20], policy, budget=40)
    callers = learner.decide(Observation(np.zeros(100, np.int8))).callers
    assert Counter(callers[60:].tolist()) == {1: 20, 2: 10, 3: 10}
    assert Counter(callers[-4:].tolist()) == {1: 2, 2: 1, 3: 1}


def test_with_leave_that_is_known_ahead_nobody_is_late_where_some_schedule_avoids_it():
    assert leave_shortfalls(cases(60)) == []
