"""Whether a call does less when others came shortly before it.

A call adds 1 to an arm's *load*, of which `keep` is left after a step, and does exp(−rate × load) of what a fresh one
would. *Wear* is rate × keepᵏ for a call k steps back. Each class and state has a size of effect of its own, and each
arm one around that, so calling the best arms most does not hide their tiring.
"""

from typing import NamedTuple

import numpy as np

from fairrmab.engine.arrays import Floats, Ints
from fairrmab.engine.compiling import compiled, compiled_inline
from fairrmab.engine.estimation.beliefs import NEVER_QUITE_ZERO, chance_of_report
from fairrmab.engine.estimation.pooling import TINY, sum_by_label
from fairrmab.engine.estimation.trails import FIRST_SEEN, Cells, action_in, report_in
from fairrmab.engine.estimation.tuning import BITES, KEEPS, SIZES

LAGS = 24  # steps
# None at all, and then each rate × keep with each keep [shape, lag].
SHAPES = np.vstack([np.zeros(LAGS), (BITES[:, None, None] * KEEPS[:, None] ** np.arange(LAGS)).reshape(-1, LAGS)])
# The columns of a belief: each state's chance, its chance had the last call not been made, and what that call adds.
ACTUAL, WITHOUT_CALL, LIFT = range(3)
NO_CALL = -1
LEAST_VARIANCE = 0.01  # of a report's worth


class CallResults(NamedTuple):
    """What followed some calls."""

    trails: Ints
    steps: Ints
    call_types: Ints  # Calls of one type have one size of effect.
    expected: Floats  # that effect, up to its size
    surplus: Floats  # over what was to come without the call; both are in units of the noise


def exposure(wear: Floats, window: Cells) -> Floats:
    """Rate × load for each arm, after a window [step, arm]."""
    recent = window[::-1][: len(wear)] & 1
    return np.asarray(np.einsum("k,kn->n", wear[: len(recent)], recent))


@compiled_inline
def _outcome(report: int, belief: Floats, slip: float, worth: Floats) -> tuple[float, float]:
    """The `expected` and the `surplus` of a report after a call."""
    wrong = slip / (len(worth) - 1)  # the chance of each wrong report
    clarity = 1 - slip - wrong
    mean = square = without_call = effect = 0.0
    for r in range(len(worth)):
        chance = wrong + clarity * belief[r, ACTUAL]
        mean += chance * worth[r]
        square += chance * worth[r] ** 2
        without_call += (wrong + clarity * belief[r, WITHOUT_CALL]) * worth[r]
        effect += clarity * belief[r, LIFT] * worth[r]
    noise = np.sqrt(square - mean**2 + effect**2 / 4 + LEAST_VARIANCE)
    return effect / noise, (worth[report] - without_call) / noise


@compiled_inline
def _take_report(report: int, slip: float, before: Floats, after: Floats) -> None:
    """Write the belief after a report, which tells only of the actual chances."""
    size = len(before)
    total = 0.0
    for s in range(size):
        after[s, ACTUAL] = before[s, ACTUAL] * chance_of_report(report, s, size, slip)
        after[s, WITHOUT_CALL] = before[s, WITHOUT_CALL]
        after[s, LIFT] = before[s, LIFT]
        total += after[s, ACTUAL]
    for s in range(size):
        after[s, ACTUAL] /= total


@compiled_inline
def _take_action(action: int, chain: Floats, lift: Floats, before: Floats, after: Floats) -> None:
    """Write the belief one step on. A call starts the comparison with and without it afresh."""
    for j in range(len(before)):
        actual = NEVER_QUITE_ZERO
        without_call = effect = 0.0
        for s in range(len(before)):
            actual += before[s, ACTUAL] * chain[s, action, j]
            if action:
                without_call += before[s, ACTUAL] * chain[s, 0, j]
                effect += before[s, ACTUAL] * lift[s, j]
            else:
                without_call += before[s, WITHOUT_CALL] * chain[s, 0, j]
                effect += before[s, LIFT] * chain[s, 0, j]
        after[j, ACTUAL] = actual
        after[j, WITHOUT_CALL] = without_call
        after[j, LIFT] = effect


@compiled
def next_reports(trails: Cells, chains: Floats, lifts: Floats, slip: float, worth: Floats) -> tuple[Floats, Floats]:
    """The `expected` and the `surplus` [trail, step] of each call's next report, unless another call came first.

    `chains` are the trails' own, and `lifts` [trail, state, next] what a call adds in their classes.
    """
    expected = np.zeros(trails.shape)
    surplus = np.zeros(trails.shape)
    predicted = np.empty((len(worth), 3))
    updated = np.empty((len(worth), 3))
    for i in range(len(trails)):
        chain = chains[i]
        lift = lifts[i]
        open_call = NO_CALL  # the step of the call that waits for a report
        started = False
        predicted[:] = 1 / len(worth)
        for t in range(trails.shape[1]):
            report = report_in(trails[i, t])
            action = action_in(trails[i, t])
            if report >= 0 and open_call != NO_CALL:
                expected[i, open_call], surplus[i, open_call] = _outcome(report, predicted, slip, worth)
                open_call = NO_CALL
            started = started or trails[i, t] >= FIRST_SEEN
            if action and started:
                open_call = t
            _take_report(report, slip, predicted, updated)
            _take_action(action, chain, lift, updated, predicted)
    return expected, surplus


