# %% [markdown]
# # A policy of your own
# Run this file, or open it as a notebook: each `# %%` begins a cell.

# %% A model: [state][action][next] and [state][action], where action 0 is no call.
import numpy as np
from matplotlib import pyplot

import fairrmab
import fairrmab_sim

models = {
    "steady": [[[0.6, 0.4], [0.5, 0.5]], [[0.2, 0.8], [0.15, 0.85]]],
    "responsive": [[[0.9, 0.1], [0.4, 0.6]], [[0.3, 0.7], [0.2, 0.8]]],
}
arms = [
    {"id": f"{name}-{n}", "min_share": 0.05, "transitions": transitions, "rewards": [[0, 0], [1, 1]]}
    for name, transitions in models.items()
    for n in range(10)
]

# %% The planner: the most that four calls a step can earn while every floor is kept.
plan = fairrmab.local().plan(budget=4, arms=arms)
print(f"At most {plan['value']:.2f} a step, with shares from {min(arm['share'] for arm in plan['arms']):.2f}")


# %% A policy: call the arms in state 0 that have waited longest.
class LapsedFirst:
    def __init__(self, problem, rng):
        self.budget = problem.budget
        self.waited = np.zeros(problem.n_arms)

    def decide(self, states, rewards, activated):
        self.waited = np.where(activated, 0, self.waited + 1)
        order = np.lexsort((-self.waited, states != 0))  # by the last key first
        return order[: self.budget]


# %% Compare it with ours, on the same luck. `pandas.DataFrame(rows)` takes these rows.
world = {"budget": 4, "episodes": 20, "passive_rewards": True, "arms": arms}
policies = [LapsedFirst, "fair-plus", "round-robin"]
for row in fairrmab_sim.compare(world, policies, trials=5, seed=1):
    print("{policy}: loses {lost:.1%} ± {lost_margin:.1%}, and {ever_below:.0%} of arms fall behind".format(**row))

# %% A plot of the rows per step.
rows = fairrmab_sim.compare(world, policies, trials=5, seed=1, by_step=True)
for policy in dict.fromkeys(row["policy"] for row in rows):
    pyplot.plot([row["regret_so_far"] for row in rows if row["policy"] == policy], label=policy)
pyplot.gca().set(xlabel="Step", ylabel="Regret so far")
pyplot.legend()
pyplot.savefig("regret.png")
