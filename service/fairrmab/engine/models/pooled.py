"""A chain on the last report: posterior means, pooled between arms, with their standard deviations as the errors."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fairrmab.engine.arrays import AnyArray, Floats, Ints
from fairrmab.engine.estimation.counts import COUNT
from fairrmab.engine.estimation.exploration import Estimate, hope_for_the_untaken
from fairrmab.engine.estimation.pooled_rewards import centre_and_scale, left_out_misfit, pool_rewards
from fairrmab.engine.estimation.pooled_transitions import pool_transitions
from fairrmab.engine.estimation.pooling import Constants, Fitted
from fairrmab.engine.estimation.strays import without_strays
from fairrmab.engine.models.forecast import OUTWEIGHS_ANY_DATA, Doubt, Forecast
from fairrmab.engine.record.record import Record
from fairrmab.engine.setup import Setup
from fairrmab.engine.threads import side_by_side

SIX_DIGITS = -(2**32)  # a mask for a float; bytes that are 0 in every row are not stored


class Chains(NamedTuple):
    estimate: Estimate
    by_class: Floats | None = None  # pseudo-counts that turn a class's tallies into them
    doubt: Doubt | None = None
    slip: float = 0.0


class _Rewards(NamedTuple):
    estimate: Estimate
    unit: float
    offsets: Floats


def _horizon(record: Record) -> float:
    """The steps left, in visits to a state."""
    return record.steps_left / record.setup.rules.n_states


def _counts(record: Record) -> AnyArray:
    return record.evidence.faded_tallies if record.setup.rules.half_life else record.evidence.tallies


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
    sums = without_strays(sums, evidence.extremes, scaling)[:, :, earning]
    centre, scale = centre_and_scale(sums)
    unit, offsets = scale * scaling.span, np.zeros(2)
    offsets[earning] = centre * scaling.span + scaling.origin
    pooled = pool_rewards(sums, labels, record.setup.terms, _horizon(record), fitted)
    if rules.passive_rewards and rules.n_states > 1:
        pooled = _or_by_arm_alone(record, sums, pooled, fitted)
    del sums  # With strays it is a copy, which would last into the peak of memory.
    mean, error, bonus = (np.zeros((record.setup.n_arms, rules.n_states, 2)) for _ in range(3))
    mean[..., earning], error[..., earning], bonus[..., earning] = pooled[:3]
    return _Rewards(Estimate(mean, error, bonus, pooled.relevance), unit, offsets)


def _exact_prior(transitions: Floats) -> tuple[Floats, Ints]:
    """For `Plan.prior`, where beliefs are to move by these chances whatever the tallies."""
    rows = transitions * OUTWEIGHS_ANY_DATA
    rows.view(np.int64)[...] &= SIX_DIGITS
    return rows, np.arange(len(rows))


def pooled_chains(record: Record, fitted: Fitted) -> Chains:
    setup = record.setup
    return Chains(*pool_transitions(_counts(record), setup.class_ranks, setup.terms, _horizon(record), fitted))


def still_fitted(record: Record, fitted: Fitted | None) -> Fitted:
    """A copy to bring up to date. Fading data changes and does not grow, so then nothing stands."""
    return dict(fitted) if fitted and not record.setup.rules.half_life else {}


def pooled_forecast(record: Record, fitted: Fitted, chains: Callable[[], Chains]) -> Forecast:
    """Of pooled rewards and these chains."""
    setup, labels, counts = record.setup, record.setup.class_ranks, _counts(record)
    is_known = setup.rules.state_rewards is not None
    (moves, by_class, doubt, slip), (rewards, unit, offsets) = side_by_side(
        chains, lambda: _known_rewards(setup) if is_known else _learned_rewards(record, labels, fitted), counts.size
    )
    hope_for_the_untaken(counts, moves.bonus, rewards.bonus)
    return Forecast(
        moves.mean,
        moves.error,
        rewards.mean,
        rewards.error,
        *(_exact_prior(moves.mean) if by_class is None or setup.terms or setup.rules.half_life else (by_class, labels)),
        unit,
        offsets,
        moves.bonus,
        rewards.bonus,
        np.maximum(moves.relevance, rewards.relevance) if len(rewards.relevance) else moves.relevance,
        doubt,
        from_trails=True,
        fitted=fitted,
        slip=slip,
    )


class Pooled:
    def fit(self, record: Record, fitted: Fitted | None = None) -> Forecast:
        fitted = still_fitted(record, fitted)
        return pooled_forecast(record, fitted, lambda: pooled_chains(record, fitted))
