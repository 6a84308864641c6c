"""What happens to a world's arms in a step?

`Dynamics` draws the next states and the rewards. It also counts activations and floors by itself, without the
engine's ledger, so that a fault in the ledger cannot hide in the results.
"""

from array import array
from typing import NamedTuple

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
ROUNDING = 1e-9  # added before rounding down, so that a product such as 0.29 × 100 counts as whole


class _RewardRule(NamedTuple):
    is_bernoulli: bool  # Otherwise the draw is normal, and clipped to the range.
    low: float
    high: float
    noise: float


class _Counts(NamedTuple):
    offered: Ints  # steps in which it was available [arm]
    activations: Ints  # [arm]
    steps_below_guarantee: Ints  # [arm]
    is_below_guarantee: Mask  # after the latest step [arm]
    visits: Ints  # [arm, state, action]


@compiled
def _next_states(cumulative: Floats, states: Codes, actions: Codes, luck: Floats) -> Codes:
    after = np.empty_like(states)
    for n in range(len(states)):
        state = 0
        for lower in range(cumulative.shape[3] - 1):  # To the end, since a branch on luck costs more than it saves.
            state += luck[n] >= cumulative[n, states[n], actions[n], lower]
        after[n] = state
    return after


@compiled_lean
def _draw_rewards(
    means: Floats, states: Codes, actions: Codes, present: Mask, luck: Floats, rule: _RewardRule, out: Floats
) -> float:
    """Draw each arm's reward into `out` and return their sum. A mean of NaN earns nothing."""
    total = 0.0
    for n in range(len(states)):
        mean = means[n, states[n], actions[n]] if present[n] and states[n] >= 0 else np.nan
        if np.isnan(mean):
            out[n] = np.nan
            continue
        if rule.is_bernoulli:
            out[n] = rule.high if luck[n] * (rule.high - rule.low) < mean - rule.low else rule.low
        else:
            out[n] = min(rule.high, max(rule.low, mean + rule.noise * luck[n]))
        total += out[n]
    return total


@compiled_lean
def _expected_reward(means: Floats, states: Codes, actions: Codes, present: Mask) -> float:
    total = 0.0
    for n in range(len(states)):
        if present[n] and states[n] >= 0:
            total += means[n, states[n], actions[n]]
    return total


@compiled_lean
def _count_arms(
    counts: _Counts, states: Codes, actions: Codes, present: Mask, offered: Mask, floors: Floats, grace: int
) -> float:
    """Add a step to the counts. Returns the share of the arms that are then below their guarantee."""
    n_present = 0
    n_below = 0
    for n in range(len(states)):
        if not present[n]:
            continue
        n_present += 1
        counts.offered[n] += offered[n]
        counts.activations[n] += actions[n]
        is_below = counts.activations[n] + 1 <= floors[n] * (counts.offered[n] - grace) + ROUNDING
        counts.is_below_guarantee[n] = is_below
        counts.steps_below_guarantee[n] += is_below
        n_below += is_below
        if states[n] >= 0:
            counts.visits[n, states[n], actions[n]] += 1
    return n_below / max(1, n_present)


def _first_states(world: World, rng: Generator) -> Codes:
    # Drawn even where they are not used, so that the later luck does not depend on how a world starts.
    states = rng.integers(world.n_states, size=world.n_arms).astype(np.int8)
    if world.trace is not None:
        states[:] = world.trace[0]
    elif world.initial_state is not None:
        states[:] = world.initial_state
    return states


def _means_of_draws(world: World) -> Floats:
    """[arm, state, action], with NaN where no reward is reported. A `next_state` draw reads it at the next state."""
    means = world.rewards.copy()
    if world.reward_draw == "next_state":
        means[:] = np.array(world.state_values)[:, None]
    if not world.passive_rewards:
        means[:, :, 0] = np.nan
    return means


