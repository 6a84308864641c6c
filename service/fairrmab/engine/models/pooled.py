"""A model in which an arm's next state depends on its last report and the action, and arms learn from each other.

Transitions and rewards are posterior means, pooled within classes and by features. Their errors are the posterior
standard deviations.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fairrmab.engine.arrays import AnyArray, Floats, Ints
from fairrmab.engine.estimation.counts import COUNT
from fairrmab.engine.estimation.exploration import Estimate, discount_usual_actions
from fairrmab.engine.estimation.pooled_rewards import centre_and_scale, left_out_misfit, pool_rewards
from fairrmab.engine.estimation.pooled_transitions import pool_transitions
from fairrmab.engine.estimation.pooling import Constants, Fitted
from fairrmab.engine.estimation.strays import without_strays
from fairrmab.engine.models.forecast import OUTWEIGHS_ANY_DATA, Forecast
from fairrmab.engine.record.record import Record
from fairrmab.engine.setup import Setup
from fairrmab.engine.threads import side_by_side

SIX_DIGITS = -(2**32)  # a mask for a float; bytes that are 0 in every row are not stored


class Chains(NamedTuple):
    """The part of a forecast that is about transitions."""

    estimate: Estimate
    by_class: Floats | None = None  # pseudo-counts that turn a class's tallies into that estimate
    doubt: Floats | None = None
    slip: float = 0.0


class _Rewards(NamedTuple):
    """The part of a forecast that is about rewards."""

    estimate: Estimate
    unit: float
    offsets: Floats


def _horizon(record: Record) -> float:
    """The steps left, in visits to a state."""
    return record.steps_left / record.setup.rules.n_states


def _counts(record: Record) -> AnyArray:
    return record.evidence.faded_tallies if record.setup.rules.half_life else record.evidence.tallies


def _known_rewards(setup: Setup) -> _Rewards:
    known = setup.rules.state_reward_array
    lowest = float(known.min())
    unit = float(np.ptp(known)) or 1.0
    zeros = np.zeros((setup.n_arms, setup.rules.n_states, 2))
    estimate = Estimate(mean=zeros + (known[:, None] - lowest) / unit, error=zeros, bonus=zeros, relevance=np.empty(0))
    return _Rewards(estimate, unit, offsets=np.full(2, lowest))


def _with_or_without_states(record: Record, sums: Floats, by_state: Estimate, fitted: Fitted) -> Estimate:
    """The estimate by state, or one for each arm as a whole if that predicts better.

    It does where the last report only echoes how the arm does anyway.
    """
    setup = record.setup
    merged = sums.sum(axis=1, keepdims=True)

    def by_arm() -> Estimate:
        return pool_rewards(merged, setup.class_ranks, setup.terms, record.steps_left, fitted, "rewards.of_arms")

    def by_arm_is_better() -> float:
        return float(left_out_misfit(merged, by_arm()) < left_out_misfit(sums, by_state))

    constants = Constants(fitted, part="rewards", seen=sums[..., COUNT].sum())
    return by_arm() if constants.get("by_arm", by_arm_is_better).item() else by_state


def _learned_rewards(record: Record, fitted: Fitted) -> _Rewards:
    """In units of the spread of the rewards seen, so that neither the user's units nor the declared range matter."""
    setup = record.setup
    rules = setup.rules
    earning = rules.earning_actions
    sums = record.evidence.faded_sums if rules.half_life else record.evidence.reward_sums
    sums = without_strays(sums, record.evidence.extremes, rules.scaling)[:, :, earning]
    centre, scale = centre_and_scale(sums)
    offsets = np.zeros(2)
    offsets[earning] = centre * rules.scaling.span + rules.scaling.origin
    pooled = pool_rewards(sums, setup.class_ranks, setup.terms, _horizon(record), fitted)
    if rules.passive_rewards and rules.n_states > 1:
        pooled = _with_or_without_states(record, sums, pooled, fitted)
    del sums  # With strays it is a copy, which would last into the peak of memory.

    def for_both_actions(values: Floats) -> Floats:
        table = np.zeros((setup.n_arms, rules.n_states, 2))
        table[..., earning] = values
        return table

    estimate = Estimate(
        mean=for_both_actions(pooled.mean),
        error=for_both_actions(pooled.error),
        bonus=for_both_actions(pooled.bonus),
        relevance=pooled.relevance,
    )
    return _Rewards(estimate, unit=scale * rules.scaling.span, offsets=offsets)


def _rewards(record: Record, fitted: Fitted) -> _Rewards:
    if record.setup.rules.state_rewards is None:
        return _learned_rewards(record, fitted)
    return _known_rewards(record.setup)


def _prior_for_beliefs(setup: Setup, chains: Chains) -> tuple[Floats, Ints]:
    """`Forecast.prior` and `prior_rows`."""
    if chains.by_class is not None and not setup.terms and not setup.rules.half_life:
        return chains.by_class, setup.class_ranks
    # The tallies and a row for each class cannot give these chances, so each arm gets a row that outweighs its tallies.
    rows = chains.estimate.mean * OUTWEIGHS_ANY_DATA
    rows.view(np.int64)[...] &= SIX_DIGITS
    return rows, np.arange(len(rows))


def pooled_chains(record: Record, fitted: Fitted) -> Chains:
    setup = record.setup
    estimate, by_class = pool_transitions(_counts(record), setup.class_ranks, setup.terms, _horizon(record), fitted)
    return Chains(estimate, by_class)


def still_fitted(record: Record, fitted: Fitted | None) -> Fitted:
    """A copy for a new fit to update. Under a half-life the data changes without growing, so nothing is kept."""
    return dict(fitted) if fitted and not record.setup.rules.half_life else {}


def pooled_forecast(record: Record, fitted: Fitted, fit_chains: Callable[[], Chains]) -> Forecast:
    """Fit pooled rewards and the caller's chains, at the same time where that pays."""
    counts = _counts(record)
    chains, rewards = side_by_side(fit_chains, lambda: _rewards(record, fitted), counts.size)
    discount_usual_actions(counts, chains.estimate.bonus, rewards.estimate.bonus)
    prior, prior_rows = _prior_for_beliefs(record.setup, chains)
    relevance = chains.estimate.relevance
    if len(rewards.estimate.relevance):
        relevance = np.maximum(relevance, rewards.estimate.relevance)
    return Forecast(
        transitions=chains.estimate.mean,
        transition_error=chains.estimate.error,
        rewards=rewards.estimate.mean,
        reward_error=rewards.estimate.error,
        prior=prior,
        prior_rows=prior_rows,
        unit=rewards.unit,
        offsets=rewards.offsets,
        transition_bonus=chains.estimate.bonus,
        reward_bonus=rewards.estimate.bonus,
        relevance=relevance,
        doubt=chains.doubt,
        from_trails=True,
        fitted=fitted,
        slip=chains.slip,
    )


class Pooled:
    def fit(self, record: Record, fitted: Fitted | None = None) -> Forecast:
        fitted = still_fitted(record, fitted)
        return pooled_forecast(record, fitted, lambda: pooled_chains(record, fitted))
