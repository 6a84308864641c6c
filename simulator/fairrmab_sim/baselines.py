"""What the paper compares itself with, and what a team would do without us. Each instance serves one trial."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.random import Generator

from fairrmab.engine import counts
from fairrmab.engine.arrays import Codes, Floats, Ints, Mask, kernel, padded
from fairrmab.engine.ledger import ACTIVATIONS, FLOOR, OFFERED, UNIT, lag_of
from fairrmab.engine.memory import Memory, Plan
from fairrmab.engine.policies import POLICIES, Policy
from fairrmab.engine.policies.base import blank_plan
from fairrmab.engine.selection import WITH_GRACE
from fairrmab_sim.whittle import whittle_indices
from fairrmab_sim.world import SimulationError

DISCOUNT = 0.999
SOFT_FAIR_SHARPNESS = (3.0, 10.0, 30.0, 100.0, 1000.0)  # the sweep of c


class RandomChoice(Policy):
    def plan_is_due(self, memory: Memory) -> bool:
        return memory.stale

    def make_plan(self, memory: Memory) -> Plan:
        return blank_plan(memory)


@kernel
def _turn_order(ledger: Ints, spare_per_arm: float) -> Floats:
    score = np.empty(len(ledger))
    for n in range(len(ledger)):
        rate = max(ledger[n, FLOOR] / UNIT + spare_per_arm, 1e-12)
        score[n] = (lag_of(ledger, n) + spare_per_arm * ledger[n, OFFERED] - 1) / rate
    return score


class RoundRobin(RandomChoice):
    """A rota: each arm's rate is its floor plus an equal part of the spare budget, and the next one due goes first."""

    guard = WITH_GRACE

    def make_plan(self, memory: Memory) -> Plan:
        floors = memory.min_share[memory.enrolled]
        self.spare_per_arm = max(0.0, memory.budget - floors.sum()) / max(1, len(floors))
        return blank_plan(memory)

    def rank(self, memory: Memory) -> tuple[Floats, Floats]:
        score = _turn_order(memory.ledger, self.spare_per_arm)
        return score, score


def _posterior_rewards(memory: Memory) -> Floats:
    """Means under a uniform prior, so that an untried state is not written off."""
    rules = memory.rules
    rewards = rules.known_rewards(memory.n_arms)
    if rules.state_rewards is None:
        means = (memory.reward_sums[..., counts.SUM] + 1) / (memory.reward_counts + 2)
        rewards[..., rules.earning_actions] = means[..., rules.earning_actions]
    return rewards


class Myopic(Policy):
    """The highest mean reward so far, in the arm's present state, with the floor guard."""

    guard = WITH_GRACE

    def make_plan(self, memory: Memory) -> Plan:
        return replace(blank_plan(memory), index=_posterior_rewards(memory)[:, :, 1].copy())


@kernel
def _windows_first(index: Floats, floors: Floats, ledger: Ints, last_pull: Ints, step: int, budget: int) -> Floats:
    """Earliest deadline first, for as many arms as the later steps could not serve in time."""
    steps_left = np.full(len(index), 1 << 40)
    for n in range(len(index)):
        if ledger[n, ACTIVATIONS] > last_pull[n, 1]:
            last_pull[n, 0], last_pull[n, 1] = step, ledger[n, ACTIVATIONS]
        if ledger[n, FLOOR]:
            steps_left[n] = last_pull[n, 0] + int(1 / floors[n] + 1e-9) - 1 - step
    best_first = np.argsort(-index)
    order = best_first[np.argsort(steps_left[best_first], kind="mergesort")]
    urgent = 0
    for position, n in enumerate(order):
        urgent = max(urgent, position + 1 - budget * max(steps_left[n], 0))
    score = index.copy()
    for position in range(min(urgent, budget)):
        score[order[position]] = 1e12 - position
    return score


