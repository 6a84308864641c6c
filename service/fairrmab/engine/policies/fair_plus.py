"""The `fair-plus` policy: whom to act on, when the floors must hold and each arm has little data.

It follows the paper's loop of estimating, solving the LP and ranking. But it pools its estimates between arms, takes
its index from the LP's prices, and guards the floors in every step. `FairPlus.rank` lists what it does to the plan's
index in each step.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fairrmab.engine.arrays import Floats, Mask
from fairrmab.engine.estimation.counts import UNOBSERVED
from fairrmab.engine.estimation.reach import hoped_for
from fairrmab.engine.estimation.reporting import ACTIVE_ARMS
from fairrmab.engine.estimation.trails import FIRST_SEEN
from fairrmab.engine.estimation.tuning import CAP_TIES, FOLLOW_UP, GROWTH, LEAN, LEAST_GAIN, PUSH, TIRING, WORTH_TRYING
from fairrmab.engine.estimation.wear import exposure
from fairrmab.engine.floors.ledger import WAITING
from fairrmab.engine.floors.pacing import pushed
from fairrmab.engine.floors.selection import Ranking
from fairrmab.engine.floors.ties import Lottery
from fairrmab.engine.models.forecast import Forecast, Model
from fairrmab.engine.models.recorded import Recorded
from fairrmab.engine.planner import INDEX_DECIMALS, Problem, Solution, solve
from fairrmab.engine.policies.base import LpPolicy, Plan, PricedPlan, guarded, is_due
from fairrmab.engine.policies.fluid import in_a_fixed_order, index_falls_short
from fairrmab.engine.policies.passing import gains_ahead, last_place, passing_arms
from fairrmab.engine.policies.tries import with_contact_rules
from fairrmab.engine.record.record import Record
from fairrmab.engine.rules import Rules

TIE = 1e-11  # of the index, for each step that an arm has waited
LEAST_RADIUS = 1e-6  # keeps every arm unichain and its linear systems well conditioned


class FairPlusNotes(NamedTuple):
    """What `fair-plus` keeps in `Plan.notes`. The fields are stored under these names."""

    subsidy: Floats  # what an arm's floor adds to its index, or its cap takes off [arm]
    push: float  # what a unit of lateness adds to a score
    turn: float  # what a step of waiting adds to an index
    observations: int  # that the plan was made from
    reach: Floats  # that the plan assumed, or empty where all advice was carried out [arm]
    running_price: float = math.nan  # see `passing.py`
    unit: float = 1.0  # of the model's rewards, in those of the index
    in_fixed_order: bool = False  # The index is then the LP's chance of a call. See `fluid.py`.


def is_outgrown(record: Record, last: Plan | None) -> bool:
    """Whether so much more has been seen that a plan is worth making early. Any policy may note `observations`."""
    return last is None or bool(record.evidence.observations > GROWTH * last.notes["observations"])


def _notes_for(record: Record, plan: Plan, arm_prices: Floats, reach: Floats | None) -> FairPlusNotes:
    planned = record.setup.planned
    subsidy = np.zeros(len(planned))
    subsidy[planned] = plan.price - arm_prices
    index_spread = float((plan.index - subsidy[:, None])[planned].std()) if len(arm_prices) else 0.0
    index_size = abs(plan.price) + float(np.abs(plan.index).max(initial=0))
    return FairPlusNotes(
        subsidy=subsidy,
        push=PUSH * index_spread,
        turn=TIE * (index_size or 1),
        observations=record.evidence.observations,
        reach=np.empty(0) if reach is None else reach,
    )


def _gain(index: Floats, plan: Plan, notes: FairPlusNotes) -> Floats:
    """What acting on each arm is expected to add, before the price of an activation and any subsidy."""
    return index + plan.price - notes.subsidy


def _with_turns(index: Floats, record: Record, notes: FairPlusNotes) -> Floats:
    """Among equals, the arm that has waited longest goes first."""
    return index + notes.turn * record.ledger[:, WAITING]


def _with_doubt(index: Floats, record: Record, plan: Plan, notes: FairPlusNotes) -> Floats:
    """Where only calls show states, little is known of what they do.

    So an arm that was just called is favoured, since a second call shows what the first did. And as far as the ranking
    is in doubt, it leans toward those who have waited, up to the time that a rota would take.
    """
    if not len(plan.doubt):
        return index
    setup = record.setup
    last_cells = record.evidence.window[-1]
    was_seen_and_called = (last_cells >= FIRST_SEEN) & (last_cells & 1 > 0)
    waited = np.minimum(1.0, record.ledger[:, WAITING] * setup.places / max(1, setup.n_enrolled))
    bonus = FOLLOW_UP * plan.doubt * was_seen_and_called + LEAN * np.sqrt(plan.doubt.mean()) * waited
    return index + np.where(record.evidence.states == UNOBSERVED, notes.unit * bonus, 0.0)


def _with_wear(index: Floats, record: Record, plan: Plan, notes: FairPlusNotes, tiring: float) -> Floats:
    """Take off the part of each arm's gain that its recent calls have worn away."""
    if not len(plan.wear):
        return index
    effect_left = np.exp(-tiring * exposure(plan.wear, record.evidence.window)[: len(index)])
    return np.asarray(index - _gain(index, plan, notes).clip(0) * (1 - effect_left))


