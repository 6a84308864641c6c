"""The one loop under both `/decide` and the simulator: observe, plan when due, rank, select, record.

Input is trusted. Whoever calls checks it first, so that a refusal never leaves a change half made.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fairrmab.engine import evidence
from fairrmab.engine.arm_columns import Columns
from fairrmab.engine.arrays import Codes, Floats, Ints, Mask, padded
from fairrmab.engine.estimation import counts, reporting, sightings
from fairrmab.engine.estimation.reach import WORTH_TRYING
from fairrmab.engine.evidence import Rewarded, Sightings
from fairrmab.engine.floors import ledger
from fairrmab.engine.floors.retries import owed_a_retry
from fairrmab.engine.floors.selection import WITH_GRACE, Budgets, Selection, Selector
from fairrmab.engine.floors.ties import Lottery
from fairrmab.engine.holdout.serving import Lines
from fairrmab.engine.holdout.sides import ACTIVATIONS, Holdout, strata_of
from fairrmab.engine.memory import Memory, Rules
from fairrmab.engine.policies.base import Policy

Replan = Callable[[Memory], bool]  # replaces the plan if that is due, and tells whether the LP was solved


class Observation(NamedTuple):
    states: Codes  # now [arm]
    rewards: Floats | None = None  # of the step before, NaN where unknown [arm]
    activated: Ints | None = None  # who really was activated in the step before
    unavailable: Ints | None = None
    budget: int | None = None
    observed: Codes | None = None  # states of the step before that have become known, else UNOBSERVED [arm]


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
    features: Floats | None = None  # all of them, the new ones last [arm, feature]
    is_text: Mask | None = None
    sides: Codes | None = None  # under a holdout; drawn where None


class History(NamedTuple):
    """Rows from before the deployment began."""

    arms: Ints
    steps: Ints
    states: Codes
    actions: Codes
    rewards: Floats
    next_states: Codes  # UNOBSERVED where the arm's next step is not on record
    ages: Ints | None = None  # steps before the last row of all; 0 where None
    gaps: Ints | None = None  # all those of its series, as in `sightings.py`, with ages for steps
    series: int = 1


class Learner:
    def __init__(self, memory: Memory, policy: Policy) -> None:
        self.memory = memory
        self.policy = policy
        self._all_arms = np.arange(memory.n_arms)

    def decide(self, observation: Observation) -> Decision:
        memory = self.memory
        available = self._observe(observation)
        replanned = self._plan(self.policy.replan)
        selection = self._select(
            available, budget := memory.budget if observation.budget is None else observation.budget
        )
        self._record(available, selection.activate, budget)
        return Decision(*selection, replanned)

    def _plan(self, replan: Replan) -> bool:
        memory = self.memory
        replanned, memory.stale = replan(memory), False
        if replanned and self.policy.learns_across_gaps:
            evidence.refresh_beliefs(memory, np.flatnonzero(memory.states == counts.UNOBSERVED))
        return replanned

    def _select(self, available: Mask, budget: int) -> Selection:
        memory, policy, rules = self.memory, self.policy, self.memory.rules
        budgets, lottery = Budgets(budget, memory.budget), Lottery(rules.seed, memory.step)
        selector, lines = Selector(policy.rank(memory), memory.ledger, memory.layout, available, budgets, lottery), None
        if holdout := memory.holdout_at(memory.step):
            lines = Lines(holdout, selector.ranking, memory.ledger, memory.enrolled, budget, lottery)
            selector.ranking = lines.ranking(selector.free, selector.chosen)
        selector.guard(policy.guard)
        if policy.guard == WITH_GRACE and rules.retries and (reach := policy.reach(memory)) is not None:
            selector.retry(*owed_a_retry(memory.ledger, reach > WORTH_TRYING, rules.retries, rules.grace))
        if lines:
            selector.ranking = lines.ranking(selector.free, selector.chosen)
        return selector.fill()

    def replay(self, observation: Observation, activate: Ints, replan: Replan | None = None) -> None:
        """Apply a step that was decided before, with the advice that was given then."""
        available = self._observe(observation)
        if replan:
            self._plan(replan)
        self._record(available, activate, self.memory.budget if observation.budget is None else observation.budget)

    def report_activated(self, activated: Ints) -> None:
        """Who really was activated in the latest step, ahead of the next one, which may still say otherwise."""
        memory = self.memory
        self._unsettle()
        self._correct_actions(activated)
        memory.unsettled = memory.ledger[:, ledger.SET_BY_SETTLING].copy(order="C")
        ledger.settle_step(memory.ledger, memory.actions, memory.step, memory.rules.grace)
        memory.forget("reach")

    def _unsettle(self) -> None:
        memory = self.memory
        if len(memory.unsettled):
            memory.ledger[: len(memory.unsettled), ledger.SET_BY_SETTLING] = memory.unsettled
            memory.unsettled = np.empty(0, np.int64)

    def _observe(self, observation: Observation) -> Mask:
        memory = self.memory
        if observation.activated is not None:
            self._correct_actions(observation.activated)
        self._settle(observation.states)
        if observation.observed is not None:
            arms = np.flatnonzero((observation.observed >= 0) & (memory.states == counts.UNOBSERVED))
            self.sight(evidence.latest_sightings(memory, arms, observation.observed[arms]))
        if observation.rewards is not None:
            rewards = observation.rewards
            if len(memory.early_rewards):
                rewards = np.where(np.isnan(memory.early_rewards), rewards, np.nan)
            evidence.credit_rewards(
                memory, Rewarded(self._all_arms, memory.states, memory.actions, rewards), memory.step - 1
            )
        if len(memory.early_rewards):
            memory.early_rewards = np.empty(0)
        evidence.move_on(memory, self._all_arms, observation.states)
        if observation.unavailable is None:
            return memory.enrolled
        available = memory.enrolled.copy()
        available[observation.unavailable] = False
        return available

    def _settle(self, states: Codes) -> None:
        """Close the step before, and note how much of it was carried out and how much is reported."""
        memory = self.memory
        self._unsettle()
        reached, tries = ledger.settle_step(memory.ledger, memory.actions, memory.step, memory.rules.grace)
        memory.forget("reach")
        if holdout := memory.holdout_at(memory.step - 1):
            holdout.totals[:, ACTIVATIONS] += memory.actions
        reporting.note_step(
            memory.reporting, reached, tries, memory.states, memory.actions, states, memory.rules.earners
        )

    def _record(self, available: Mask, activate: Ints, budget: int) -> None:
        memory = self.memory
        if holdout := memory.holdout_at(memory.step):
            holdout.note_advice(memory.enrolled, activate, len(activate) if memory.rules.spend == "all" else budget)
        ledger.record_step(memory.ledger, available, activate, memory.actions)
        memory.groups_left_short = [
            pool.group.number
            for pool in memory.layout.pools
            if pool.group and np.count_nonzero(memory.actions[pool.arms]) < pool.least
        ]
        memory.step += 1
        evidence.fade(memory)

    def _correct_actions(self, activated: Ints) -> None:
        memory = self.memory
        actions = np.zeros_like(memory.actions)
        actions[activated] = 1
        if len(memory.early_rewards):
            changed = np.flatnonzero(actions != memory.actions)
            for credited, sign in ((memory.actions, -1.0), (actions, 1.0)):
                rewarded = Rewarded(changed, memory.states[changed], credited[changed], memory.early_rewards[changed])
                evidence.learn_rewards(memory, rewarded, memory.step - 1, sign=sign)
        memory.actions = actions

    def sight(self, seen: Sightings, waiting: Rewarded | None = None) -> None:
        """`waiting` are that step's rewards for these arms, which could not be learned from without their states."""
        memory = self.memory
        if waiting is None and len(memory.early_rewards):
            waiting = Rewarded(seen.arms, seen.states, memory.actions[seen.arms], memory.early_rewards[seen.arms])
        if waiting is not None:
            evidence.learn_rewards(memory, waiting, seen.step)
        evidence.add_sightings(memory, seen, memory.actions[seen.arms] if waiting is None else waiting.actions)

    def credit_late(self, step: int, arms: Ints, states: Codes, actions: Codes, rewards: Floats) -> None:
        """Rewards not yet counted, with the states and actions of their own step."""
        memory = self.memory
        evidence.credit_rewards(memory, Rewarded(arms, states, actions, rewards), step)
        if step == memory.step - 1 and len(arms):
            memory.early_rewards = padded(memory.early_rewards, memory.n_arms, np.nan)
            memory.early_rewards[arms] = rewards

    def learn_history(self, history: History) -> None:
        """Feeds the estimates, and leaves the ledger and the total reward alone."""
        memory = self.memory
        steps = memory.step - 1 - (0 if history.ages is None else history.ages)
        evidence.add_transitions(memory, history.arms, history.states, history.actions, history.next_states, steps)
        rewarded = Rewarded(history.arms, history.states, history.actions, history.rewards)
        evidence.learn_rewards(memory, rewarded, steps, imported=True)
        if history.gaps is not None:
            gaps = history.gaps.copy()
            gaps[:, sightings.STEP] = memory.step - 1 - gaps[:, sightings.STEP]
            memory.gaps = memory.gaps[memory.gaps[:, sightings.SOURCE] != history.series]
            evidence.add_gaps(memory, gaps)
        memory.stale = True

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
        if enrolment.features is not None and enrolment.is_text is not None:
            added = np.full((memory.n_arms, len(enrolment.is_text) - len(memory.is_text)), np.nan)
            memory.features, memory.is_text = np.hstack([memory.features, added]), enrolment.is_text
            memory.features[arms] = enrolment.features
        memory.forget("terms", "id_like_features")
        self._assign_sides(arms, enrolment.sides)
        self._set_floors(arms, keep_allowance=True)

    def _assign_sides(self, arms: Ints, sides: Codes | None) -> None:
        memory = self.memory
        if holdout := memory.holdout_at(memory.step):
            columns = {name: memory.columns[name][arms] for name in ("class", "group")}
            sides = memory.drawn_sides(holdout.share, arms, columns) if sides is None else sides
            assert sides is not None
            holdout.assign(arms, sides, strata_of(columns["class"], columns["group"]))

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

    def change(self, budget: int, rules: Rules, sides: Codes | None = None) -> None:
        """`sides` are those of the enrolled arms, where a holdout begins."""
        memory = self.memory
        if rules.holdout and not memory.rules.holdout:
            memory.holdout = Holdout.begun(rules.holdout, memory.step, memory.n_arms)
            self._assign_sides(np.flatnonzero(memory.enrolled), sides)
        elif memory.holdout and memory.rules.holdout and not rules.holdout:
            memory.holdout.end_step = memory.step
        keeps_grace = rules.grace >= memory.rules.grace
        memory.budget, memory.rules = budget, rules
        evidence.start_fading(memory)
        self._set_floors(np.flatnonzero(memory.enrolled), keep_allowance=keeps_grace)
