"""Do idling and calls do different things at different times since joining? If so, this module adds that to a forecast.

All arms share the curves, which `estimation/stages.py` fits. They rest on the steps whose state and next state were
both seen, and on the rewards of calls.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fairrmab.engine.arrays import Floats, Ints
from fairrmab.engine.estimation import wear
from fairrmab.engine.estimation.stages import Curve, fit_curve, hats
from fairrmab.engine.estimation.tuning import KNOTS
from fairrmab.engine.models.forecast import Forecast, Stages
from fairrmab.engine.models.trail_sample import TrailSample
from fairrmab.engine.models.worn import call_types, class_lifts, reward_outcomes

ROUNDS = 3  # of fitting the curve and each class's usual effect in turn
LEAST_EFFECT = 0.02  # of a usual call, so that it can be divided by


class _Effect(NamedTuple):
    curve: Curve  # 1 is the mean over the calls that were made
    usual: Floats  # the mean of the curve over each type's calls [class, state]


def _tenures(sample: TrailSample, trails: Ints, steps: Ints) -> Ints:
    """Of these cells. The last cell of a trail is of the step that is being decided."""
    record = sample.record
    cell_steps = record.step - (sample.trails.cells.shape[1] - 1 - steps)
    return np.asarray(cell_steps - record.first_steps[sample.trails.arms[trails]]).clip(0)


def _fit_effect(sample: TrailSample, calls: wear.CallResults) -> _Effect:
    """A class's lift is that of its usual call, and classes are called at different tenures."""
    tenures = _tenures(sample, calls.trails, calls.steps)
    weights = hats(tenures)
    n_types = (sample.arm_labels.max() + 1) * (sample.rules.n_states + 1)
    counts = np.bincount(calls.call_types, minlength=n_types)
    usual = np.ones(n_types)
    for _ in range(ROUNDS):
        curve = fit_curve(tenures, calls.expected / usual[calls.call_types], calls.surplus, level=1.0, unit=1.0)
        values = curve.values.clip(LEAST_EFFECT)
        mean = ((weights @ values).sum() + 1) / (len(tenures) + 1)
        curve = curve._replace(values=values / mean, errors=curve.errors / mean)
        usual = (np.bincount(calls.call_types, weights @ curve.values, n_types) + 1) / (counts + 1)
    return _Effect(curve, usual.reshape(-1, sample.rules.n_states + 1)[:, 1:])


def _fit_moves(sample: TrailSample, forecast: Forecast) -> tuple[list[Curve], _Effect]:
    """By state, what is added to the worth of the next one. Then what a call does to it."""
    n_live = int(np.count_nonzero(sample.places < len(sample.arm_labels)))  # History has no tenures.
    states = sample.trails.states[:n_live]
    trails, steps = ((states[:, :-1] >= 0) & (states[:, 1:] >= 0)).nonzero()
    before, after = states[trails, steps], states[trails, steps + 1]
    is_call = (sample.trails.cells[trails, steps] & 1) > 0
    worth_ahead = forecast.transitions[sample.trails.arms] @ sample.worth  # [trail, state, action]
    surplus = sample.worth[after] - worth_ahead[trails, before, 0]
    tenures = _tenures(sample, trails, steps)
    lifts = class_lifts(sample, worth_ahead)[trails, before]
    noise = np.empty(len(trails))
    drifts = []
    for state in range(len(sample.worth)):
        idle, called = (np.flatnonzero((before == state) & (is_call == action)) for action in (False, True))
        for own, residuals in ((idle, surplus[idle]), (called, surplus[called] - lifts[called])):
            noise[own] = np.sqrt((residuals @ residuals + 1 / 4) / (len(own) + 1))
        spread = float(noise[idle[0]]) if len(idle) else 0.0
        drifts.append(fit_curve(tenures[idle], 1 / noise[idle], surplus[idle] / noise[idle], 0.0, unit=spread / 2))
        surplus[called] -= np.interp(tenures[called], KNOTS, drifts[-1].values)
    calls = wear.CallResults(
        trails=trails[is_call],
        steps=steps[is_call],
        call_types=call_types(sample, trails[is_call], steps[is_call]),
        expected=(lifts / noise)[is_call],
        surplus=(surplus / noise)[is_call],
    )
    return drifts, _fit_effect(sample, calls)


def _fit_stages(sample: TrailSample, forecast: Forecast) -> Stages:
    drifts, on_moves = _fit_moves(sample, forecast)
    on_rewards = _Effect(Curve(np.ones(len(KNOTS)), np.zeros(len(KNOTS)), -np.inf), np.ones_like(on_moves.usual))
    if sample.rules.state_rewards is None:
        on_rewards = _fit_effect(sample, reward_outcomes(sample, forecast))
    effects = (on_moves, on_rewards)
    trails, steps = (sample.trails.cells[sample.places < len(sample.arm_labels)] & 1).nonzero()
    return Stages(
        drifts=np.array([drift.values for drift in drifts]),
        worth=sample.worth,
        effects=np.array([effect.curve.values for effect in effects]),
        effect_errors=np.array([effect.curve.errors for effect in effects]),
        usual_effects=np.array([effect.usual for effect in effects]),
        log_odds=np.array([curve.log_odds for curve in (on_moves.curve, on_rewards.curve, *drifts)]),
        longest=np.array(_tenures(sample, trails, steps).max(initial=0), np.float64),
    )


def with_stages(sample: TrailSample, forecast: Forecast) -> Forecast:
    """Where all joined together, tenure is only the passing of time, and tells nobody apart."""
    first_steps = sample.record.first_steps
    if first_steps.min() == first_steps.max():
        return forecast
    return replace(forecast, stages=sample.constants.get_named("stages", Stages, lambda: _fit_stages(sample, forecast)))
