"""A chain on the last report: posterior means, pooled between arms, with their standard deviations as the errors."""

from typing import NamedTuple

import numpy as np

from fairrmab.engine.arrays import Floats, Ints
from fairrmab.engine.estimation.counts import COUNT
from fairrmab.engine.estimation.exploration import Estimate, hope_for_the_untaken
from fairrmab.engine.estimation.pooled_rewards import centre_and_scale, left_out_misfit, pool_rewards
from fairrmab.engine.estimation.pooled_transitions import pool_transitions
from fairrmab.engine.estimation.pooling import Constants, Fitted
from fairrmab.engine.estimation.strays import without_strays
from fairrmab.engine.models.forecast import OUTWEIGHS_ANY_DATA, Forecast
from fairrmab.engine.record.record import Record
from fairrmab.engine.setup import Setup
from fairrmab.engine.threads import side_by_side

SIX_DIGITS = -(2**32)  # a mask for a float; bytes that are 0 in every row are not stored


class _Rewards(NamedTuple):
    estimate: Estimate
    unit: float
    offsets: Floats


def _horizon(record: Record) -> float:
    """The steps left, in visits to a state."""
    return record.steps_left / record.setup.rules.n_states


def _known_rewards(setup: Setup) -> _Rewards:
    known, zeros = setup.rules.state_reward_array, np.zeros((setup.n_arms, setup.rules.n_states, 2))
    low, unit = float(known.min()), float(np.ptp(known)) or 1.0
    return _Rewards(Estimate(zeros + (known[:, None] - low) / unit, zeros, zeros, np.empty(0)), unit, np.full(2, low))


def _or_by_arm_alone(record: Record, sums: Floats, by_state: Estimate, fitted: Fitted) -> Estimate:
    """The last report may only echo how the arm does anyway. Its whole record then predicts better without states."""
    setup, merged = record.setup, sums.sum(axis=1, keepdims=True)

    def fit() -> Estimate:
        return pool_rewards(merged, setup.class_ranks, setup.terms, record.steps_left, fitted, "rewards.of_arms")

    def is_better() -> float:
        return float(left_out_misfit(merged, fit()) < left_out_misfit(sums, by_state))

    return fit() if Constants(fitted, "rewards", sums[..., COUNT].sum()).get("by_arm", is_better).item() else by_state


def _learned_rewards(record: Record, labels: Ints, fitted: Fitted) -> _Rewards:
    """In units of the spread of the rewards seen, so that neither the user's units nor the declared range matter."""
    rules, evidence = record.setup.rules, record.evidence
    scaling, earning = rules.scaling, rules.earning_actions
    sums = evidence.faded_sums if rules.half_life else evidence.reward_sums
    sums = np.ascontiguousarray(without_strays(sums, evidence.extremes, scaling)[:, :, earning])
    centre, scale = centre_and_scale(sums)
    unit, offsets = scale * scaling.span, np.zeros(2)
    offsets[earning] = centre * scaling.span + scaling.origin
    pooled = pool_rewards(sums, labels, record.setup.terms, _horizon(record), fitted)
    if rules.passive_rewards and rules.n_states > 1:
        pooled = _or_by_arm_alone(record, sums, pooled, fitted)
    del sums  # It would otherwise last into the peak of memory.
    mean, error, bonus = (np.zeros((record.setup.n_arms, rules.n_states, 2)) for _ in range(3))
    mean[..., earning], error[..., earning], bonus[..., earning] = pooled[:3]
    return _Rewards(Estimate(mean, error, bonus, pooled.relevance), unit, offsets)


def exact_prior(transitions: Floats) -> tuple[Floats, Ints]:
    """For `Plan.prior`, where beliefs are to move by these chances whatever the tallies."""
    rows = transitions * OUTWEIGHS_ANY_DATA
    rows.view(np.int64)[...] &= SIX_DIGITS
    return rows, np.arange(len(rows))


class Pooled:
    def fit(self, record: Record, fitted: Fitted | None = None) -> Forecast:
        setup = record.setup
        fitted = dict(fitted) if fitted and not setup.rules.half_life else {}  # Fading data changes and does not grow.
        labels, known, terms = setup.class_ranks, setup.rules.state_rewards is not None, setup.terms
        counts = record.evidence.faded_tallies if setup.rules.half_life else record.evidence.tallies
        (moves, pooled), (rewards, unit, offsets) = side_by_side(
            lambda: pool_transitions(counts, labels, terms, _horizon(record), fitted),
            lambda: _known_rewards(setup) if known else _learned_rewards(record, labels, fitted),
            counts.size,
        )
        hope_for_the_untaken(counts, moves.bonus, rewards.bonus)
        return Forecast(
            moves.mean,
            moves.error,
            rewards.mean,
            rewards.error,
            *(exact_prior(moves.mean) if terms or setup.rules.half_life else (pooled, labels)),
            unit,
            offsets,
            moves.bonus,
            rewards.bonus,
            np.maximum(moves.relevance, rewards.relevance) if len(rewards.relevance) else moves.relevance,
            from_trails=True,
            fitted=fitted,
        )
