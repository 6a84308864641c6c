"""What is a call worth to someone who will leave, or whose response changes with the time since joining?

The LP has no end and no clock. So for such arms the index is worked out backward from their last step, where every call
costs the *running price*: what the last place on a list has lately been worth.
"""

from typing import NamedTuple

import numpy as np

from fairrmab.engine.arrays import Floats, Ints
from fairrmab.engine.compiling import compiled, compiled_inline
from fairrmab.engine.estimation.beliefs import index_now
from fairrmab.engine.estimation.stages import by_tenure
from fairrmab.engine.models.forecast import Stages
from fairrmab.engine.planner import Problem
from fairrmab.engine.record.record import Record
from fairrmab.engine.threads import for_arms

HORIZON = 64  # steps. An end that lies further off changes nothing yet.
STEPS_PLANNED = 4  # for which the index is kept. Then it is time for a new plan.


class _Arms(NamedTuple):
    """As the LP has them, and besides [arm]."""

    transitions: Floats
    rewards: Floats
    radius: Floats
    prices: Floats  # of a call, with what a floor or a cap adds
    tenures: Ints
    steps_left: Ints  # with this one
    classes: Ints


class _Curves(NamedTuple):
    """As in `Stages`, but by tenure. The effects are as high as they may well be."""

    drifts: Floats
    best: int  # state
    worst: int
    effects: Floats
    usual_effects: Floats


@compiled_inline
def _value_ahead(arms: _Arms, n: int, state: int, action: int, values: Floats, lowest: float, highest: float) -> float:
    """With the same optimism as the LP's."""
    expected = 0.0
    for j in range(len(values)):
        expected += arms.transitions[n, state, action, j] * values[j]
    return float(min(highest, expected + arms.radius[n, state, action] * (highest - lowest)))


@compiled
def _gains(chosen: Ints, arms: _Arms, curves: _Curves, gains: Floats) -> None:
    """Writes what a call adds in each of the next steps, before its price [step, arm, state]."""
    n_states = arms.rewards.shape[1]
    values, earlier = np.zeros(n_states), np.zeros(n_states)
    for n in chosen:
        values[:] = 0.0
        for ahead in range(arms.steps_left[n] - 1, -1, -1):
            tenure = min(arms.tenures[n] + ahead, curves.drifts.shape[1] - 1)
            lowest, highest = values[0], values[0]
            for value in values:
                lowest, highest = min(lowest, value), max(highest, value)
            for s in range(n_states):
                idle = _value_ahead(arms, n, s, 0, values, lowest, highest)
                on_moves = _value_ahead(arms, n, s, 1, values, lowest, highest) - idle
                on_rewards = arms.rewards[n, s, 1] - arms.rewards[n, s, 0]
                gain = on_moves * curves.effects[0, tenure] / curves.usual_effects[0, arms.classes[n], s]
                gain += on_rewards * curves.effects[1, tenure] / curves.usual_effects[1, arms.classes[n], s]
                idle += curves.drifts[s, tenure] * (values[curves.best] - values[curves.worst])
                earlier[s] = arms.rewards[n, s, 0] + idle + max(0.0, gain - arms.prices[n])
                if ahead < len(gains):
                    gains[ahead, n, s] = gain
            for s in range(n_states):
                values[s] = earlier[s]


def passing_arms(record: Record, stages: Stages | None) -> Ints:
    """The planned arms for which the LP's index will not do."""
    is_near_its_end = record.last_steps < record.step + HORIZON
    return np.flatnonzero(record.setup.planned & (is_near_its_end | (stages is not None and stages.are_plain)))


def gains_ahead(record: Record, problem: Problem, stages: Stages | None, prices: Floats, arms: Ints) -> Floats:
    """In the problem's units [step, one of these arms, state]. The problem and the prices are of all arms."""
    classes = record.setup.class_ranks
    n_states = record.setup.rules.n_states
    stages = stages or Stages.none(classes.max() + 1, n_states)
    curves = _Curves(
        drifts=by_tenure(stages.drifts),
        best=int(stages.worth.argmax()),
        worst=int(stages.worth.argmin()),
        effects=by_tenure(stages.effects + stages.effect_errors),
        usual_effects=stages.usual_effects,
    )
    own = _Arms(
        transitions=problem.transitions[arms],
        rewards=problem.rewards[arms],
        radius=problem.radius[arms],
        prices=prices[arms],
        tenures=(record.step - record.first_steps[arms]).clip(0),
        steps_left=(record.last_steps[arms] - record.step + 1).clip(1, HORIZON),
        classes=classes[arms],
    )
    gains = np.zeros((STEPS_PLANNED, len(arms), n_states))
    for_arms(_gains, np.arange(len(arms)), HORIZON * n_states**2, own, curves, gains)
    return gains


def last_place(record: Record, worth: Floats) -> float:
    """What the last place on this step's list is worth, if each arm is worth so much in each state."""
    setup = record.setup
    evenly = np.full(worth.shape, 1 / worth.shape[1])
    worth_now = index_now(worth, record.evidence.states, evenly, 0.0)[setup.planned]
    price = float(np.quantile(worth_now, max(0.0, 1 - setup.planned_budget / len(worth_now))))
    return price if setup.rules.spend == "all" else max(0.0, price)
