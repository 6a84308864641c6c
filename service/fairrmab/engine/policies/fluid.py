"""Would ranking by the index earn what the LP promises?

With many arms it does, if the shares of arms in each state settle where the LP has them. On some models they circle or
stick elsewhere. A *fluid run* follows those shares without chance. Where it falls short, each arm draws what the LP
would have it do, and the first arms get their way. More and more of them then settle (Hong, Xie, Chen and Wang).
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from fairrmab.engine.arrays import Floats, Ints
from fairrmab.engine.compiling import compiled
from fairrmab.engine.estimation.tuning import FALLS_SHORT
from fairrmab.engine.floors.ties import Lottery, tickets
from fairrmab.engine.planner import Problem, solve

SAMPLED_ENTRIES = 400  # arms × states²
STEPS = 400
_NEXT_TO_NOTHING = 1e-3  # of the spread of the rewards, for each arm


@compiled
def _fluid_run(transitions: Floats, rewards: Floats, budget: float, ranked: Ints, start: int) -> float:
    """The mean reward of its second half. `ranked` are pairs of arm and state, the best first, or none for chance."""
    n_arms, n_states, _ = rewards.shape
    shares = np.zeros((n_arms, n_states))
    shares[:, start] = 1
    total = 0.0
    for step in range(STEPS):
        active = shares * (0.0 if len(ranked) else budget / n_arms)
        left = budget
        for pair in ranked:
            n, s = divmod(pair, n_states)
            active[n, s] = min(left, shares[n, s])
            left -= active[n, s]
        later = np.zeros((n_arms, n_states))
        for n, s in np.ndindex(n_arms, n_states):
            for action, share in enumerate((shares[n, s] - active[n, s], active[n, s])):
                total += share * rewards[n, s, action] if 2 * step >= STEPS else 0.0
                for j in range(n_states):
                    later[n, j] += share * transitions[n, s, action, j]
        shares = later
    return 2 * total / STEPS


def index_falls_short(problem: Problem, arms: Ints, least_radius: float) -> bool:
    """On a sample of these arms, without optimism, and as a part of what the LP gains over calling at random."""
    n_states = problem.rewards.shape[1]
    sample = arms[:: math.ceil(len(arms) / max(2, SAMPLED_ENTRIES // n_states**2))]
    small = problem.of_arms(sample, min(1.0, problem.budget / len(arms)) * len(sample))
    solution = solve(replace(small, radius=np.full_like(small.radius, least_radius)))
    ranked = np.argsort(-solution.advantage.ravel(), kind="stable")
    run = partial(_fluid_run, small.transitions, small.rewards, float(small.budget))
    by_index = min(run(ranked, start) for start in (0, n_states // 2, n_states - 1))  # It may stick from some alone.
    at_random = run(ranked[:0], 0)
    possible = solution.value - at_random
    is_worth_ranking = possible > _NEXT_TO_NOTHING * np.ptp(small.rewards) * len(sample)
    return bool(is_worth_ranking and solution.value - by_index > FALLS_SHORT * possible)


def in_a_fixed_order(chances: Floats, lottery: Lottery) -> Floats:
    """Scores under which those who draw a call come first, and the last arms make up any difference to the budget."""
    arms = np.arange(len(chances))
    draws = tickets(lottery, arms) / 2**53
    return np.asarray(np.where(draws < chances, 1.0, -1.0) * (len(arms) - arms))
