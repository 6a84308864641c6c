"""Whether a call does less when others came shortly before it.

A call adds 1 to an arm's *load*, of which `keep` is left after a step, and does exp(−rate × load) of what a fresh one
would. *Wear* is rate × keepᵏ for a call k steps back. Each class and state has a size of effect of its own, and each
arm one around that, so calling the best arms most does not hide their tiring.
"""

from typing import NamedTuple

import numpy as np

from fairrmab.engine.arrays import Floats, Ints
from fairrmab.engine.compiling import compiled
from fairrmab.engine.estimation.beliefs import chance_of_report
from fairrmab.engine.estimation.counts import NOT_ENROLLED
from fairrmab.engine.estimation.pooling import sum_by_label
from fairrmab.engine.estimation.trails import FIRST_SEEN, Cells
from fairrmab.engine.estimation.tuning import BITES, KEEPS, SIZES

LAGS = 24  # steps
# None at all, and then each rate × keep with each keep [shape, lag].
SHAPES = np.vstack([np.zeros(LAGS), (BITES[:, None, None] * KEEPS[:, None] ** np.arange(LAGS)).reshape(-1, LAGS)])


class Outcomes(NamedTuple):
    """What followed some calls."""

    trails: Ints
    steps: Ints
    kinds: Ints  # Calls of one kind have one size of effect.
    expected: Floats  # that effect, up to its size
    surplus: Floats  # over what was to come without the call; both are in units of the noise


def exposure(wear: Floats, window: Cells) -> Floats:
    """Rate × load for each arm, after a window [step, arm]."""
    recent = window[::-1][: len(wear)] & 1
    return np.asarray(np.einsum("k,kn->n", wear[: len(recent)], recent))


@compiled
def next_reports(trails: Cells, chains: Floats, lifts: Floats, slip: float, worth: Floats) -> Floats:
    """Of each call's next report, unless another call came first: the `expected` and the `surplus` [2, trail, step].

    `chains` are the trails' own, and `lifts` [trail, state, next] what a call adds in their classes.
    """
    size, out = len(worth), np.zeros((2, *trails.shape))
    now, moved, stray = np.empty((size, 3)), np.empty((size, 3)), slip / (size - 1)
    for i in range(len(trails)):
        call, started = -1, False
        moved[:] = 1 / size
        for t in range(trails.shape[1]):
            report, action = int(trails[i, t]) // 2 + NOT_ENROLLED, int(trails[i, t]) % 2
            if report >= 0 and call >= 0:
                mean, square, without, effect = 0.0, 0.0, 0.0, 0.0
                for r in range(size):
                    chance = stray + (1 - slip - stray) * moved[r, 0]
                    mean, square = mean + chance * worth[r], square + chance * worth[r] ** 2
                    without += (stray + (1 - slip - stray) * moved[r, 1]) * worth[r]
                    effect += (1 - slip - stray) * moved[r, 2] * worth[r]
                noise = np.sqrt(square - mean**2 + effect**2 / 4 + 0.01)
                out[0, i, call], out[1, i, call], call = effect / noise, (worth[report] - without) / noise, -1
            started, total = started or trails[i, t] >= FIRST_SEEN, 0.0
            for s in range(size):
                now[s, 0] = moved[s, 0] * chance_of_report(report, s, size, slip)
                now[s, 1], now[s, 2], total = moved[s, 1], moved[s, 2], total + now[s, 0]
            call = t if action and started else call
            for j in range(size):
                actual, without, effect = 1e-90, 0.0, 0.0
                for s in range(size):
                    chance = now[s, 0] / total
                    actual += chance * chains[i, s, action, j]
                    without += (chance if action else now[s, 1]) * chains[i, s, 0, j]
                    effect += chance * lifts[i, s, j] if action else now[s, 2] * chains[i, s, 0, j]
                moved[j, 0], moved[j, 1], moved[j, 2] = actual, without, effect
    return out


def earlier_calls(cells: Cells, trails: Ints, steps: Ints) -> Floats:
    """[call, lag]"""
    actions = np.pad(cells & 1, ((0, 0), (LAGS, 0)))
    return np.asarray(np.lib.stride_tricks.sliding_window_view(actions, LAGS, axis=1)[trails, steps, ::-1], np.float64)


def _starts(keys: Ints) -> Ints:
    return np.flatnonzero(np.diff(keys, prepend=-1))


@compiled
def _sums_of_effects(
    left: Floats, by_step: Floats, steps: Ints, expected: Floats, surplus: Floats, ends: Ints
) -> Floats:
    """Over each run of calls, of effect² and of effect × surplus [2, run, own load | the step's, by shape]."""
    sums = np.zeros((2, len(ends) - 1, 2, left.shape[1]))
    for run in range(len(ends) - 1):
        for call in range(ends[run], ends[run + 1]):
            for load, shares in enumerate((left[call], by_step[steps[call]])):
                for shape in range(len(shares)):
                    effect = expected[call] * shares[shape]
                    sums[0, run, load, shape] += effect * effect
                    sums[1, run, load, shape] += effect * surplus[call]
    return sums.reshape(2, len(ends) - 1, -1)


def evidence_of(cells: Cells, outcomes: Outcomes) -> Floats:
    """Each shape's log marginal likelihood, and then the same had all calls of a step had its mean load [2, shape]."""
    if not len(outcomes.trails):
        return np.zeros((2, len(SHAPES)))
    units = outcomes.kinds * len(cells) + outcomes.trails
    order = np.argsort(units, kind="stable")
    trails, steps, kinds, expected, surplus = Outcomes._make(column[order] for column in outcomes)
    left, starts = np.exp(-earlier_calls(cells, trails, steps) @ SHAPES.T), _starts(units[order])
    by_step = sum_by_label(left, steps) / np.bincount(steps).clip(1)[:, None]
    precisions, pulls = _sums_of_effects(left, by_step, steps, expected, surplus, np.append(starts, len(steps)))
    of_kinds, by_spread = _starts(kinds[starts]), []
    for spread in SIZES[::2]:
        kept = 1 / (1 + precisions * spread)
        own = (spread * kept * pulls**2 + np.log(kept)).sum(axis=0)
        # A kind's size is about 1 ± 1.
        precision, pull = (np.add.reduceat(kept * part, of_kinds) + 1 for part in (precisions, pulls))
        by_spread.append((own + (pull**2 / precision - np.log(precision)).sum(axis=0)) / 2)
    return np.asarray(np.logaddexp.reduce(by_spread)).reshape(2, -1)


def overlap(first: Outcomes, second: Outcomes) -> float:
    """How far the two tell the same of their calls, from 0 to 1. A reward may well be the next report."""
    calls, other_calls = (outcomes.trails << 32 | outcomes.steps for outcomes in (first, second))
    _, ones, others = np.intersect1d(calls, other_calls, return_indices=True)
    one, other = (first.surplus - first.expected)[ones], (second.surplus - second.expected)[others]
    return float((one @ other) ** 2 / ((one @ one) * (other @ other) + 1e-300))


def posterior(evidence: Floats) -> tuple[float, Floats]:
    """The log odds of wear, and its posterior mean if there is any.

    It must also beat calls that do less as time goes by, whatever each arm has had.
    """
    total, by_time = np.logaddexp.reduce(evidence[:, 1:], axis=1)
    without = max(by_time, evidence[0, 0] + np.log(len(SHAPES) - 1))
    return float(total - without), np.exp(evidence[0, 1:] - total) @ SHAPES[1:]
