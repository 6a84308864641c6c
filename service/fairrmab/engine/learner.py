"""The one loop under both `/decide` and the simulator: record, plan when due, rank, select.

Input is trusted. Whoever calls checks it first, so that a refusal never leaves a change half made.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from fairrmab.engine.arrays import Codes, Floats, Ints, padded
from fairrmab.engine.estimation import beliefs
from fairrmab.engine.estimation.counts import NOT_ENROLLED, UNOBSERVED
from fairrmab.engine.floors.allocation import BY_ROTA, NO_RULE, USELESS, Allocation
from fairrmab.engine.floors.selection import Budgets, Care, Selector
from fairrmab.engine.floors.ties import Lottery
from fairrmab.engine.holdout.serving import Lines
from fairrmab.engine.policies.base import Plan, Policy
from fairrmab.engine.record.evidence import History, Moves
from fairrmab.engine.record.record import Record
from fairrmab.engine.record.row import Observation, Row
from fairrmab.engine.rules import Rules
from fairrmab.engine.setup import Enrolment, Setup
from fairrmab.engine.threads import for_arms

Planner = Callable[[Record, Plan | None, bool], Plan | None]  # as `Policy.plan`


@dataclass
class Learner:
    record: Record
    policy: Policy
    belief: Floats  # where each arm probably is; kept only while its state is unobserved [arm, state]
    plan: Plan | None = None
    stale: bool = True  # The setup or the history changed since the plan.

    @classmethod
    def of(cls, rules: Rules, budget: int, policy: Policy) -> "Learner":
        return cls(Record.empty(Setup.empty(rules, budget)), policy, np.empty((0, rules.n_states)))

    def copy(self) -> "Learner":
        return replace(self, record=self.record.copy(), belief=self.belief.copy())

    def decide(self, observation: Observation) -> Allocation:
        states, budget = self._observe(observation)
        replanned = self.catch_up(self.record.begin(states), self.policy.plan)
        allocation = self._select(observation, budget)._replace(replanned=replanned)
        self.record.advise(states, observation.unavailable, budget, allocation, observation.day)
        return allocation

    def replay(self, observation: Observation, activate: Ints) -> None:
        """A step whose advice came from elsewhere."""
        states, budget = self._observe(observation)
        self.catch_up(self.record.begin(states), None)
        self.record.advise(states, observation.unavailable, budget, Allocation.of(activate, len(states)))

    def retrace(self, row: Row, planner: Planner | None) -> None:
        """A step that was decided before, with the advice that was given then and all that is known of it now."""
        states = row.states_on_time
        self.catch_up(self.record.begin(states), planner)
        self.record.advise(states, row.unavailable, row.budget, row.allocation)
        self.record.latest = row

    def _observe(self, observation: Observation) -> tuple[Codes, int]:
        """Write what it tells of the step before. Returns this step's states, as a copy, and its budget."""
        record, budget = self.record, observation.budget
        record.latest = record.latest.told(observation.rewards, observation.observed, observation.activated)
        return observation.states.copy(), record.setup.budget if budget is None else budget

    def catch_up(self, moves: Moves, planner: Planner | None) -> bool:
        """Bring the beliefs and the plan to the step that the record has begun. Tells whether the LP was solved."""
        evidence = self.record.evidence
        if self.plan and (self.plan.slip or moves.is_in_doubt):
            beliefs.advance_beliefs(self.belief, *moves[1:], self._motion(self.plan))
        if not planner:
            return False
        plan, self.stale = planner(self.record, self.plan, self.stale), False
        if not plan:
            return False
        self.plan = plan
        if plan.from_trails:
            in_doubt = np.flatnonzero(evidence.states != NOT_ENROLLED if plan.slip else evidence.states == UNOBSERVED)
            for_arms(
                beliefs.retrace_beliefs, in_doubt, plan.prior[0].size, self.belief, evidence.window, self._motion(plan)
            )
        return plan.solved

    def _motion(self, plan: Plan) -> beliefs.Motion:
        return beliefs.Motion(self.record.evidence.tallies, plan.prior, plan.prior_rows, float(plan.slip))

    def index(self) -> Floats:
        """The plan's, for each of its arms as it was when the latest step was decided."""
        plan, evidence = self.plan, self.record.evidence
        assert plan is not None, "the first decision always plans"
        states = evidence.states[: len(plan.index)]
        return beliefs.index_now(plan.index, states, self.belief, float(plan.slip))

    def _select(self, observation: Observation, budget: int) -> Allocation:
        record, setup, rules = self.record, self.record.setup, self.record.setup.rules
        assert self.plan is not None
        ranking, lottery = self.policy.rank(record, self.plan, self.index()), Lottery(rules.seed, record.step)
        budgets, available, lines = Budgets(budget, setup.budget), setup.available(observation.unavailable), None
        selector = Selector(ranking, record.ledger, setup.layout, available, budgets, lottery, observation.options)
        if holdout := setup.holdout_at(record.step):
            lines = Lines(holdout, record.outcomes.excess, ranking, record.ledger, setup.enrolled, budget, lottery)
            selector.ranking = lines.ranking(selector.free, selector.chosen)
        reach = None if record.reach is None else record.reach.mean
        is_chased = ranking.care is Care.IN_TIME and (reach is not None or setup.layout.promises_a_gap)
        selector.keep_promises(record.turns() if is_chased else None, reach)
        if not lines:
            return selector.fill()
        selector.ranking = lines.ranking(selector.free, selector.chosen)
        allocation = selector.fill()
        allocation.reasons[lines.on_rota & available & np.isin(allocation.reasons, (NO_RULE, USELESS))] = BY_ROTA
        return allocation

    def learn_history(self, history: History) -> None:
        """Feeds the estimates, and leaves the ledger and the total reward alone."""
        self.record.evidence.add_history(self.record.setup.rules, history, self.record.step)
        self.stale = True

    def _set_up(self, setup: Setup, arms: Ints) -> None:
        joining = setup.enrolled & ~padded(self.record.setup.enrolled, setup.n_arms)
        self.belief, self.stale = padded(self.belief, setup.n_arms), True
        self.belief[joining] = 1 / setup.rules.n_states
        self.record.set_up(setup, arms)

    def enrol(self, enrolment: Enrolment) -> None:
        self._set_up(self.record.setup.enrolling(enrolment), enrolment.arms)

    def retire(self, arms: Ints) -> None:
        self._set_up(self.record.setup.retiring(arms), arms)

    def change(self, budget: int, rules: Rules, sides: Codes | None = None) -> None:
        """`sides` are those of the enrolled arms, where a holdout begins."""
        setup = self.record.setup.changing(budget, rules, self.record.step, sides)
        self._set_up(setup, np.flatnonzero(setup.enrolled))
