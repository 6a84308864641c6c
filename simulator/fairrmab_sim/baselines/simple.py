"""What a team would do without the service: two kinds of rota, and three rules of thumb."""

from dataclasses import replace

import numpy as np

from fairrmab.engine.arrays import Floats, Ints
from fairrmab.engine.compiling import compiled
from fairrmab.engine.estimation import counts
from fairrmab.engine.estimation.tuning import LEAST_GAIN
from fairrmab.engine.floors.ledger import AVAILABLE_STEPS, CREDIT, FLOOR, GAP, UNIT, lag_of
from fairrmab.engine.floors.selection import Care, Ranking
from fairrmab.engine.models.recorded import Recorded
from fairrmab.engine.policies import Policy
from fairrmab.engine.policies.base import Plan, guarded, is_due
from fairrmab.engine.policies.fair_plus import is_outgrown
from fairrmab.engine.record.record import Record

BY_POSITION = 1e-12  # of an activation: arms that are due together go in the order of the roster
LEAST_RATE = 1e-12  # in place of 0, for an arm without a floor when no budget is spare


@compiled
def _turn_order(ledger: Ints, spare_per_arm: float) -> Floats:
    """How many steps each arm is past its next turn, which is negative until then."""
    score = np.empty(len(ledger))
    for n in range(len(ledger)):
        rate = max(ledger[n, FLOOR] / UNIT + spare_per_arm, LEAST_RATE)
        owed = lag_of(ledger, n, CREDIT) + spare_per_arm * ledger[n, AVAILABLE_STEPS]
        score[n] = (owed - 1 - n * BY_POSITION) / rate
    return score


class RoundRobin(Policy):
    """A rota: each arm's rate is its floor plus an equal part of the spare budget, and the next one due goes first."""

    def plan(self, record: Record, last: Plan | None, stale: bool) -> Plan | None:
        if not stale:
            return None
        floors = record.setup.min_share[record.setup.enrolled]
        spare = max(0.0, record.setup.budget - floors.sum()) / max(1, len(floors))
        return replace(Plan.blank(record.setup), notes={"spare_per_arm": spare})

    def rank(self, record: Record, plan: Plan, index: Floats) -> Ranking:
        return guarded(_turn_order(record.ledger, plan.notes["spare_per_arm"]))


class Rota(Policy):
    """Whoever has waited longest since they were last reached. It knows of no promise."""

    def rank(self, record: Record, plan: Plan, index: Floats) -> Ranking:
        waited = record.ledger[:, GAP].astype(np.float64)
        return Ranking(waited, waited, care=Care.NONE)


def successes(record: Record) -> Floats:
    """The sums of the rewards, scaled to [0, 1]."""
    rules = record.setup.rules
    evidence = record.evidence
    # The stored sums count from the scaling's origin, which need not be the low end of the range.
    below_origin = evidence.reward_counts * (rules.scaling.origin - rules.reward_range[0]) / rules.scaling.span
    return evidence.reward_sums[..., counts.SUM] + below_origin


def posterior_rewards(record: Record) -> Floats:
    """Means under a uniform prior, so that an untried state is not written off."""
    rules = record.setup.rules
    rewards = rules.known_rewards(record.setup.n_arms)
    if rules.state_rewards is None:
        means = (successes(record) + 1) / (record.evidence.reward_counts + 2)
        rewards[..., rules.earning_actions] = means[..., rules.earning_actions]
    return rewards


class Myopic(Policy):
    """The highest mean reward so far, in the arm's present state, with the floor guard."""

    def plan(self, record: Record, last: Plan | None, stale: bool) -> Plan | None:
        if not is_due(record, stale):
            return None
        return replace(Plan.blank(record.setup), index=posterior_rewards(record)[:, :, 1].copy())

    def rank(self, record: Record, plan: Plan, index: Floats) -> Ranking:
        return guarded(index)


class Greedy(Policy):
    """The pooled estimates and the guard of `fair-plus`, ranked by what acting gains in this step and the next.

    It shows what the LP and the optimism add. The next state is worth what an arm earns there at the average rate of
    activation.
    """

    model = Recorded()

    def plan(self, record: Record, last: Plan | None, stale: bool) -> Plan | None:
        if not (is_due(record, stale) or is_outgrown(record, last)):
            return None
        setup = record.setup
        forecast = self.model.fit(record, last.fitted if last else None)
        average_rate = min(1.0, setup.budget / max(1, setup.n_enrolled))
        gain = (forecast.next_step_gain(average_rate) / forecast.unit).round(12)  # so that equal arms tie
        return replace(Plan.blank(setup, forecast), index=gain, notes={"observations": record.evidence.observations})

    def rank(self, record: Record, plan: Plan, index: Floats) -> Ranking:
        reach = record.mean_reach
        useful = index > LEAST_GAIN if record.setup.rules.spend == "useful" else None
        return guarded(index if reach is None else index * reach)._replace(useful=useful)


class BestRecord(Policy):
    """Whoever has the highest mean reward so far, acted on or not, with the floor guard."""

    def rank(self, record: Record, plan: Plan, index: Floats) -> Ranking:
        return guarded(record.earnings[:, counts.SUM] / record.earnings[:, counts.COUNT].clip(1))
