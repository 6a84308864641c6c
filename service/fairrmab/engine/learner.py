"""The one loop under both `/decide` and the simulator: observe, plan when due, rank, select, record.

Input is trusted. Whoever calls checks it first, so that a refusal never leaves a change half made.
"""

from typing import NamedTuple

import numpy as np

from fairrmab.engine.arm_columns import Columns
from fairrmab.engine.arrays import Codes, Floats, Ints, Mask, padded
from fairrmab.engine.estimation import counts
from fairrmab.engine.estimation.beliefs import advance_beliefs
from fairrmab.engine.estimation.reach import WORTH_TRYING
from fairrmab.engine.floors import ledger
from fairrmab.engine.floors.retries import owed_a_retry
from fairrmab.engine.floors.selection import WITH_GRACE, Budgets, Selection, Selector
from fairrmab.engine.floors.ties import Lottery
from fairrmab.engine.memory import REACHED, REWARDS_SEEN, STATES_SEEN, Memory, Rules
from fairrmab.engine.policies.base import Policy

REPORTING_FADE = 0.5 ** (1 / 4)  # per step


class Observation(NamedTuple):
    states: Codes  # now [arm]
    rewards: Floats | None = None  # of the step before, NaN where unknown [arm]
    activated: Ints | None = None  # who really was activated in the step before
    unavailable: Ints | None = None
    budget: int | None = None


class Decision(NamedTuple):
    activate: Ints
    forced: Ints
    rules: Codes  # the one that chose each arm or held it back
    replanned: bool


class Enrolment(NamedTuple):
    """Arms to add or update. Positions past the present roster are new, and must continue it without a gap."""

    arms: Ints
    columns: Columns  # A field that is left out keeps its value.
    transitions: Floats | None = None
    rewards: Floats | None = None


class History(NamedTuple):
    """Rows from before the deployment began."""

    arms: Ints
    steps: Ints
    states: Codes
    actions: Codes
    rewards: Floats
    next_states: Codes  # UNOBSERVED where the arm's next step is not on record


