"""The paper's loop with guarded floors, an index from the LP's prices, and estimates pooled between arms."""

from dataclasses import replace

import numpy as np

from fairrmab.engine.arrays import Floats
from fairrmab.engine.estimation.counts import UNOBSERVED
from fairrmab.engine.estimation.pooled_transitions import normalised
from fairrmab.engine.estimation.reach import hoped_for
from fairrmab.engine.estimation.reporting import ACTIVE_ARMS
from fairrmab.engine.estimation.trails import FIRST_SEEN
from fairrmab.engine.estimation.tuning import CAP_TIES, DRAW, FOLLOW_UP, GROWTH, LEAST_GAIN, PUSH, TIRING, WORTH_TRYING
from fairrmab.engine.estimation.wear import exposure
from fairrmab.engine.floors.ledger import WAITING
from fairrmab.engine.floors.pacing import pushed
from fairrmab.engine.floors.selection import Ranking
from fairrmab.engine.models.forecast import Forecast, Model
from fairrmab.engine.models.recorded import Recorded
from fairrmab.engine.planner import Problem, Solution, solve
from fairrmab.engine.policies.base import LpPolicy, Plan, guarded, is_due, mean_reach
from fairrmab.engine.policies.tries import with_contact_rules
from fairrmab.engine.record.record import Record

TIE = 1e-11  # of the index, for each step that an arm has waited
LEAST_RADIUS = 1e-6  # keeps every arm unichain and its linear systems well conditioned


def is_outgrown(record: Record, last: Plan | None) -> bool:
    return not last or bool(record.evidence.observations > GROWTH * last.notes["observations"])


class FairPlus(LpPolicy):
    model: Model = Recorded()
    tiring = TIRING

    def plan(self, record: Record, last: Plan | None, stale: bool) -> Plan | None:
        if not (is_due(record, stale) or is_outgrown(record, last)):
            return None
        last = replace(last, fitted={}) if last and stale else last
        (plan, arm_prices), planned, reach = self._solved(record, last), record.setup.planned, self._reach(record)
        subsidy = np.zeros(len(planned))
        subsidy[planned] = plan.price - arm_prices
        notes = {
            "subsidy": subsidy,  # what an arm's floor adds to its index, or its cap takes off
            "push": PUSH * float((plan.index - subsidy[:, None])[planned].std()) if len(arm_prices) else 0.0,
            "turn": TIE * (abs(plan.price) + float(np.abs(plan.index).max(initial=0)) or 1),
            "observations": record.evidence.observations,
            "reach": np.empty(0) if reach is None else reach,
        }
        return replace(plan, notes=notes)

    def rank(self, record: Record, plan: Plan, index: Floats) -> Ranking:
        rules, notes, reach, useful = record.setup.rules, plan.notes, self._reach(record), None
        subsidy, max_gap = notes["subsidy"], record.setup.layout.limits.max_gap
        index = index + notes.get("turn", 0.0) * record.ledger[:, WAITING]  # Equals take turns.
        if len(plan.follow_up):  # Where calls are what shows a state, only a second one shows what the first did.
            last = record.evidence.window[-1]
            index += plan.follow_up * ((last >= FIRST_SEEN) & (last & 1 > 0) & (record.evidence.states == UNOBSERVED))
        if len(plan.wear):
            left = np.exp(-self.tiring * exposure(plan.wear, record.evidence.window)[: len(index)])
            index = index - (index + plan.price - subsidy).clip(0) * (1 - left)
        if reach is not None or rules.spend == "useful":
            gain = index + plan.price - subsidy
            if reach is not None:  # A try that has just failed counts at once, and not from the next plan on.
                planned = notes["reach"] if len(notes["reach"]) else 1
                index = index + gain * (self._hoped_reach(record, reach) / planned - 1)
            if rules.spend == "useful":
                useful = gain > LEAST_GAIN * np.abs(gain).max(initial=0)
        if record.setup.layout.holds_arms_back:  # Arms at their caps tie in the LP, however much better one is.
            index = index - CAP_TIES * subsidy.clip(max=0)
        score = pushed(index, subsidy, record.ledger, max_gap, notes["push"], rules.grace)
        if reach is not None:  # Its state hardly matters to an arm that does not answer, so it waits for the guard.
            score = np.where(reach > WORTH_TRYING, score, index - subsidy.clip(0))
        return guarded(score)._replace(merit=index, useful=useful)

    def _posed(self, record: Record, forecast: Forecast) -> tuple[Problem, Plan]:
        setup, rules = record.setup, record.setup.rules
        rewards, spend_all = forecast.rewards + forecast.reward_bonus, rules.spend == "all"
        rewards[..., 1] += (forecast.offsets[1] - forecast.offsets[0]) / forecast.unit
        if spend_all and rules.earners == ACTIVE_ARMS and forecast.offsets[1] <= 0:
            # Where rewards are mostly costs, an arm must not be preferred because advice for it fails.
            rewards[..., 1] += 1 - rewards[..., 1].min()
        transitions, radius = forecast.transitions, forecast.transition_bonus + LEAST_RADIUS
        plan = Plan.blank(setup, forecast)
        if (doubt := forecast.doubt) and record.steps_left:
            transitions = normalised(transitions * np.exp(DRAW * doubt.drawn)[setup.class_ranks])
            worth = FOLLOW_UP * doubt.about_calls * forecast.unit / rules.scaling.span
            plan = replace(plan, follow_up=worth[setup.class_ranks])
        problem = Problem(transitions, rewards, radius, setup.min_share, setup.planned_budget, spend_all)
        return with_contact_rules(problem, setup, self._reach(record)), plan

    def _solve(self, problem: Problem, price_hint: float | None) -> tuple[Solution, Floats]:
        solution = solve(replace(problem, wants_occupancy=False), price_hint)
        return solution, solution.advantage.round(12)

    def _reach(self, record: Record) -> Floats | None:
        return mean_reach(record)

    def _hoped_reach(self, record: Record, reach: Floats) -> Floats:
        assert record.reach is not None
        share = min(1.0, record.setup.budget / max(1, record.setup.n_enrolled))
        return hoped_for(record.reach, share * record.steps_left)
