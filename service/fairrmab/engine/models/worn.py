"""Do calls wear off in this programme? If so, this module puts the wear into a forecast.

It looks at what followed each call: the next report, and the call's own reward. `estimation/wear.py` defines wear,
and weighs the evidence.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fairrmab.engine.arrays import Floats, Ints
from fairrmab.engine.estimation import wear
from fairrmab.engine.estimation.counts import UNOBSERVED
from fairrmab.engine.estimation.pooled_transitions import normalised
from fairrmab.engine.estimation.pooling import sum_by_label
from fairrmab.engine.estimation.tuning import PLAIN_EVIDENCE
from fairrmab.engine.models.forecast import Forecast
from fairrmab.engine.models.trail_sample import TrailSample

LARGEST_RESIDUAL = 4  # spreads of the rewards


class WearFit(NamedTuple):
    """The last two are empty where the odds are against wear."""

    log_odds: Floats  # a single number
    shape: Floats  # the posterior mean of the wear [lag]
    usual_effect: Floats  # how much of a fresh call the usual one does [class, state]


def call_types(sample: TrailSample, trails: Ints, steps: Ints) -> Ints:
    """Number each call by its arm's class and by the report at the time: none, or else the state."""
    reports = sample.trails.states[trails, steps].clip(UNOBSERVED)
    return np.asarray(sample.trail_labels[trails] * (sample.rules.n_states + 1) + reports + 1)


def class_lifts(sample: TrailSample, table: Floats) -> Floats:
    """What a call adds on average in each trail's class. The table is [trail, state, action, ...]."""
    _, labels = np.unique(sample.trail_labels, return_inverse=True)
    sums = sum_by_label(table[:, :, 1] - table[:, :, 0], labels)
    means = (sums.T / np.bincount(labels)).T
    return np.asarray(means[labels])


def _report_outcomes(sample: TrailSample, forecast: Forecast) -> wear.CallResults:
    chains = forecast.transitions[sample.trails.arms]
    lifts = class_lifts(sample, chains)
    expected, surplus = wear.next_reports(sample.trails.cells, chains, lifts, forecast.slip, sample.worth)
    trails, steps = expected.nonzero()
    return wear.CallResults(
        trails=trails,
        steps=steps,
        call_types=call_types(sample, trails, steps),
        expected=expected[trails, steps],
        surplus=surplus[trails, steps],
    )


def reward_outcomes(sample: TrailSample, forecast: Forecast) -> wear.CallResults:
    length = sample.trails.cells.shape[1]
    rewards = sample.record.evidence.rewards_along(sample.places, length) / forecast.unit
    trails, steps = (~np.isnan(rewards) & (sample.trails.states >= 0)).nonzero()
    states = sample.trails.states[trails, steps]
    means = forecast.rewards[sample.trails.arms] + forecast.offsets / forecast.unit
    idle, active = means[trails, states].T
    residuals = (rewards[trails, steps] - active).clip(-LARGEST_RESIDUAL, LARGEST_RESIDUAL)
    noise = np.sqrt((residuals @ residuals + 1) / (len(residuals) + 1))
    return wear.CallResults(
        trails=trails,
        steps=steps,
        call_types=call_types(sample, trails, steps),
        expected=class_lifts(sample, means)[trails, states] / noise,
        surplus=(active + residuals - idle) / noise,
    )


def _evidence(sample: TrailSample, forecast: Forecast) -> Floats:
    """`wear.evidence_of` for reports and rewards together. What both tell is counted once."""
    sources = []
    if sample.rules.n_states > 1:
        sources.append(_report_outcomes(sample, forecast))
    if sample.rules.state_rewards is None:
        sources.append(reward_outcomes(sample, forecast))
    evidence = np.zeros((2, len(wear.SHAPES)))
    for outcomes in sources:
        evidence += wear.evidence_of(sample.trails.cells, outcomes)
    if len(sources) == 2:
        evidence /= 1 + wear.overlap(*sources)
    return evidence


def _earlier_odds(sample: TrailSample) -> float:
    """What spoke against wear in steps that the trails have dropped. Of many fresh looks, some would find it by luck.

    It is limited, so that wear which sets in later is still found.
    """
    earlier = sample.constants.last_named("wear", WearFit)
    has_dropped_steps = sample.record.step > len(sample.record.evidence.window)
    if earlier is None or not has_dropped_steps:
        return 0.0
    return float(np.clip(earlier.log_odds, -PLAIN_EVIDENCE, 0))


def _usual_effect(sample: TrailSample, shape: Floats) -> Floats:
    """The mean effect of the calls made, as a part of a fresh one's [class, state].

    A call without a report counts in every state, and so does one imagined fresh call.
    """
    cells = sample.trails.cells
    trails, steps = (cells & 1).nonzero()
    effects = np.exp(-wear.earlier_calls(cells, trails, steps) @ shape)
    types = call_types(sample, trails, steps)
    n_classes = sample.arm_labels.max() + 1
    n_types = n_classes * (sample.rules.n_states + 1)
    sums = np.bincount(types, effects, minlength=n_types).reshape(n_classes, -1)
    counts = np.bincount(types, minlength=n_types).reshape(n_classes, -1)
    return np.asarray((sums[:, 1:] + sums[:, :1] + 1) / (counts[:, 1:] + counts[:, :1] + 1))


def _fit_wear(sample: TrailSample, forecast: Forecast) -> WearFit:
    log_odds, shape = wear.posterior(_evidence(sample, forecast))
    log_odds += _earlier_odds(sample)
    if log_odds < 0:
        return WearFit(np.array(log_odds), shape=np.empty(0), usual_effect=np.empty(0))
    return WearFit(np.array(log_odds), shape, _usual_effect(sample, shape))


def _for_fresh_calls(forecast: Forecast, fit: WearFit, labels: Ints) -> Forecast:
    """The forecast's chances and rewards, which are those of the usual call, become those of a fresh one."""
    extra = (1 / fit.usual_effect - 1)[labels]
    transitions = forecast.transitions.copy()
    transitions[:, :, 1] += extra[..., None] * (transitions[:, :, 1] - transitions[:, :, 0])
    rewards = forecast.rewards.copy()
    rewards[:, :, 1] += extra * (np.diff(rewards)[..., 0] + np.diff(forecast.offsets) / forecast.unit)
    return replace(forecast, transitions=normalised(transitions), rewards=rewards, wear=fit.shape, wear_is_plain=True)


def with_wear(sample: TrailSample, forecast: Forecast) -> Forecast:
    """Wear that is beyond doubt is always added. Wear that is suspected is added at random, by its odds."""
    fit = sample.constants.get_named("wear", WearFit, lambda: _fit_wear(sample, forecast))
    if not len(fit.shape):
        return forecast
    if fit.log_odds < PLAIN_EVIDENCE:
        # Plans that heed a suspicion make no second calls, and so would never settle it.
        draw = np.random.default_rng([sample.rules.seed, sample.record.step]).random()
        return replace(forecast, wear=fit.shape) if draw * PLAIN_EVIDENCE < fit.log_odds else forecast
    return _for_fresh_calls(forecast, fit, sample.arm_labels)
