"""Policies and environments as a researcher would write them, from the docs alone."""

import gymnasium
import numpy as np


class Rota:
    def __init__(self, problem, rng):
        self.problem, self.next = problem, 0

    def decide(self, states, rewards, activated):
        picks = [(self.next + k) % self.problem.n_arms for k in range(self.problem.budget)]
        self.next += self.problem.budget
        return picks


class Favourites(Rota):
    """It never gives the others a turn."""

    def decide(self, states, rewards, activated):
        return range(self.problem.budget)


class Overspender(Rota):
    def decide(self, states, rewards, activated):
        self.next += 1
        return np.arange(self.problem.budget + (self.next > 3))


class Machines(gymnasium.Env):
    """Six machines. A service mends one, and earns 2 for machine 0 and 1 for the others if it was broken."""

    budget, min_share = 2, 0.1

    def __init__(self, steps=200):
        self.observation_space = gymnasium.spaces.MultiDiscrete([2] * 6)
        self.action_space, self.steps = gymnasium.spaces.MultiBinary(6), steps

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.working, self.now = self.np_random.integers(2, size=6), 0
        return self.working, {}

    def step(self, action):
        rewards = action * (1 - self.working) * np.array([2.0, 1, 1, 1, 1, 1])
        self.working[:] = np.maximum(self.working, action) * (self.np_random.random(6) < 0.7)
        self.now += 1
        return self.working, rewards.sum(), False, self.now == self.steps, {"rewards": rewards}


def cohort():
    return gymnasium.make("fairrmab_sim:fairrmab/cohort-v0")