def earlier_calls(cells: Cells, trails: Ints, steps: Ints) -> Floats:
    """1 where the same arm was called so many steps before, with the step just before first [call, lag]."""
    actions = np.pad(cells & 1, ((0, 0), (LAGS, 0)))
    return np.asarray(np.lib.stride_tricks.sliding_window_view(actions, LAGS, axis=1)[trails, steps, ::-1], np.float64)


def _starts(keys: Ints) -> Ints:
    """Where each run of equal keys begins."""
    return np.flatnonzero(np.diff(keys, prepend=-1))


@compiled
def _sums_of_effects(
    left: Floats, by_step: Floats, steps: Ints, expected: Floats, surplus: Floats, ends: Ints
) -> Floats:
    """The sums of effect² and of effect × surplus over each run of calls [2, run, 2 × shape].

    `left` is how much of its effect each call keeps [call, shape], and `by_step` the mean of that in each step. The
    last axis has every shape under the first, and then under the second.
    """
    sums = np.zeros((2, len(ends) - 1, 2, left.shape[1]))
    for run in range(len(ends) - 1):
        for call in range(ends[run], ends[run + 1]):
            for load, shares in enumerate((left[call], by_step[steps[call]])):
                for shape in range(len(shares)):
                    effect = expected[call] * shares[shape]
                    sums[0, run, load, shape] += effect * effect
                    sums[1, run, load, shape] += effect * surplus[call]
    return sums.reshape(2, len(ends) - 1, -1)


def _log_likelihood(precisions: Floats, pulls: Floats, type_starts: Ints, spread: float) -> Floats:
    """Of each shape, where an arm's size of effect has this variance around its type's, which is about 1 ± 1."""
    discount = 1 / (1 + precisions * spread)
    of_arms = (spread * discount * pulls**2 + np.log(discount)).sum(axis=0)
    type_precisions = np.add.reduceat(discount * precisions, type_starts) + 1
    type_pulls = np.add.reduceat(discount * pulls, type_starts) + 1
    of_types = (type_pulls**2 / type_precisions - np.log(type_precisions)).sum(axis=0)
    return np.asarray((of_arms + of_types) / 2)


def evidence_of(cells: Cells, outcomes: CallResults) -> Floats:
    """Each shape's log marginal likelihood, and then the same had all calls of a step had its mean load [2, shape]."""
    if not len(outcomes.trails):
        return np.zeros((2, len(SHAPES)))
    # Sorted into runs: the calls of one type on one trail.
    runs = outcomes.call_types * len(cells) + outcomes.trails
    order = np.argsort(runs, kind="stable")
    calls = CallResults._make(column[order] for column in outcomes)
    run_starts = _starts(runs[order])
    left = np.exp(-earlier_calls(cells, calls.trails, calls.steps) @ SHAPES.T)
    by_step = sum_by_label(left, calls.steps) / np.bincount(calls.steps).clip(1)[:, None]
    run_ends = np.append(run_starts, len(order))
    precisions, pulls = _sums_of_effects(left, by_step, calls.steps, calls.expected, calls.surplus, run_ends)
    type_starts = _starts(calls.call_types[run_starts])
    by_spread = [_log_likelihood(precisions, pulls, type_starts, spread) for spread in SIZES[::2]]
    return np.asarray(np.logaddexp.reduce(by_spread)).reshape(2, -1)


def _call_keys(outcomes: CallResults) -> Ints:
    """One number for each call's trail and step."""
    return (outcomes.trails << 32) | outcomes.steps


def overlap(first: CallResults, second: CallResults) -> float:
    """How far the two tell the same of their calls, from 0 to 1. A reward may well be the next report."""
    _, in_first, in_second = np.intersect1d(_call_keys(first), _call_keys(second), return_indices=True)
    one = (first.surplus - first.expected)[in_first]
    other = (second.surplus - second.expected)[in_second]
    return float((one @ other) ** 2 / ((one @ one) * (other @ other) + TINY))


def posterior(evidence: Floats) -> tuple[float, Floats]:
    """The log odds of wear, and its posterior mean if there is any.

    It must also beat calls that do less as time goes by, whatever each arm has had.
    """
    by_wear, by_time = np.logaddexp.reduce(evidence[:, 1:], axis=1)
    by_neither = evidence[0, 0] + np.log(len(SHAPES) - 1)
    log_odds = float(by_wear - max(by_time, by_neither))
    return log_odds, np.exp(evidence[0, 1:] - by_wear) @ SHAPES[1:]