def _useful_arms(index: Floats, plan: Plan, notes: FairPlusNotes) -> Mask:
    """Those that acting is expected to help."""
    gain = _gain(index, plan, notes)
    return np.asarray(gain > LEAST_GAIN * np.abs(gain).max(initial=0))


def _with_latest_reach(index: Floats, plan: Plan, notes: FairPlusNotes, reach: Floats) -> Floats:
    """Rescale each arm's gain, so that a try that has just failed counts at once, and not from the next plan on."""
    planned_reach = notes.reach if len(notes.reach) else 1
    return np.asarray(index + _gain(index, plan, notes) * (reach / planned_reach - 1))


def _with_cap_ties_broken(index: Floats, record: Record, notes: FairPlusNotes) -> Floats:
    """Arms at their caps tie in the LP, however much better one is. So each gets back a little of what its cap took."""
    if not record.setup.layout.holds_arms_back:
        return index
    return np.asarray(index - CAP_TIES * notes.subsidy.clip(max=0))


def _pushed_for_floors(index: Floats, record: Record, notes: FairPlusNotes, reach: Floats | None) -> Floats:
    """The score: an arm's index, raised as it falls behind its floor."""
    setup = record.setup
    score = pushed(index, notes.subsidy, record.ledger, setup.layout.limits.max_gap, notes.push, setup.rules.grace)
    if reach is None:
        return score
    # Its state hardly matters to an arm that does not answer, so such an arm waits for the guard.
    return np.where(reach > WORTH_TRYING, score, index - notes.subsidy.clip(0))


def _optimistic_rewards(forecast: Forecast, rules: Rules) -> Floats:
    """The LP's rewards [arm, state, action], with both actions measured from the same zero."""
    rewards = forecast.rewards + forecast.reward_bonus
    idle_offset, active_offset = forecast.offsets
    rewards[..., 1] += (active_offset - idle_offset) / forecast.unit
    if rules.spend == "all" and rules.earners == ACTIVE_ARMS and active_offset <= 0:
        # Where rewards are mostly costs, an arm must not be preferred because advice for it fails.
        rewards[..., 1] += 1 - rewards[..., 1].min()
    return rewards


def _with_passing_arms(record: Record, priced: PricedPlan, notes: FairPlusNotes, last: Plan | None) -> Plan:
    plan, _, problem, stages, to_spans = priced
    arms = passing_arms(record, stages)
    if problem is None or not len(arms):
        return replace(plan, notes=notes._asdict())
    last_price = FairPlusNotes(**last.notes).running_price if last else math.nan
    price = plan.price if math.isnan(last_price) else last_price
    gains = to_spans * gains_ahead(record, problem, stages, (price - notes.subsidy) / to_spans, arms)
    index = (gains + (notes.subsidy[arms, None] - plan.price)).round(INDEX_DECIMALS)
    plan.index[arms] = index[0]
    notes = notes._replace(running_price=(price + last_place(record, plan.index + plan.price)) / 2)
    return replace(plan, passing_arms=arms, passing_index=index[1:], made_in=record.step, notes=notes._asdict())