class Dynamics:
    """One run of a world.

    The luck is drawn whatever the actions are. So every policy meets the same luck for one seed, which makes
    differences between them far less noisy.
    """

    def __init__(self, world: World, rng: Generator) -> None:
        self.world = world
        self.rng = rng
        self.step = 0
        self.states = _first_states(world, rng)
        self.present = world.present_at(0)

        self.drawn_reward = 0.0
        self.rewards = array("d")  # of each step, as they are scored
        self.violated = array("d")  # the share of arms below their guarantee after each step
        self.offered = np.zeros(world.n_arms, np.int64)
        self.activations = np.zeros(world.n_arms, np.int64)
        self.steps_below_guarantee = np.zeros(world.n_arms, np.int64)
        self.visits = np.zeros(world.rewards.shape, np.int64)
        self.lateness = Lateness(world)
        self._counts = _Counts(
            offered=self.offered,
            activations=self.activations,
            steps_below_guarantee=self.steps_below_guarantee,
            is_below_guarantee=np.zeros(world.n_arms, np.bool_),
            visits=self.visits,
        )
        self._grace = world.rules(0).grace

        self._cumulative = world.transitions.cumsum(axis=3)
        self._steps_per_block = max(1, DRAWS_PER_BLOCK // world.n_arms)
        self._wear = np.array(world.wear)
        self._recent_calls = np.zeros((len(world.wear), world.n_arms))  # the latest first
        self._wear_rng = np.random.default_rng(rng.integers(2**53) if world.calls_can_fall_flat else 0)
        self._means = _means_of_draws(world)
        low, high = world.reward_range
        self._reward_rule = _RewardRule(
            is_bernoulli=world.reward_draw == "bernoulli",
            low=float(low),
            high=float(high),
            noise=float(world.reward_noise),
        )

    def _draw_block_of_luck(self) -> None:
        """For many steps at once, since in a small world a call to the generator costs more than its draws."""
        luck = self.rng.random((self._steps_per_block, 2, self.world.n_arms))
        self._move_luck = luck[:, 0]
        self._reward_luck = luck[:, 1]
        if self.world.reward_draw == "normal":
            self._reward_luck = ndtri(self._reward_luck.clip(1e-12))

    def _effective_calls(self, actions: Codes) -> Codes:
        """A call that is worn, or at a poor stage, has its effect by chance. Else the arm moves as if left idle."""
        chances = np.exp(-self._wear @ self._recent_calls) * self.world.stage_effects_at(self.step)
        has_effect = self._wear_rng.random(len(actions)) < chances
        self._recent_calls = np.vstack([actions, self._recent_calls])[:-1]
        return np.where(has_effect, actions, 0)

    def _count_step(self, actions: Codes, offered: Mask) -> None:
        share_below = _count_arms(
            self._counts, self.states, actions, self.present, offered, self.world.min_share, self._grace
        )
        self.violated.append(share_below)
        self.lateness.count_step(self.present, offered, actions, self._counts.is_below_guarantee)
        self.step += 1

    def advance(self, activated: Ints, offered: Mask) -> Floats | None:
        """Play one step. Returns each arm's reward, or None in a world where the states tell the rewards."""
        world = self.world
        in_block = self.step % self._steps_per_block
        if in_block == 0:
            self._draw_block_of_luck()
        if self.step == world.first_scored_step:
            self._cumulative = world.transitions_at(self.step).cumsum(axis=3)

        before = self.states
        actions = np.zeros(len(before), np.int8)
        actions[activated] = 1
        effective = self._effective_calls(actions) if world.calls_can_fall_flat else actions
        self._count_step(actions, offered)
        if world.trace is None:
            self.states = _next_states(self._cumulative, before, effective, self._move_luck[in_block])
        else:
            self.states = world.trace[self.step].copy()

        expected = _expected_reward(world.rewards, before, effective, self.present)
        if world.state_rewards is not None:
            self.rewards.append(expected)
            return None
        rewards = np.empty(len(before))
        earning_states = self.states if world.reward_draw == "next_state" else before
        luck = self._reward_luck[in_block]
        drawn = _draw_rewards(self._means, earning_states, effective, self.present, luck, self._reward_rule, rewards)
        if world.calls_can_fall_flat and not world.passive_rewards:
            rewards[actions != effective] = 0  # The call was made, so it has a reward to report.
        self.drawn_reward += drawn
        self.rewards.append(expected if world.trace is None else drawn)
        return rewards


def misreported(states: Codes, world: World, rng: Generator) -> Codes:
    """The states as they are reported. A wrong report names any other state."""
    chance = world.untidiness.misreported
    if not chance:
        return states
    others = (states + rng.integers(1, max(2, world.n_states), states.shape)) % world.n_states
    return np.where((rng.random(states.shape) < chance) & (states >= 0), others, states).astype(np.int8)


def random_history(world: World, rng: Generator) -> History:
    """What a programme that called at random would have logged."""
    past = Dynamics(world, rng)
    founders = world.n_founders
    past.present[:founders] = True  # whatever their stays
    shape = (founders, world.history_steps)
    states = np.empty(shape, np.int8)
    actions = np.zeros(shape, np.int8)
    rewards = np.full(shape, np.nan)
    for step in range(world.history_steps):
        called = rng.permutation(founders)[: world.budget]
        states[:, step] = past.states[:founders]
        actions[called, step] = 1
        earned = past.advance(called, past.present)
        if earned is not None:
            rewards[:, step] = earned[:founders]
    states = misreported(states, world, rng)
    arms, steps = np.indices(shape).reshape(2, -1)
    next_states = np.roll(states, -1, axis=1)
    next_states[:, -1] = UNOBSERVED
    recent_cells = cells_of(states, actions)[:, -kept_steps(founders) :].copy()
    return History(
        arms=arms,
        steps=steps,
        states=states.ravel(),
        actions=actions.ravel(),
        rewards=rewards.ravel(),
        next_states=next_states.ravel(),
        ages=world.history_steps - 1 - steps,
        trails=Trails(recent_cells, np.arange(founders)),
    )
