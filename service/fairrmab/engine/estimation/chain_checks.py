"""Whether a chain on the last report is enough."""

import numpy as np

from fairrmab.engine.arrays import Floats, Ints
from fairrmab.engine.estimation.pooled_transitions import marginal_likelihood
from fairrmab.engine.estimation.trails import FIRST_SEEN, Trails
from fairrmab.engine.estimation.tuning import PLAIN_EVIDENCE, RUNNING_SHARE


def is_mostly_running(trails: Trails) -> bool:
    """Whether, with and without a call, enough of the steps between sightings are seen at both ends."""
    seen = trails.cells >= FIRST_SEEN
    between = (
        np.logical_or.accumulate(seen, axis=1)[:, :-1] & np.logical_or.accumulate(seen[:, ::-1], axis=1)[:, -2::-1]
    )
    running, called = seen[:, 1:] & seen[:, :-1], trails.cells[:, :-1] & 1 > 0
    return all(
        np.count_nonzero(running & own) >= RUNNING_SHARE * np.count_nonzero(between & own) for own in (called, ~called)
    )


def remembers_more(trails: Trails, transitions: Floats, worth: Floats) -> bool:
    """Whether the report before the last foretells the chain's errors, more than the arm's older reports do."""
    states = trails.states
    values, seen = np.where(states >= 0, worth.take(states, mode="clip"), 0), states >= 0
    counts, sums = seen.cumsum(axis=1)[:, :-3], values.cumsum(axis=1)[:, :-3]
    rows, steps = (seen[:, 1:-2] & seen[:, 2:-1] & seen[:, 3:] & (counts > 0)).nonzero()
    foretold = (transitions[trails.arms] @ worth)[rows, states[rows, steps + 2], trails.cells[rows, steps + 2] & 1]
    news = values[rows, steps + 1] - sums[rows, steps] / counts[rows, steps]
    products = (values[rows, steps + 3] - foretold) * news
    return bool(products.sum() > np.sqrt(2 * PLAIN_EVIDENCE * products @ products))


def chain_likelihood(trails: Trails, labels: Ints, n_states: int) -> float:
    """The log chance of each report that follows another, had every arm learned its own chain as it went."""
    states, shape = trails.states, (len(labels), n_states, 2, n_states)
    rows, steps = ((states[:, :-1] >= 0) & (states[:, 1:] >= 0)).nonzero()
    cells = np.ravel_multi_index(
        (rows, states[rows, steps], trails.cells[rows, steps] & 1, states[rows, steps + 1]), shape
    )
    counts = np.bincount(cells, minlength=np.prod(shape)).reshape(len(labels), -1, n_states)
    return marginal_likelihood(counts.astype(np.float64), labels)
