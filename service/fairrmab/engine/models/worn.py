"""Finds wear in what followed the calls: the next report, and the call's own reward."""

from dataclasses import replace

import numpy as np

from fairrmab.engine.arrays import Floats, Ints
from fairrmab.engine.estimation import wear
from fairrmab.engine.estimation.pooled_transitions import normalised
from fairrmab.engine.estimation.pooling import sum_by_label
from fairrmab.engine.estimation.tuning import PLAIN_EVIDENCE
from fairrmab.engine.models.forecast import Forecast
from fairrmab.engine.models.reading import Reading

STRAY_LUCK = 4  # spreads of the rewards


def _kinds(reading: Reading, trails: Ints, steps: Ints) -> Ints:
    """Of calls: a class, and no report or a state."""
    states = reading.sample.states[trails, steps].clip(-1)
    return np.asarray(reading.labels[reading.sample.arms[trails]] * (reading.rules.n_states + 1) + states + 1)


def _lifts(reading: Reading, table: Floats) -> Floats:
    """What a call adds in each trail's class, from the trails' own [trail, state, action, ...]."""
    labels = np.unique(reading.labels[reading.sample.arms], return_inverse=True)[1]
    return np.asarray((sum_by_label(table[:, :, 1] - table[:, :, 0], labels).T / np.bincount(labels)).T[labels])


def _by_reports(reading: Reading, forecast: Forecast) -> wear.Outcomes:
    cells, chains = reading.sample.cells, forecast.transitions[reading.sample.arms]
    expected, surplus = wear.next_reports(cells, chains, _lifts(reading, chains), forecast.slip, reading.worth)
    trails, steps = calls = expected.nonzero()
    return wear.Outcomes(trails, steps, _kinds(reading, trails, steps), expected[calls], surplus[calls])


def _by_rewards(reading: Reading, forecast: Forecast) -> wear.Outcomes:
    sample = reading.sample
    rewards = reading.record.evidence.rewards_along(reading.places, sample.cells.shape[1]) / forecast.unit
    trails, steps = calls = (~np.isnan(rewards) & (sample.states >= 0)).nonzero()
    means, states = forecast.rewards[sample.arms] + forecast.offsets / forecast.unit, sample.states[calls]
    idle, active = means[trails, states].T
    luck = (rewards[calls] - active).clip(-STRAY_LUCK, STRAY_LUCK)
    noise = np.sqrt((luck @ luck + 1) / (len(luck) + 1))
    expected, surplus = _lifts(reading, means)[trails, states] / noise, (active + luck - idle) / noise
    return wear.Outcomes(trails, steps, _kinds(reading, trails, steps), expected, surplus)


def _earlier_odds(reading: Reading) -> float:
    """What spoke against wear in steps that the trails have dropped. Of many fresh looks, some would find it by luck.

    It counts only so far that wear which sets in later is still found.
    """
    record, last = reading.record, reading.constants.last("wear")
    return float(last[0].clip(-PLAIN_EVIDENCE, 0)) if len(last) and record.step > len(record.evidence.window) else 0.0


def _fit(reading: Reading, forecast: Forecast) -> Floats:
    """The log odds of wear, its posterior mean, and how much of a fresh call the usual one does [class, state]."""
    rules, cells = reading.rules, reading.sample.cells
    sources = [_by_reports] * (rules.n_states > 1) + [_by_rewards] * (rules.state_rewards is None)
    told = [source(reading, forecast) for source in sources]
    evidence = sum((wear.evidence_of(cells, outcomes) for outcomes in told), np.zeros((2, len(wear.SHAPES))))
    evidence /= 1 + (wear.overlap(*told) if len(told) == 2 else 0)
    odds, shape = wear.posterior(evidence)
    odds += _earlier_odds(reading)
    if odds < 0:
        return np.array([odds])
    trails, steps = (cells & 1).nonzero()
    left, kinds = np.exp(-wear.earlier_calls(cells, trails, steps) @ shape), _kinds(reading, trails, steps)
    size = (reading.labels.max() + 1, rules.n_states + 1)
    sums, counts = (np.bincount(kinds, part, size[0] * size[1]).reshape(size) for part in (left, None))
    return np.concatenate(
        [[odds], shape, ((sums[:, 1:] + sums[:, :1] + 1) / (counts[:, 1:] + counts[:, :1] + 1)).ravel()]
    )


def with_wear(reading: Reading, forecast: Forecast) -> Forecast:
    """Its chances and rewards, which were those of the usual call, become those of a fresh one."""
    fitted = reading.constants.get("wear", lambda: _fit(reading, forecast))
    if len(fitted) == 1:
        return forecast
    (odds,), shape, usual = np.split(fitted, [1, 1 + wear.LAGS])
    if odds < PLAIN_EVIDENCE:
        # Plans that heed a suspicion make no second calls, and so would never settle it.
        luck = np.random.default_rng([reading.rules.seed, reading.record.step]).random()
        return replace(forecast, wear=shape) if luck * PLAIN_EVIDENCE < odds else forecast
    more = (1 / usual - 1).reshape(-1, reading.rules.n_states)[reading.labels]
    transitions, rewards = forecast.transitions.copy(), forecast.rewards.copy()
    transitions[:, :, 1] += more[..., None] * (transitions[:, :, 1] - transitions[:, :, 0])
    rewards[:, :, 1] += more * (np.diff(rewards)[..., 0] + np.diff(forecast.offsets) / forecast.unit)
    return replace(forecast, transitions=normalised(transitions), rewards=rewards, wear=shape, wear_is_plain=True)
