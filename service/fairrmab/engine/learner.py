"""Which arms should be activated in this step? Both `/decide` and the simulator ask a `Learner`.

A step records what was observed, plans anew if that is due, ranks the arms, and selects among them within the rules:

    learner = Learner.of(Rules(n_states=2), budget=1, policy=POLICIES["fair-plus"]())
    learner.enrol(Enrolment(np.arange(3), {}))
    learner.decide(Observation(np.array([0, 1, 1], np.int8))).activate

Input is trusted. Whoever calls checks it first, so that a refusal never leaves a change half made.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from fairrmab.engine.arrays import Codes, Floats, Ints, Mask, padded
from fairrmab.engine.estimation import beliefs
from fairrmab.engine.estimation.counts import NOT_ENROLLED, UNOBSERVED
from fairrmab.engine.floors.allocation import BY_ROTA, BY_SCORE, NO_RULE, USELESS, Allocation
from fairrmab.engine.floors.first_lists import longest_uncalled_first
from fairrmab.engine.floors.own_scores import by_own_scores
from fairrmab.engine.floors.selection import Budgets, Care, Selector
from fairrmab.engine.floors.team.shifts import Shifts
from fairrmab.engine.floors.ties import Lottery
from fairrmab.engine.holdout.serving import SideQueues
from fairrmab.engine.holdout.sides import Holdout
from fairrmab.engine.models.forecast import of_all_arms_together
from fairrmab.engine.policies.base import Plan, Policy
from fairrmab.engine.record.evidence import History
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
    stale: bool = True  # The setup or the history has changed since the plan, or a step was corrected.

    @classmethod
    def of(cls, rules: Rules, budget: int, policy: Policy) -> "Learner":
        return cls(Record.empty(Setup.empty(rules, budget)), policy, belief=np.empty((0, rules.n_states)))

    def copy(self) -> "Learner":
        return replace(self, record=self.record.copy(), belief=self.belief.copy())

    def decide(self, observation: Observation) -> Allocation:
        states, budget = self._observe(observation)
        replanned = self._begin_step(states, self.policy.plan)
        allocation = self._select(observation, budget)
        if replanned:
            allocation = allocation._replace(replanned=True)
        self.record.advise(states, observation.unavailable, budget, allocation, observation.day)
        return allocation

    def replay(self, observation: Observation, activate: Ints) -> None:
        """Record a step whose advice came from elsewhere."""
        states, budget = self._observe(observation)
        self._begin_step(states, planner=None)
        self.record.advise(states, observation.unavailable, budget, Allocation.of(activate, len(states)))

    def retrace(self, row: Row, planner: Planner | None) -> None:
        """Record a step that was decided before, with the advice that was given then and all that is known of it."""
        states = row.states_on_time
        self._begin_step(states, planner, was_asked_for=not row.listless)
        self.record.advise(states, row.unavailable, row.budget, row.allocation)
        self.record.latest = row

    def _observe(self, observation: Observation) -> tuple[Codes, int]:
        """Write what it tells of the step before. Returns this step's states, as a copy, and its budget."""
        record = self.record
        record.latest = record.latest.with_report(observation.rewards, observation.observed, observation.calls)
        budget = record.setup.budget if observation.budget is None else observation.budget
        return observation.states.copy(), budget

    def _begin_step(self, states: Codes, planner: Planner | None, was_asked_for: bool = True) -> bool:
        """Bring the record, the beliefs and the plan to the next step. Tells whether the LP was solved."""
        moves = self.record.begin(states, was_asked_for)
        if self.plan and (self.plan.slip or moves.has_unobserved):
            beliefs.advance_beliefs(self.belief, moves.before, moves.actions, moves.after, self._motion(self.plan))
        if not planner:
            return False
        plan = planner(self.record, self.plan, self.stale)
        self.stale = False
        if not plan:
            return False
        self.plan = plan
        if plan.from_trails:
            self._retrace_beliefs(plan)
        return plan.solved

    def _retrace_beliefs(self, plan: Plan) -> None:
        """Work the beliefs out again from the recent steps, under the new plan's model."""
        evidence = self.record.evidence
        # Where reports may be wrong, no arm's state is certain.
        in_doubt = evidence.states != NOT_ENROLLED if plan.slip else evidence.states == UNOBSERVED
        arms = np.flatnonzero(in_doubt)
        for_arms(beliefs.retrace_beliefs, arms, plan.prior[0].size, self.belief, evidence.window, self._motion(plan))

    def _motion(self, plan: Plan) -> beliefs.Motion:
        tallies = self.record.evidence.tallies
        rows = padded(plan.prior_rows, len(tallies))  # An arm may have been enrolled after the event.
        return beliefs.Motion(tallies=tallies, prior=plan.prior, rows=rows, slip=float(plan.slip))

    def index(self, step: int) -> Floats:
        """The plan's index for each of its arms in that step, which is the latest to have begun, in its state then."""
        plan = self.plan
        assert plan is not None, "the first decision always plans"
        states = self.record.evidence.states[: len(plan.index)]
        return beliefs.index_now(plan.index_in(step), states, self.belief, float(plan.slip))

    def _select(self, observation: Observation, budget: int) -> Allocation:
        record = self.record
        setup = record.setup
        assert self.plan is not None, "the first decision always plans"
        outlook = observation.outlook
        available = setup.available(observation.unavailable)
        ranking = self.policy.rank(record, self.plan, self.index(record.step))
        if outlook.last_contacts is not None:
            ranking = longest_uncalled_first(ranking, record.ledger, available, outlook.last_contacts)
        scores = observation.options.scores
        if scores is not None:
            ranking = by_own_scores(ranking, scores)
        shifts = None
        if setup.team:
            shifts = Shifts.of(setup.team, outlook.capacities, observation.options.capacities, setup.budget)
            budget = min(budget, setup.team.places(setup.enrolled, shifts.now))
        selector = Selector(
            ranking=ranking,
            ledger=record.ledger,
            layout=setup.layout,
            available=available,
            budgets=Budgets(budget, max(1, setup.places)),
            lottery=Lottery(setup.rules.seed, record.step),
            options=observation.options,
            closed=outlook.closed,
            call_backs=outlook.call_backs,
            shifts=shifts,
        )
        if holdout := setup.holdout_at(record.step):
            allocation = self._select_under_holdout(selector, holdout, budget)
        else:
            self._keep_promises(selector)
            allocation = selector.fill()
        if scores is not None:
            allocation.reasons[available & (allocation.reasons == NO_RULE)] = BY_SCORE
        return shifts.with_callers(allocation, padded(record.last_callers, setup.n_arms)) if shifts else allocation

    def _keep_promises(self, selector: Selector) -> None:
        record = self.record
        reach = record.mean_reach
        could_be_late = reach is not None or record.setup.layout.promises_a_gap
        turns = record.turns() if could_be_late and selector.ranking.care is Care.IN_TIME else None
        selector.keep_promises(turns, reach)

    def _select_under_holdout(self, selector: Selector, holdout: Holdout, budget: int) -> Allocation:
        record = self.record
        queues = SideQueues(
            holdout,
            rota_excess=record.holdout_totals.excess,
            ranking=selector.ranking,
            ledger=record.ledger,
            enrolled=record.setup.enrolled,
            budget=budget,
            lottery=selector.lottery,
        )
        selector.ranking = queues.ranking(selector.free, selector.chosen)
        self._keep_promises(selector)
        # The places that the promises took count toward their sides' parts.
        selector.ranking = queues.ranking(selector.free, selector.chosen)
        allocation = selector.fill()
        by_no_rule = np.isin(allocation.reasons, (NO_RULE, USELESS))
        allocation.reasons[queues.on_rota & selector.available & by_no_rule] = BY_ROTA
        return allocation

    def learn_history(self, history: History) -> None:
        """Feeds the estimates, and leaves the ledger and the total reward alone."""
        self.record.evidence.add_history(self.record.setup.rules, history, self.record.step)
        self.start_afresh()

    def start_afresh(self) -> None:
        """Make the next step plan anew, with nothing kept from the last fit."""
        self.stale = True
        if self.plan:
            self.plan = replace(self.plan, fitted={})

    def enrol(self, enrolment: Enrolment) -> None:
        before = self.record.setup
        after = before.enrolling(enrolment)
        self._set_up(after, enrolment.arms)
        same_classes = np.array_equal(np.bincount(before.classes) > 0, np.bincount(after.classes) > 0)
        if self.plan and same_classes and len(before.is_text) == len(after.is_text):
            self.plan = replace(self.plan, fitted=of_all_arms_together(self.plan.fitted))
        else:
            self.start_afresh()

    def retire(self, arms: Ints) -> None:
        self._set_up(self.record.setup.retiring(arms), arms)

    def take_part(self, enrolled: Mask) -> None:
        """Just these arms, from now on. The plan still serves when some have left."""
        setup = self.record.setup
        changed = np.flatnonzero(enrolled != setup.enrolled)
        if len(changed):
            was_stale = self.stale
            self._set_up(setup.with_enrolled(enrolled), changed)
            self.stale = was_stale or bool(enrolled[changed].any())

    def change(self, budget: int, rules: Rules, sides: Codes | None = None) -> None:
        """`sides` are those of all on the roster, where a holdout begins."""
        setup = self.record.setup.changing(budget, rules, self.record.step, sides)
        self._set_up(setup, np.flatnonzero(setup.enrolled))
        self.start_afresh()

    def _set_up(self, setup: Setup, changed_arms: Ints) -> None:
        joining = setup.enrolled & ~padded(self.record.setup.enrolled, setup.n_arms)
        self.belief = padded(self.belief, setup.n_arms)
        self.belief[joining] = 1 / setup.rules.n_states
        self.stale = True
        self.record.set_up(setup, changed_arms)
