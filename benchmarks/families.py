"""Random families of worlds, so that the defaults of `fair-plus` are not fitted to the named scenarios."""

from dataclasses import replace

import numpy as np

from fairrmab_sim.worlds import scenarios
from fairrmab_sim.worlds.world import World


def random_floors(rng, n_arms, budget):
    weights = rng.random(n_arms) * (rng.random(n_arms) < 0.8) + 1e-9
    return np.minimum(0.9, weights / weights.sum() * budget * rng.uniform(0, 0.9)).round(4)


def clustered(rng):
    """Dense transitions around a few class means, from near copies to hardly related, with noisy rewards."""
    n_arms, n_states, n_classes = rng.integers(10, 120), rng.integers(2, 6), rng.integers(1, 5)
    kinds = rng.integers(n_classes, size=n_arms)
    means = rng.dirichlet(np.ones(n_states), (n_classes, n_states, 2))[kinds]
    draws = rng.gamma(means * rng.choice([3, 30, 300]) + 0.05) + 1e-9
    rewards = rng.uniform(0.3, 0.7, (n_classes, n_states))[kinds] + rng.normal(0, rng.choice([0.01, 0.08]), (n_arms, 1))
    budget = int(max(1, n_arms * rng.uniform(0.1, 0.5)))
    return World(
        "clustered",
        draws / draws.sum(axis=3, keepdims=True),
        scenarios.when_active(100 * rewards.clip(0.2, 0.8)),
        random_floors(rng, n_arms, budget),
        [str(kind) for kind in kinds],
        budget,
        episodes=150,
        episode_length=20,
        reward_draw="normal",
        reward_noise=rng.choice([1.0, 8.0]),
        reward_range=(0.0, 100.0),
    )


def adherence(rng):
    """Unrelated two-state arms with a reward per state."""
    n_arms = rng.integers(10, 100)
    passive = np.sort(rng.uniform(0.05, 0.95, (n_arms, 2)), axis=1)
    transitions = scenarios.two_state_transitions(passive, passive + (1 - passive) * rng.uniform(0, 0.7, (n_arms, 2)))
    budget = int(max(1, n_arms * rng.uniform(0.1, 0.4)))
    rewards, floors = scenarios.in_any_case((0, 1), n_arms), random_floors(rng, n_arms, budget)
    return World("adherence", transitions, rewards, floors, [None] * n_arms, budget, 150, 20, state_rewards=(0.0, 1.0))


def floorless(rng):
    """Plain Bernoulli arms without floors, where only the policy's own optimism explores."""
    n_arms = rng.integers(5, 40)
    rewards = scenarios.when_active(rng.beta(2, 4, (n_arms, 1)))
    budget = int(max(1, n_arms * rng.uniform(0.05, 0.3)))
    return World("floorless", np.ones((n_arms, 1, 2, 1)), rewards, np.zeros(n_arms), [None] * n_arms, budget, 250, 20)


def withheld(scenario):
    def draw(rng):
        world = scenario(rng)
        return replace(world, classes=[None] * world.n_arms)

    return draw


def shuffled(scenario):
    def draw(rng):
        world = scenario(rng)
        return replace(world, classes=[world.classes[n] for n in rng.permutation(world.n_arms)])

    return draw


WORLDS = scenarios.SCENARIOS | {
    "synthetic, withheld": withheld(scenarios.synthetic),
    "synthetic, shuffled": shuffled(scenarios.synthetic),
    "cohort, withheld": withheld(scenarios.cohort),
    "cohort, shuffled": shuffled(scenarios.cohort),
    "clustered": clustered,
    "adherence": adherence,
    "floorless": floorless,
}
