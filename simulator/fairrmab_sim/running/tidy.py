"""The learner's step where nothing is missing, late or failed and floors are the only rule, in two compiled calls.

Long studies spend their time on such steps. The decisions are the same: these calls run the engine's own kernels in its
order, and leave out only what explains a decision and what other worlds need.
"""

import numpy as np
from numpy.typing import NDArray

from fairrmab.engine.arrays import Codes, Floats, Ints, Mask
from fairrmab.engine.compiling import compiled
from fairrmab.engine.estimation import counts
from fairrmab.engine.estimation.counts import NOT_ENROLLED, Scaling, Tallies
from fairrmab.engine.estimation.strays import note_extremes
from fairrmab.engine.estimation.trails import Cells, kept_steps
from fairrmab.engine.floors import ledger
from fairrmab.engine.floors.deadlines import Promise, needed_for_floors
from fairrmab.engine.floors.ties import Lottery, tickets
from fairrmab.engine.policies import Policy
from fairrmab.engine.record.evidence import Moves
from fairrmab.engine.record.row import Observation, Row
from fairrmab_sim.running.local import LocalAdviser
from fairrmab_sim.worlds.world import World

_NO_REWARDS = np.empty(0)


@compiled
def _close(
    books: tuple[Ints, Floats, Tallies, Floats, Floats],
    rules: tuple[int, float, float, bool, Floats],
    step: int,
    before: Codes,
    done: Codes,
    rewards: Floats,
    states: Codes,
    cells: Cells,
    calls: NDArray[np.float32],
    row: int,
) -> tuple[int, float]:
    """As `Record.begin`. Returns how many observations that adds, and how much reward."""
    (accounts, earnings, tallies, sums, extremes), (grace, origin, span, passive, state_rewards) = books, rules
    arms, once, observations, earned = np.arange(len(states)), np.ones(1), 0, 0.0
    ledger.settle_step(accounts, done, False, step, grace, accounts[:0])
    if len(rewards):
        earners = arms if passive else done.nonzero()[0]
        rewarded = (earners, before[earners], done[earners], rewards[earners])
        observations = counts.add_rewards(sums, *rewarded, Scaling(origin, span, passive), once)
        note_extremes(extremes, *rewarded, once, step - 1, False, passive)
        earned = counts.earn(earnings, earners, rewarded[2], rewarded[3], passive)[1]
        for call, reward in enumerate(rewards[done != 0] if passive else rewarded[3]):
            calls[row, call] = reward
    elif len(state_rewards):
        earned = counts.earn(earnings, arms, done, state_rewards[states], True)[1]
    for n in range(len(states)):
        cells[row, n] = (before[n] - NOT_ENROLLED) * 2 + done[n]
    return observations + counts.add_transitions(tallies, arms, before, done, states, once), earned


@compiled
def _highest(values: Floats, place: int) -> tuple[float, int]:
    """The value in that place, from 1, and which of its equals it is. `np.partition` takes 10 s to compile."""
    size, higher, lower = len(values), values.copy(), np.empty_like(values)
    while True:
        pivot, above, below = higher[size // 2], 0, 0
        for i in range(size):
            higher[above] = lower[below] = value = higher[i]
            above, below = above + (value > pivot), below + (value < pivot)
        if place <= above:
            size = above
        elif place <= size - below:
            return pivot, place - above
        else:
            place, size, higher, lower = place - (size - below), below, lower, higher


@compiled
def _take_best(chosen: Mask, count: int, score: Floats, lottery: Lottery) -> None:
    """So many more, as `ties.best` picks them."""
    free = (~chosen).nonzero()[0]
    threshold, left = _highest(score[free], count)
    tied = (~chosen & (score == threshold)).nonzero()[0]
    luck = -tickets(lottery, tied)
    chosen |= score > threshold
    chosen[tied] = luck >= _highest(luck, left)[0]


@compiled
def _advise(
    accounts: Ints,
    enrolled: Mask,
    no_gaps: Ints,
    score: Floats,
    column: int,
    with_grace: bool,
    budget: int,
    seed: int,
    step: int,
) -> tuple[Ints, Codes]:
    """As `Selector` and then `Record.advise`. A `column` below 0 means no guard."""
    lottery, chosen, actions = Lottery(seed, step), np.zeros_like(enrolled), np.zeros(len(score), np.int8)
    if column >= 0:
        promise = Promise(column, with_grace)
        chosen[needed_for_floors(accounts, enrolled, enrolled, promise, budget, budget, score, lottery)] = True
    left = min(budget, len(score)) - chosen.sum()
    if left > 0:
        _take_best(chosen, left, score, lottery)
    advised = chosen.nonzero()[0]
    ledger.record_step(accounts, enrolled, enrolled, no_gaps, no_gaps, advised, actions)
    return advised, actions


class TidyAdviser(LocalAdviser):
    def __init__(self, world: World, policy: Policy, seed: int) -> None:
        super().__init__(world, policy, seed)
        record = self.learner.record
        rules, evidence = record.setup.rules, record.evidence
        self._books = (record.ledger, record.earnings, evidence.tallies, evidence.reward_sums, evidence.extremes)
        self._rules = (rules.grace, *rules.scaling, np.array(rules.state_rewards or (), np.float64))
        self._arms, self._kept, self._row = np.arange(world.n_arms), kept_steps(world.n_arms), 0
        # The evidence gets views of the latest rows, so that a step copies none.
        self._cells = np.empty((2 * self._kept, world.n_arms), np.uint8)
        self._calls = np.empty(
            (2 * self._kept, min(world.budget, world.n_arms) * (not rules.state_rewards)), np.float32
        )

    def _begin(self, states: Codes, rewards: Floats) -> Moves:
        record, kept = self.learner.record, self._kept
        evidence, step, before, done = record.evidence, record.step, record.evidence.states, record.latest.actions
        if self._row == 2 * kept:
            self._cells, self._calls, self._row = np.roll(self._cells, kept, 0), np.roll(self._calls, kept, 0), kept
        observations, earned = _close(
            self._books, self._rules, step, before, done, rewards, states, self._cells, self._calls, self._row
        )
        self._row = end = self._row + 1
        evidence.window = self._cells[end - min(step + 1, kept) : end]
        evidence.call_rewards = self._calls[end - min(step, kept) : end].ravel()
        evidence.states, evidence.observations = states, evidence.observations + observations
        record.total_reward += earned
        return Moves(self._arms, before, done, states)

    def decide(self, observation: Observation) -> Ints:
        learner, states, rewards = self.learner, observation.states, observation.rewards
        record, policy = learner.record, learner.policy
        learner.catch_up(self._begin(states, _NO_REWARDS if rewards is None else rewards), policy.plan)
        assert learner.plan is not None
        score, _, _, guard, _ = policy.rank(record, learner.plan, learner.index())
        setup, step, (column, with_grace) = record.setup, record.step, guard or (-1, False)
        no_gaps = setup.layout.limits.max_gap
        advised, actions = _advise(
            record.ledger, setup.enrolled, no_gaps, score, column, with_grace, setup.budget, setup.rules.seed, step
        )
        record.latest = Row(step, states, None, setup.budget, record.latest.allocation, 0, states, actions)
        return advised


def local_adviser(world: World, policy: Policy, seed: int) -> LocalAdviser:
    is_plain = world.is_tidy and world.trace is None and not (world.settings or world.arm_fields or world.newcomers)
    return (TidyAdviser if is_plain else LocalAdviser)(world, policy, seed)
