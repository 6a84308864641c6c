"""Random families of worlds, so that the defaults of `fair-plus` are not fitted to the named scenarios."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import expit

from fairrmab_sim.worlds import field, scenarios
from fairrmab_sim.worlds.world import World, fading_wear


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
        scenarios.active_rewards(100 * rewards.clip(0.2, 0.8)),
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
    rewards, floors = scenarios.rewards_by_state((0, 1), n_arms), random_floors(rng, n_arms, budget)
    return World("adherence", transitions, rewards, floors, [None] * n_arms, budget, 150, 20, state_rewards=(0.0, 1.0))


def floorless(rng):
    """Plain Bernoulli arms without floors, where only the policy's own optimism explores."""
    n_arms = rng.integers(5, 40)
    rewards = scenarios.active_rewards(rng.beta(2, 4, (n_arms, 1)))
    budget = int(max(1, n_arms * rng.uniform(0.05, 0.3)))
    return World("floorless", np.ones((n_arms, 1, 2, 1)), rewards, np.zeros(n_arms), [None] * n_arms, budget, 250, 20)


def five_states_with_wild_features(rng, n_arms=1000):
    """A ladder that acting helps to climb: most in middle age, with a low income and in some of twenty districts."""
    age, log_income, district = rng.uniform(-1, 1, n_arms), rng.normal(size=n_arms), rng.integers(20, size=n_arms)
    lift = 0.6 * expit(1 - 4 * age**2 - 0.7 * log_income + rng.normal(0, 0.7, 20)[district])
    up = np.stack([np.full(n_arms, 0.3), 0.3 + lift], axis=1)[:, None, :, None]
    higher, lower = (np.eye(5)[np.clip(np.arange(5) + move, 0, 4)][None, :, None] for move in (1, -1))
    features = [
        {
            "born": 1e12 + 5e11 * a,
            "income": float(np.exp(8 + 3 * i)) if rng.random() < 0.8 else None,
            "district": f"d{d}",
        }
        for a, i, d in zip(age.tolist(), log_income, district, strict=True)
    ]
    values = tuple(np.linspace(0, 1, 5).tolist())
    world = replace(
        field.no_trouble(rng, n_arms, "five-states"), classes=[None] * n_arms, features=features, episodes=13
    )
    rewards = scenarios.rewards_by_state(values, n_arms)
    return replace(world, transitions=up * higher + (1 - up) * lower, rewards=rewards, state_rewards=values)


def sticky_and_hidden(rng):
    """`hidden`, with idle arms that stay as they are in four steps of five."""
    world = field.hidden(rng)
    transitions = world.transitions.copy()
    transitions[:, :, 0] = 0.8 * np.eye(2) + 0.2 * transitions[:, :, 0]
    transitions[:, 1, 1] = transitions[:, 1, 0]
    return replace(world, transitions=transitions)


def featured_and_hidden(rng):
    return replace(field.featured(rng, 1000), hidden=True, episodes=26)


def withheld(scenario):
    def draw(rng):
        world = scenario(rng)
        return replace(world, classes=[None] * world.n_arms)

    return draw


WORLDS = scenarios.SCENARIOS | {
    "clustered": clustered,
    "adherence": adherence,
    "floorless": floorless,
}


def troubled(scenario, wear=(), misreported=0.0):
    def draw(rng):
        world = scenario(rng)
        return replace(world, wear=wear, untidiness=replace(world.untidiness, misreported=misreported))

    return draw


def workers(rng, n_arms=200):
    """One state, and a reward for each task. Some are far better than others."""
    rewards, floors = scenarios.active_rewards(rng.beta(3, 3, (n_arms, 1))), np.full(n_arms, 0.02)
    return World("workers", np.ones((n_arms, 1, 2, 1)), rewards, floors, [None] * n_arms, n_arms // 5, 26, 4, 8)


def habits(rng, n_arms=400):
    """Each has a rate of its own, which a call multiplies. The state is the last outcome, and adds nothing to that."""
    rates = rng.beta(0.7, 8, (n_arms, 1)).repeat(2, axis=1)
    transitions = scenarios.two_state_transitions(rates, np.minimum(0.95, rates * rng.uniform(2, 4)))
    world = World("habits", transitions, transitions[..., 1], np.zeros(n_arms), [None] * n_arms, n_arms // 5, 10, 4)
    return replace(world, reward_draw="next_state", passive_rewards=True)


# Wear and wrong reports of other strengths and shapes than in `tiring` and `noisy`.
RECORD_WORLDS = {
    "slight wear": troubled(field.no_trouble, fading_wear(0.3, 0.7)),
    "strong, brief wear": troubled(field.no_trouble, fading_wear(6, 0.3)),
    "slow wear": troubled(field.no_trouble, fading_wear(0.25, 0.95)),
    "wear that builds slowly": troubled(field.no_trouble, fading_wear(0.08, 0.98)),
    "no effect for four steps": troubled(field.no_trouble, (9.0,) * 4),
    "wear, five states and features": troubled(five_states_with_wild_features, fading_wear(1, 0.7)),
    "wear and dead numbers": troubled(field.dead_numbers, fading_wear(1, 0.7)),
    "wear, seen on contact": troubled(field.hidden, fading_wear(1, 0.7)),
    "wear, 60 arms": troubled(partial(field.no_trouble, size=60, n_classes=3), fading_wear(1, 0.7)),
    "tiring workers": troubled(workers, fading_wear(0.5, 0.7)),
    "5% wrong": troubled(field.noisy, misreported=0.05),
    "35% wrong": troubled(field.noisy, misreported=0.35),
    "20% wrong, brief states": troubled(field.no_trouble, misreported=0.2),
    "20% wrong, no classes": withheld(field.noisy),
    "20% wrong, 100 arms": partial(field.noisy, size=100),
    "20% wrong, five states and features": troubled(five_states_with_wild_features, misreported=0.2),
    "20% wrong, seen on contact": troubled(sticky_and_hidden, misreported=0.2),
    "wear and 20% wrong": troubled(field.noisy, fading_wear(1, 0.7), 0.2),
    "habits": habits,
}


def staged(effect_of, stays=(40, 40), **changes):
    def draw(rng):
        world = field.passing(rng, stays=stays)
        return replace(world, stage_effects=tuple(effect_of(np.arange(stays[1])).tolist()), **changes)

    return draw


# Other shapes of effect and lengths of stay than in `passing` and `early`.
STAGE_WORLDS = {
    "stays of 4 to 8": partial(field.passing, stays=(4, 8)),
    "stays of 60 to 90, early": staged(lambda k: 0.15 + 0.85 * np.exp(-k / 15), stays=(60, 90)),
    "most in the middle": staged(lambda k: 0.1 + 0.9 * np.exp(-(((k - 18) / 6) ** 2))),
    "most from step 20 on": staged(lambda k: np.where(k < 20, 0.2, 1.0)),
    "early, 200 people": partial(field.early, size=200),
}
