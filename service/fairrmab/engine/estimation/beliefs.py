"""Where an arm probably is, when its state is not reported or reports can be wrong.

A *belief* is the arm's chance of each state, before its latest report is taken into account.
`slip` is the chance that a report names some other state.
"""

from typing import NamedTuple

import numpy as np

from fairrmab.engine.arrays import Codes, Floats, Ints
from fairrmab.engine.compiling import compiled, compiled_inline
from fairrmab.engine.estimation.counts import NOT_ENROLLED, UNOBSERVED, Tallies
from fairrmab.engine.estimation.trails import FIRST_SEEN, NOT_ENROLLED_CELL, Cells, action_in, report_in

REPORTS_REMEMBERED = 8  # where they can be wrong
NEVER_QUITE_ZERO = 1e-90  # added to a predicted chance, so that no report is impossible


class Motion(NamedTuple):
    """An arm's transitions are its tallies plus its row of pseudo-counts."""

    tallies: Tallies
    prior: Floats
    rows: Ints
    slip: float


@compiled_inline
def chance_of_report(report: int, state: int, n_states: int, slip: float) -> float:
    """Given the true state. A missing report is as likely in every state."""
    if report < 0:
        return 1.0
    if report == state:
        return 1 - slip
    return slip / (n_states - 1)


@compiled_inline
def _take_report(belief: Floats, report: int, slip: float, out: Floats) -> None:
    """Write the chances after the report, by Bayes' rule. One that cannot be wrong overrules any belief."""
    total = 0.0
    for s in range(len(out)):
        weight = belief[s] if report < 0 or slip > 0 else 1.0
        out[s] = weight * chance_of_report(report, s, len(out), slip)
        total += out[s]
    if report >= 0:
        for s in range(len(out)):
            out[s] /= total


@compiled_inline
def _advance(belief: Floats, n: int, report: int, action: int, motion: Motion, scratch: Floats) -> None:
    """Move the belief of arm n past one report and one action."""
    _take_report(belief, report, motion.slip, scratch)
    row = motion.rows[n]
    belief[:] = 0.0
    for s in range(len(belief)):
        if scratch[s] > 0:
            total = 0.0
            for j in range(len(belief)):
                total += motion.tallies[n, s, action, j] + motion.prior[row, s, action, j]
            for j in range(len(belief)):
                belief[j] += scratch[s] * (motion.tallies[n, s, action, j] + motion.prior[row, s, action, j]) / total


@compiled
def advance_beliefs(belief: Floats, before: Codes, actions: Codes, now: Codes, motion: Motion) -> None:
    """Move the beliefs one step on, for each arm whose state is now in doubt."""
    scratch = np.empty(belief.shape[1])
    for n in range(len(motion.rows)):
        if before[n] != NOT_ENROLLED and (now[n] == UNOBSERVED or motion.slip > 0):
            _advance(belief[n], n, int(before[n]), int(actions[n]), motion, scratch)


@compiled
def retrace_beliefs(arms: Ints, belief: Floats, window: Cells, motion: Motion) -> None:
    """Work out these arms' beliefs again from their last reports, where the window [step, arm] has any."""
    scratch = np.empty(belief.shape[1])
    wanted = REPORTS_REMEMBERED if motion.slip > 0 else 1
    for n in arms:
        first = len(window)
        found = 0
        for t in range(len(window) - 1, -1, -1):
            if found == wanted or window[t, n] == NOT_ENROLLED_CELL:
                break
            if window[t, n] >= FIRST_SEEN:
                first = t
                found += 1
        if found:
            belief[n] = 1 / len(scratch)
        for t in range(first, len(window)):
            _advance(belief[n], n, report_in(window[t, n]), action_in(window[t, n]), motion, scratch)


@compiled
def index_now(index: Floats, states: Codes, belief: Floats, slip: float) -> Floats:
    """Each arm's index in its state, or its expectation where that is in doubt."""
    result = np.zeros(len(states))
    chances = np.empty(index.shape[1])
    for n in range(len(states)):
        if states[n] >= 0 and slip == 0:
            result[n] = index[n, states[n]]
        else:
            _take_report(belief[n], int(states[n]), slip, chances)
            for s in range(len(chances)):
                result[n] += chances[s] * index[n, s]
    return result