class Learner:
    def __init__(self, memory: Memory, policy: Policy) -> None:
        self.memory = memory
        self.policy = policy
        self._all_arms = np.arange(memory.n_arms)
        self._state_rewards = (
            None if memory.rules.state_rewards is None else np.array(memory.rules.state_rewards, float)
        )

    def decide(self, observation: Observation) -> Decision:
        memory = self.memory
        available = self._observe(observation)
        replanned = self.policy.replan(memory)
        memory.stale = False
        selection = self._select(available, memory.budget if observation.budget is None else observation.budget)
        self._record(available, selection.activate)
        return Decision(*selection, replanned)

    def _select(self, available: Mask, budget: int) -> Selection:
        memory, policy, rules = self.memory, self.policy, self.memory.rules
        budgets, lottery = Budgets(budget, memory.budget), Lottery(rules.seed, memory.step)
        selector = Selector(policy.rank(memory), memory.ledger, memory.layout, available, budgets, lottery)
        selector.guard(policy.guard)
        if policy.guard == WITH_GRACE and rules.retries and (reach := policy.reach(memory)) is not None:
            selector.retry(*owed_a_retry(memory.ledger, reach > WORTH_TRYING, rules.retries, rules.grace))
        return selector.fill()

    def replay(self, observation: Observation, activate: Ints) -> None:
        """Apply a step that was decided before, without asking the policy."""
        self._record(self._observe(observation), activate)

    def _observe(self, observation: Observation) -> Mask:
        memory = self.memory
        if observation.activated is not None:
            self._correct_actions(observation.activated)
        self._settle(observation.states)
        if observation.rewards is not None:
            rewards = observation.rewards
            if len(memory.early_rewards):
                rewards = np.where(np.isnan(memory.early_rewards), rewards, np.nan)
            self._credit(self._all_arms, memory.states, memory.actions, rewards)
        if len(memory.early_rewards):
            memory.early_rewards = np.empty(0)
        move = (memory.states, memory.actions, observation.states)
        seen = counts.add_transitions(memory.tallies, self._all_arms, *move)
        memory.observations += seen
        if seen < len(memory.states) and memory.plan:
            advance_beliefs(memory.belief, *move, memory.tallies, memory.plan.prior, memory.plan.prior_rows)
        memory.states = observation.states
        if self._state_rewards is not None:
            memory.total_reward += counts.earn_by_state(memory.earnings, self._state_rewards, memory.states)
        if observation.unavailable is None:
            return memory.enrolled
        available = memory.enrolled.copy()
        available[observation.unavailable] = False
        return available

    def _settle(self, states: Codes) -> None:
        """Close the step before, and note how much of it was carried out and how much is reported."""
        memory = self.memory
        reached, tries = ledger.settle_step(memory.ledger, memory.actions, memory.step, memory.rules.grace)
        memory.forget("reach")
        earning = memory.states != counts.NOT_ENROLLED if memory.rules.passive_rewards else memory.actions
        memory.reporting *= REPORTING_FADE
        memory.reporting[REACHED] += reached, tries
        memory.reporting[STATES_SEEN] += np.count_nonzero(states >= 0), np.count_nonzero(memory.enrolled)
        memory.reporting[REWARDS_SEEN, 1] += np.count_nonzero(earning) if self._state_rewards is None else 0

    def _record(self, available: Mask, activate: Ints) -> None:
        memory = self.memory
        ledger.record_step(memory.ledger, available, activate, memory.actions)
        given = ((pool, np.count_nonzero(memory.actions[pool.arms])) for pool in memory.layout.pools if pool.least)
        memory.groups_left_short = [pool.group.number for pool, count in given if pool.group and count < pool.least]
        memory.step += 1

    def _correct_actions(self, activated: Ints) -> None:
        memory = self.memory
        actions = np.zeros_like(memory.actions)
        actions[activated] = 1
        if len(memory.early_rewards):
            changed = np.flatnonzero(actions != memory.actions)
            for credited, weight in ((memory.actions, -1.0), (actions, 1.0)):
                row = (memory.states[changed], credited[changed], memory.early_rewards[changed])
                counts.add_rewards(memory.reward_sums, changed, *row, memory.rules.scaling, weight)
        memory.actions = actions

    def _credit(self, arms: Ints, states: Codes, actions: Codes, rewards: Floats, earned: bool = True) -> None:
        memory = self.memory
        scaling = memory.rules.scaling
        memory.observations += counts.add_rewards(memory.reward_sums, arms, states, actions, rewards, scaling, 1.0)
        if earned:
            count, total = counts.earn(memory.earnings, arms, actions, rewards, scaling.passive_rewards)
            memory.reporting[REWARDS_SEEN, 0] += count
            memory.total_reward += total

    def credit_late(self, step: int, arms: Ints, states: Codes, actions: Codes, rewards: Floats) -> None:
        """Rewards not yet counted, with the states and actions of their own step."""
        memory = self.memory
        self._credit(arms, states, actions, rewards)
        if step == memory.step - 1:
            memory.early_rewards = padded(memory.early_rewards, memory.n_arms, np.nan)
            memory.early_rewards[arms] = rewards

    def learn_history(self, history: History) -> None:
        """Feeds the estimates, and leaves the ledger and the total reward alone."""
        move = (history.states, history.actions, history.next_states)
        self.memory.observations += counts.add_transitions(self.memory.tallies, history.arms, *move)
        self._credit(history.arms, history.states, history.actions, history.rewards, earned=False)
        self.memory.stale = True

    def enrol(self, enrolment: Enrolment) -> None:
        memory, arms = self.memory, enrolment.arms
        memory.grow(max(memory.n_arms, int(arms.max(initial=-1)) + 1), with_model=enrolment.transitions is not None)
        self._all_arms = np.arange(memory.n_arms)
        memory.belief[arms[~memory.enrolled[arms]]] = 1 / memory.rules.n_states
        memory.enrolled[arms] = True
        for name, values in enrolment.columns.items():
            memory.columns[name][arms] = values
        if enrolment.transitions is not None and enrolment.rewards is not None:
            memory.known_transitions[arms], memory.known_rewards[arms] = enrolment.transitions, enrolment.rewards
        self._set_floors(arms, keep_allowance=True)

    def _set_floors(self, arms: Ints, keep_allowance: bool) -> None:
        memory = self.memory
        units = ledger.units_of(memory.min_share[arms])
        ledger.set_floors(memory.ledger, arms, units, memory.rules.grace, keep_allowance)
        self._changed()

    def _changed(self) -> None:
        self.memory.stale = True
        self.memory.forget("layout", "reach")

    def retire(self, arms: Ints) -> None:
        """The arms' ledger rows stay, so that their standing is frozen as it was."""
        self.memory.enrolled[arms] = False
        self.memory.ledger[arms, ledger.FLOOR] = 0
        self._changed()

    def change(self, budget: int, rules: Rules) -> None:
        memory = self.memory
        keeps_grace = rules.grace >= memory.rules.grace
        memory.budget, memory.rules = budget, rules
        self._set_floors(np.flatnonzero(memory.enrolled), keep_allowance=keeps_grace)