def _in_fixed_order_if_better(record: Record, plan: Plan, problem: Problem | None) -> Plan:
    """Only where the index alone decides. With two states it never falls short."""
    setup, notes = record.setup, FairPlusNotes(**plan.notes)
    is_plain = not (len(plan.passing_arms) or len(plan.wear) or len(plan.doubt) or setup.min_share.any())
    has_no_rules = setup.rules.spend == "all" and setup.layout.has_floors_alone and not setup.layout.holds_arms_back
    if problem is None or setup.rules.n_states <= 2 or not (is_plain and has_no_rules):
        return plan
    arms = np.flatnonzero(setup.planned)
    if not index_falls_short(problem, arms, LEAST_RADIUS):
        return plan
    plan.index[arms] = solve(problem.of_arms(arms, problem.budget)).fair_index
    return replace(plan, notes=notes._replace(in_fixed_order=True)._asdict())


class FairPlus(LpPolicy):
    model: Model = Recorded()
    tiring = TIRING

    def plan(self, record: Record, last: Plan | None, stale: bool) -> Plan | None:
        has_run_out = last is not None and last.has_run_out_by(record.step)
        if not (is_due(record, stale) or is_outgrown(record, last) or has_run_out):
            return None
        priced = self._plan_by_lp(record, last)
        notes = _notes_for(record, priced.plan, priced.arm_prices, self._reach(record))._replace(unit=priced.to_spans)
        return _in_fixed_order_if_better(record, _with_passing_arms(record, priced, notes, last), priced.problem)

    def rank(self, record: Record, plan: Plan, index: Floats) -> Ranking:
        notes = FairPlusNotes(**plan.notes)
        if notes.in_fixed_order:
            return guarded(in_a_fixed_order(index, Lottery(record.setup.rules.seed, record.step)))
        reach = self._reach(record)
        index = _with_turns(index, record, notes)
        index = _with_doubt(index, record, plan, notes)
        index = _with_wear(index, record, plan, notes, self.tiring)
        useful = _useful_arms(index, plan, notes) if record.setup.rules.spend == "useful" else None
        if reach is not None:
            index = _with_latest_reach(index, plan, notes, self._hoped_reach(record, reach))
        index = _with_cap_ties_broken(index, record, notes)
        score = _pushed_for_floors(index, record, notes, reach)
        return guarded(score)._replace(merit=index, useful=useful)

    def _pose_problem(self, record: Record, forecast: Forecast) -> tuple[Problem, Plan]:
        setup = record.setup
        plan = Plan.blank(setup, forecast)
        if forecast.doubt is not None:
            plan = replace(plan, doubt=forecast.doubt[setup.class_ranks])
        problem = Problem(
            transitions=forecast.transitions,
            rewards=_optimistic_rewards(forecast, setup.rules),
            radius=forecast.transition_bonus + LEAST_RADIUS,
            min_share=setup.min_share,
            budget=setup.planned_budget,
            spend_all=setup.rules.spend == "all",
        )
        return with_contact_rules(problem, setup, self._reach(record)), plan

    def _solve(self, problem: Problem, price_hint: float | None) -> tuple[Solution, Floats]:
        solution = solve(replace(problem, wants_occupancy=False), price_hint)
        return solution, solution.advantage.round(INDEX_DECIMALS)

    def _reach(self, record: Record) -> Floats | None:
        return record.mean_reach

    def _hoped_reach(self, record: Record, reach: Floats) -> Floats:
        """The reach to rank by: higher than the mean for an arm that has been tried little."""
        assert record.reach is not None
        share = min(1.0, record.setup.budget / max(1, record.setup.n_enrolled))
        return hoped_for(record.reach, share * record.steps_left)
