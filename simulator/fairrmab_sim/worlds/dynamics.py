"""Moves a world forward, and keeps a count of its own that owes nothing to the engine's ledger."""

from array import array

import numpy as np
from numpy.random import Generator
from scipy.special import ndtri

from fairrmab.engine.arrays import Codes, Floats, Ints, Mask
from fairrmab.engine.compiling import compiled, compiled_lean
from fairrmab.engine.estimation.counts import UNOBSERVED
from fairrmab.engine.estimation.trails import Trails, cells_of, kept_steps
from fairrmab.engine.record.evidence import History
from fairrmab_sim.worlds.lateness import Lateness
from fairrmab_sim.worlds.world import World

DRAWS_PER_BLOCK = 100_000
ROUNDING = 1e-9


@compiled
def _move(cumulative: Floats, states: Codes, actions: Codes, luck: Floats) -> Codes:
    after = np.empty_like(states)
    for n in range(len(states)):
        state = 0
        for lower in range(cumulative.shape[3] - 1):  # To the end, since a branch on luck costs more than it saves.
            state += luck[n] >= cumulative[n, states[n], actions[n], lower]
        after[n] = state
    return after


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
    is_below: Mask,
) -> tuple[float, float]:
    """Update each arm's steps offered, activations and steps below its guarantee.

    Returns the expected reward, and the share of the arms that are now below their guarantee.
    """
    expected, below, counted = 0.0, 0, 0
    for n in range(len(states)):
        if present[n]:
            tally[n, 0] += offered[n]
            tally[n, 1] += actions[n]
            is_below[n] = tally[n, 1] + 1 <= floors[n] * (tally[n, 0] - grace) + ROUNDING
            tally[n, 2] += is_below[n]
            below, counted = below + is_below[n], counted + 1
            if states[n] >= 0:
                expected += means[n, states[n], taking[n]]
                visits[n, states[n], actions[n]] += 1
    return expected, below / max(1, counted)


class Dynamics:
    """Every policy meets the same luck for one seed, which makes differences between them far less noisy."""

    def __init__(self, world: World, rng: Generator) -> None:
        self.world, self.rng = world, rng
        self.step, self.drawn_reward = 0, 0.0
        self.rewards = array("d")  # of each step, as they are scored
        self.violated = array("d")  # the share of arms below their guarantee after each step
        self.present = np.arange(world.n_arms) < world.n_founders
        self.tally = np.zeros((world.n_arms, 3), np.int64)
        self.offered, self.activations, self.steps_below_guarantee = self.tally.T
        self.lateness, self._is_below = Lateness(world), np.zeros(world.n_arms, np.bool_)
        self.visits = np.zeros(world.rewards.shape, np.int64)
        drawn = rng.integers(world.n_states, size=world.n_arms).astype(np.int8)
        if world.initial_state is not None:
            drawn[:] = world.initial_state
        self.states: Codes = drawn if world.trace is None else world.trace[0].copy()
        self._cumulative = world.transitions.cumsum(axis=3)
        self._grace, self._changes_at = world.rules(0).grace, world.first_scored_step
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
        takes = self._tiring.random(len(actions)) < np.exp(-self._wear @ self._calls)
        self._calls = np.vstack([actions, self._calls[:-1]])
        return np.asarray(actions * takes)

    def _count(self, actions: Codes, taking: Codes, offered: Mask) -> float:
        """Returns the step's expected reward."""
        world = self.world
        expected, below = _count(
            world.rewards,
            self.states,
            actions,
            taking,
            self.present,
            offered,
            world.min_share,
            self._grace,
            self.tally,
            self.visits,
            self._is_below,
        )
        self.lateness.count_step(self.present, offered, actions, self._is_below)
        self.violated.append(below)
        self.step += 1
        return expected

    def advance(self, activated: Ints, offered: Mask) -> Floats | None:
        """Play one step. Returns its rewards, or None where the states tell them."""
        world, states, row = self.world, self.states, self.step % self._block
        if row == 0:
            self._moving, self._earning = self.rng.random((self._block, 2, len(states))).transpose(1, 0, 2)
            if world.reward_draw == "normal":
                self._earning = ndtri(self._earning.clip(1e-12))
        if self.step == self._changes_at:
            self._cumulative = world.transitions_at(self.step).cumsum(axis=3)
        actions = np.zeros(len(states), np.int8)
        actions[activated] = 1
        taking = self._taking(actions) if world.wear else actions
        expected, rewards = self._count(actions, taking, offered), None
        if world.trace is None:
            self.states = _move(self._cumulative, states, taking, self._moving[row])
        else:
            self.states = world.trace[self.step].copy()
        if world.state_rewards is None:
            rewards = np.empty(len(states))
            deciding = self.states if world.reward_draw == "next_state" else states
            earned = _earn(self._means, deciding, taking, self.present, self._earning[row], self._rule, rewards)
            if world.wear and not world.passive_rewards:
                rewards[actions > taking] = 0
            self.drawn_reward += earned
            expected = expected if world.trace is None else earned
        self.rewards.append(expected)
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
