"""Is it enough to predict an arm's next report from its last one?

It is not where reports seldom come in a row, or where earlier reports tell more. `models/recorded.py` then tries the
model of `account.py`. A step is *running* if the arm is seen at both its ends.
"""

import numpy as np

from fairrmab.engine.arrays import Floats, Ints
from fairrmab.engine.estimation.pooled_transitions import marginal_likelihood
from fairrmab.engine.estimation.trails import FIRST_SEEN, Trails
from fairrmab.engine.estimation.tuning import PLAIN_EVIDENCE, RUNNING_SHARE


def is_mostly_running(trails: Trails) -> bool:
    """Whether, with and without a call, enough of the steps between sightings are seen at both ends."""
    seen = trails.cells >= FIRST_SEEN
    seen_by_then = np.logical_or.accumulate(seen, axis=1)
    seen_from_then = np.logical_or.accumulate(seen[:, ::-1], axis=1)[:, ::-1]
    between = seen_by_then[:, :-1] & seen_from_then[:, 1:]
    running = seen[:, :-1] & seen[:, 1:]
    called = (trails.cells[:, :-1] & 1) > 0
    return all(
        np.count_nonzero(running & steps) >= RUNNING_SHARE * np.count_nonzero(between & steps)
        for steps in (called, ~called)
    )


def remembers_more(trails: Trails, transitions: Floats, worth: Floats) -> bool:
    """Whether the report before the last predicts the chain's errors, more than the arm's older reports do."""
    states = trails.states
    seen = states >= 0
    values = np.where(seen, worth.take(states, mode="clip"), 0)
    older_counts = seen.cumsum(axis=1)[:, :-3]
    older_sums = values.cumsum(axis=1)[:, :-3]
    # Three reports in a row, at t + 1 to t + 3, with at least one older report.
    i, t = (seen[:, 1:-2] & seen[:, 2:-1] & seen[:, 3:] & (older_counts > 0)).nonzero()
    predicted = (transitions[trails.arms] @ worth)[i, states[i, t + 2], trails.cells[i, t + 2] & 1]
    errors = values[i, t + 3] - predicted
    news = values[i, t + 1] - older_sums[i, t] / older_counts[i, t]
    products = errors * news
    return bool(products.sum() > np.sqrt(2 * PLAIN_EVIDENCE * products @ products))


def chain_likelihood(trails: Trails, labels: Ints, n_states: int) -> float:
    """The log chance of each report that follows another, had every arm learned its own chain as it went."""
    states = trails.states
    i, t = ((states[:, :-1] >= 0) & (states[:, 1:] >= 0)).nonzero()
    shape = (len(labels), n_states, 2, n_states)
    moves = np.ravel_multi_index((i, states[i, t], trails.cells[i, t] & 1, states[i, t + 1]), shape)
    counts = np.bincount(moves, minlength=np.prod(shape)).reshape(len(labels), -1, n_states)
    return marginal_likelihood(counts.astype(np.float64), labels)