class FawtU(Policy):
    """Li and Varakantham (UAI 2022): Whittle indices of a sampled model, and one pull in every ⌊1/η⌋ steps."""

    def __init__(self, rng: Generator) -> None:
        self.rng = rng
        self.last_pull = np.zeros((0, 2), np.int64)  # the step after it, and the activations then

    def make_plan(self, memory: Memory) -> Plan:
        known = len(self.last_pull)
        self.last_pull = padded(self.last_pull, memory.n_arms)
        self.last_pull[known:, 0] = memory.step
        draws = self.rng.gamma(memory.tallies + 1.0)
        indices = whittle_indices(draws / draws.sum(axis=3, keepdims=True), _posterior_rewards(memory), DISCOUNT)
        return replace(blank_plan(memory), index=indices.clip(-1e9, 1e9))

    def rank(self, memory: Memory) -> tuple[Floats, Floats]:
        index = super().rank(memory)[0]
        return _windows_first(index, memory.min_share, memory.ledger, self.last_pull, memory.step, memory.budget), index


@kernel
def _soft_backup(
    kernels: Floats, rewards: Floats, values: Floats, states: Codes, enrolled: Mask, sharpness: float, budget: int
) -> Floats:
    """Each arm's log weight c·(Q(s, 1) − Q(s, 0)), after which the visited states' values are updated."""
    q = np.zeros((len(states), 2))
    for n, a in np.ndindex(q.shape):
        if states[n] >= 0:
            q[n, a] = rewards[n, states[n], a]
            for j in range(values.shape[1]):
                q[n, a] += DISCOUNT * kernels[n, states[n], a, j] * values[n, j]
    log_weights = sharpness * (q[:, 1] - q[:, 0])
    weights = np.exp(log_weights - log_weights.max()) * enrolled
    total = weights.sum() + 1e-300
    for n in range(len(states)):
        if states[n] >= 0:
            drawn = 1 - (1 - weights[n] / total) ** budget
            values[n, states[n]] = drawn * q[n, 1] + (1 - drawn) * q[n, 0]
    return log_weights


class SoftFair(Policy):
    """Li and Varakantham (2022): softmax value iteration on the posterior mean. It guarantees no floor."""

    def __init__(self, rng: Generator, sharpness: float) -> None:
        self.rng, self.sharpness = rng, sharpness
        self.values: Floats = np.empty((0, 0))

    def make_plan(self, memory: Memory) -> Plan:
        pseudo_counts = memory.tallies + 1.0
        self.kernels, self.rewards = (
            pseudo_counts / pseudo_counts.sum(axis=3, keepdims=True),
            _posterior_rewards(memory),
        )
        self.values = padded(self.values, memory.n_arms) if memory.plan else np.zeros(self.rewards.shape[:2])
        return blank_plan(memory)

    def rank(self, memory: Memory) -> tuple[Floats, Floats]:
        model = (self.kernels, self.rewards, self.values)
        score = _soft_backup(*model, memory.states, memory.enrolled, self.sharpness, memory.budget)
        # The top B of log weights plus Gumbel noise is a weighted draw without replacement.
        score += self.rng.gumbel(size=len(score))
        return score, score


BASELINES: dict[str, Callable[[Generator], Policy]] = {
    "fawt-u": FawtU,
    "softfair": partial(SoftFair, sharpness=30.0),
    "myopic": lambda rng: Myopic(),
    "round-robin": lambda rng: RoundRobin(),
    "random": lambda rng: RandomChoice(),
}


def policy_named(name: str, rng: Generator) -> Policy:
    """A service policy or a baseline. `softfair:C` sets SoftFair's c."""
    kind, _, sharpness = name.partition(":")
    if kind == "softfair" and sharpness.replace(".", "", 1).isdecimal():
        return SoftFair(rng, float(sharpness))
    if name in BASELINES:
        return BASELINES[name](rng)
    if name in POLICIES:
        return POLICIES[name]
    raise SimulationError(f"There is no policy {name!r}. Choose from {', '.join([*POLICIES, *BASELINES])}.")
