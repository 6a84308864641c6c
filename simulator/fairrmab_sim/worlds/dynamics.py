"""Moves a world forward, and keeps a count of its own that owes nothing to the engine's ledger."""

import numpy as np
from numpy.random import Generator
from scipy.special import ndtri

from fairrmab.engine.arrays import Codes, Floats, Ints, Mask
from fairrmab.engine.compiling import compiled_lean
from fairrmab.engine.estimation.counts import UNOBSERVED
from fairrmab.engine.estimation.trails import Trails, cells_of, kept_steps
from fairrmab.engine.record.evidence import History
from fairrmab_sim.worlds.world import World

DRAWS_PER_BLOCK = 100_000
ROUNDING = 1e-9


@compiled_lean
def _move(cumulative: Floats, states: Codes, actions: Codes, luck: Floats, after: Codes) -> None:
    for n in range(len(states)):
        state = 0
        while state < cumulative.shape[3] - 1 and luck[n] >= cumulative[n, states[n], actions[n], state]:
            state += 1
        after[n] = state


@compiled_lean
def _earn(
    means: Floats,
    states: Codes,
    actions: Codes,
    present: Mask,
    luck: Floats,
    rule: tuple[bool, float, float, float],
    out: Floats,
) -> float:
    """Draw each arm's reward into `out` and return their sum. A mean of NaN earns nothing."""
    bernoulli, low, high, noise = rule
    total = 0.0
    for n in range(len(states)):
        out[n] = means[n, states[n], actions[n]] if present[n] and states[n] >= 0 else np.nan
        if not np.isnan(out[n]):
            if bernoulli:
                out[n] = high if luck[n] * (high - low) < out[n] - low else low
            else:
                out[n] = min(high, max(low, out[n] + noise * luck[n]))
            total += out[n]
    return total


@compiled_lean
def _count(
    means: Floats,
    states: Codes,
    actions: Codes,
    taking: Codes,
    present: Mask,
    offered: Mask,
    floors: Floats,
    grace: int,
    tally: Ints,
    visits: Ints,
) -> float:
    """Update each arm's steps offered, activations and steps below its guarantee. Returns the expected reward."""
    expected = 0.0
    for n in range(len(states)):
        if present[n]:
            tally[n, 0] += offered[n]
            tally[n, 1] += actions[n]
            tally[n, 2] += tally[n, 1] + 1 <= floors[n] * (tally[n, 0] - grace) + ROUNDING
            if states[n] >= 0:
                expected += means[n, states[n], taking[n]]
                visits[n, states[n], actions[n]] += 1
    return expected


class Dynamics:
    """Every policy meets the same luck for one seed, which makes differences between them far less noisy."""

    def __init__(self, world: World, rng: Generator) -> None:
        self.world, self.rng = world, rng
        self.step, self.expected_reward, self.drawn_reward = 0, 0.0, 0.0
        self.unscored_reward = 0.0
        self.present = np.arange(world.n_arms) < world.n_founders
        self.tally = np.zeros((world.n_arms, 3), np.int64)
        self.offered, self.activations, self.steps_below_guarantee = self.tally.T
        self.visits = np.zeros(world.rewards.shape, np.int64)
        drawn = rng.integers(world.n_states, size=world.n_arms).astype(np.int8)
        if world.initial_state is not None:
            drawn[:] = world.initial_state
        self.states: Codes = drawn if world.trace is None else world.trace[0].copy()
        self._cumulative = world.transitions.cumsum(axis=3)
        self._grace = world.rules(0).grace
        self._luck = np.empty((0, 2, world.n_arms))
        self._wear, self._calls = np.array(world.wear), np.zeros((len(world.wear), world.n_arms))  # the latest first
        self._tiring = np.random.default_rng(rng.integers(2**53) if world.wear else 0)
        self._block = max(1, DRAWS_PER_BLOCK // world.n_arms)
        low, high = world.reward_range
        self._rule = (world.reward_draw == "bernoulli", float(low), float(high), float(world.reward_noise))
        self._means = world.rewards.copy()
        if world.reward_draw == "next_state":
            self._means[:] = np.array(world.state_values)[:, None]
        if not world.passive_rewards:
            self._means[:, :, 0] = np.nan

    def _taking(self, actions: Codes) -> Codes:
        """The calls that have their effect. A tired arm's has it only by chance, and else is as none."""
        if not len(self._wear):
            return actions
        takes = self._tiring.random(len(actions)) < np.exp(-self._wear @ self._calls)
        self._calls = np.vstack([actions, self._calls[:-1]])
        return np.asarray(actions * takes)

    def advance(self, activated: Ints, offered: Mask) -> Floats | None:
        """Play one step. Returns its rewards, or None where the states tell them."""
        world, states, row = self.world, self.states, self.step % self._block
        if row == 0:
            self._luck = self.rng.random((self._block, 2, len(states)))
            if world.reward_draw == "normal":
                self._luck[:, 1] = ndtri(self._luck[:, 1].clip(1e-12))
        if self.step and self.step == world.first_scored_step:
            self._cumulative = world.transitions_at(self.step).cumsum(axis=3)
            self.unscored_reward = self.expected_reward
        actions = np.zeros(len(states), np.int8)
        actions[activated] = 1
        self.step, taking = self.step + 1, self._taking(actions)
        if world.trace is None:
            self.states = np.empty_like(states)
            _move(self._cumulative, states, taking, self._luck[row, 0], self.states)
        else:
            self.states = world.trace[self.step].copy()
        counted = (taking, self.present, offered, world.min_share, self._grace, self.tally, self.visits)
        expected = _count(world.rewards, states, actions, *counted)
        rewards = None
        if world.state_rewards is None:
            rewards = np.empty(len(states))
            deciding = self.states if world.reward_draw == "next_state" else states
            earned = _earn(self._means, deciding, taking, self.present, self._luck[row, 1], self._rule, rewards)
            if not world.passive_rewards:
                rewards[actions > taking] = 0
            self.drawn_reward += earned
            expected = expected if world.trace is None else earned
        self.expected_reward += expected
        return rewards


def misreported(states: Codes, world: World, rng: Generator) -> Codes:
    """A wrong report names any other state."""
    if not (chance := world.untidiness.misreported):
        return states
    others = (states + rng.integers(1, max(2, world.n_states), states.shape)) % world.n_states
    return np.where((rng.random(states.shape) < chance) & (states >= 0), others, states).astype(np.int8)


def past_of(world: World, rng: Generator) -> History:
    """What a programme that called at random would have logged."""
    past, founders = Dynamics(world, rng), world.n_founders
    shape = (founders, world.history_steps)
    states, actions, rewards = np.empty(shape, np.int8), np.zeros(shape, np.int8), np.full(shape, np.nan)
    for step in range(world.history_steps):
        called = rng.permutation(founders)[: world.budget]
        states[:, step], actions[called, step] = past.states[:founders], 1
        if (earned := past.advance(called, past.present)) is not None:
            rewards[:, step] = earned[:founders]
    states = misreported(states, world, rng)
    arms, steps = np.indices(shape).reshape(2, -1)
    next_states = np.roll(states, -1, axis=1)
    next_states[:, -1] = UNOBSERVED
    ages = world.history_steps - 1 - steps
    trails = Trails(cells_of(states, actions)[:, -kept_steps(founders) :].copy(), np.arange(founders))
    return History(arms, steps, states.ravel(), actions.ravel(), rewards.ravel(), next_states.ravel(), ages, trails)
