"""What is the best way to run one arm, if each activation costs a given price?

It is found by policy iteration on an average-reward MDP with interval transitions. A *point* is one way to run an arm,
as a flat array: its reward, its share of activations, then its occupancy [state, action] if that is wanted. Points mix
linearly.
"""

import math
from typing import NamedTuple

import numpy as np

from fairrmab.engine.arrays import AnyArray, Floats, Ints
from fairrmab.engine.compiling import compiled_inline, compiled_lean

REWARD, SHARE, OCCUPANCY = 0, 1, 2
MAX_ROUNDS = 100
TOLERANCE = 1e-12
SINGULAR = 1e-12  # the smallest pivot
LEAK = 1e-9  # the chance of a jump to the best state, which joins a chain that falls into parts
MARGIN = 16  # entries around each scratch array


class Workspace(NamedTuple):
    """Scratch arrays for the arm in hand; one set per thread."""

    rows: Floats  # the best plausible transitions [state, action, next]
    rewards: Floats  # scaled [state, action]
    order: Ints  # states by falling bias
    q: Floats  # [state, action]
    action: Ints  # [state]
    lu: Floats  # [state, state]
    pivots: Ints
    vector: Floats
    spare_points: Floats  # [2, point]


def _padded_zeros(*shape: int, dtype: type = float) -> AnyArray:
    """An array with a margin, since threads that write to one cache line slow each other down."""
    return np.zeros(math.prod(shape) + 2 * MARGIN, dtype)[MARGIN:-MARGIN].reshape(shape)


def workspace(n_states: int, point_size: int) -> Workspace:
    return Workspace(
        rows=_padded_zeros(n_states, 2, n_states),
        rewards=_padded_zeros(n_states, 2),
        order=_padded_zeros(n_states, dtype=np.int64),
        q=_padded_zeros(n_states, 2),
        action=_padded_zeros(n_states, dtype=np.int64),
        lu=_padded_zeros(n_states, n_states),
        pivots=_padded_zeros(n_states, dtype=np.int64),
        vector=_padded_zeros(n_states),
        spare_points=_padded_zeros(2, point_size),
    )


@compiled_inline
def _sort_by_bias(n_states: int, bias: Floats, order: Ints) -> bool:
    """Insertion sort, which is stable and quick on an order that is nearly right. Tells whether any state moved."""
    moved = False
    for i in range(1, n_states):
        state = order[i]
        j = i
        while j > 0 and bias[order[j - 1]] < bias[state]:
            order[j] = order[j - 1]
            j -= 1
            moved = True
        order[j] = state
    return moved


@compiled_inline
def _fill_best_rows(n_states: int, transitions: Floats, radius: Floats, order: Ints, rows: Floats) -> None:
    """Give each next state its lower bound, then spend the remaining mass on the states of highest bias."""
    for s in range(n_states):
        for a in range(2):
            width = min(radius[s, a], 1.0)
            spare = 0.0
            for j in range(n_states):
                taken = min(transitions[s, a, j], width)
                rows[s, a, j] = transitions[s, a, j] - taken
                spare += taken
            for place in range(n_states):
                j = order[place]
                given = min(spare, transitions[s, a, j] + width - rows[s, a, j])
                rows[s, a, j] += given
                spare -= given
                if spare <= 0.0:
                    break


@compiled_inline
def load_arm(n_states: int, transitions: Floats, radius: Floats, bias: Floats, work: Workspace) -> None:
    """Make this the arm in hand, with the transitions that are best under this bias."""
    for s in range(n_states):
        work.order[s] = s
    _sort_by_bias(n_states, bias, work.order)
    _fill_best_rows(n_states, transitions, radius, work.order, work.rows)


@compiled_inline
def bellman_bound(n_states: int, rewards: Floats, price: float, bias: Floats, rows: Floats, q: Floats) -> float:
    """Fill Q, and return max (Q − bias), which no policy's gain exceeds whatever the bias."""
    bound = -np.inf
    for s in range(n_states):
        passive = rewards[s, 0]
        active = rewards[s, 1] - price
        for j in range(n_states):
            passive += rows[s, 0, j] * bias[j]
            active += rows[s, 1, j] * bias[j]
        q[s, 0], q[s, 1] = passive, active
        bound = max(bound, max(passive, active) - bias[s])
    return float(bound)


@compiled_inline
def _factor(n_states: int, work: Workspace, leak: float) -> bool:
    """LU of gain + bias − P bias, with bias[0] = 0 and the gain in its column. False if the chain is multichain."""
    lu = work.lu
    for s in range(n_states):
        for j in range(n_states):
            lu[s, j] = -(1.0 - leak) * work.rows[s, work.action[s], j]
        lu[s, s] += 1.0
        lu[s, work.order[0]] -= leak
        lu[s, 0] = 1.0
    for k in range(n_states):
        best = k
        for i in range(k + 1, n_states):
            if abs(lu[i, k]) > abs(lu[best, k]):
                best = i
        if abs(lu[best, k]) < SINGULAR:
            return False
        work.pivots[k] = best
        if best != k:
            for j in range(n_states):
                lu[k, j], lu[best, j] = lu[best, j], lu[k, j]
        inverse = 1.0 / lu[k, k]
        lu[k, k] = inverse  # The solves multiply by it.
        for i in range(k + 1, n_states):
            factor = lu[i, k] * inverse
            lu[i, k] = factor
            for j in range(k + 1, n_states):
                lu[i, j] -= factor * lu[k, j]
    return True


@compiled_lean
def _factor_with_leak(work: Workspace) -> None:
    """A function of its own, so that this rare case is not inlined into every loop."""
    _factor(len(work.order), work, LEAK)


@compiled_inline
def factor_policy(n_states: int, work: Workspace) -> bool:
    """Factor the policy in hand. Several recurrent classes are joined by a leak to the top state; tells if so."""
    if _factor(n_states, work, 0.0):
        return False
    _factor_with_leak(work)
    return True


@compiled_inline
def _solve_bias(n_states: int, rewards: Floats, price: float, bias: Floats, work: Workspace) -> float:
    """Write the bias of the factored policy, and return its gain."""
    lu = work.lu
    for s in range(n_states):
        bias[s] = rewards[s, work.action[s]] - price * work.action[s]
    for k in range(n_states):
        bias[k], bias[work.pivots[k]] = bias[work.pivots[k]], bias[k]
    for i in range(1, n_states):
        total = bias[i]
        for j in range(i):
            total -= lu[i, j] * bias[j]
        bias[i] = total
    for i in range(n_states - 1, -1, -1):
        total = bias[i]
        for j in range(i + 1, n_states):
            total -= lu[i, j] * bias[j]
        bias[i] = total * lu[i, i]
    gain = bias[0]
    bias[0] = 0.0
    return float(gain)


@compiled_inline
def _solve_stationary(n_states: int, work: Workspace) -> None:
    """The transposed system of the same factors gives the stationary distribution, in `work.vector`."""
    lu = work.lu
    mass = work.vector
    for i in range(n_states):
        total = 1.0 if i == 0 else 0.0
        for j in range(i):
            total -= lu[j, i] * mass[j]
        mass[i] = total * lu[i, i]
    for i in range(n_states - 2, -1, -1):
        total = mass[i]
        for j in range(i + 1, n_states):
            total -= lu[j, i] * mass[j]
        mass[i] = total
    for k in range(n_states - 1, -1, -1):
        mass[k], mass[work.pivots[k]] = mass[work.pivots[k]], mass[k]


@compiled_inline
def write_point(n_states: int, rewards: Floats, leaked: bool, work: Workspace, point: Floats) -> None:
    """The point of the factored policy. Its reward is NaN, which fails the certificate, if it does not balance."""
    _solve_stationary(n_states, work)
    mass = work.vector
    least_mass = 100 * LEAK if leaked else 0.0  # Less than this comes from the leak or from rounding.
    total = 0.0
    for s in range(n_states):
        if mass[s] < least_mass:
            mass[s] = 0.0
        total += mass[s]
    reward, share = 0.0, 0.0
    for s in range(n_states):
        mass[s] /= total
        a = work.action[s]
        if len(point) > OCCUPANCY:
            point[OCCUPANCY + 2 * s + a] = mass[s]
            point[OCCUPANCY + 2 * s + 1 - a] = 0.0
        reward += mass[s] * rewards[s, a]
        share += mass[s] * a
    if leaked or abs(total - 1.0) > TOLERANCE:
        for j in range(n_states):
            inflow = 0.0
            for s in range(n_states):
                inflow += mass[s] * work.rows[s, work.action[s], j]
            if abs(inflow - mass[j]) > 2 * LEAK:
                reward = np.nan
    point[REWARD], point[SHARE] = reward, share


@compiled_inline
def iterate_policy(
    n_states: int, transitions: Floats, rewards: Floats, radius: Floats, price: float, bias: Floats, work: Workspace
) -> bool:
    """Improve from `bias` until optimal, leaving the policy factored and its Q in `work`. Tells if it leaked."""
    leaked = False
    bellman_bound(n_states, rewards, price, bias, work.rows, work.q)
    for s in range(n_states):
        work.action[s] = work.q[s, 1] > work.q[s, 0]
    for _ in range(MAX_ROUNDS):
        leaked = factor_policy(n_states, work)
        gain = _solve_bias(n_states, rewards, price, bias, work)
        reordered = _sort_by_bias(n_states, bias, work.order)
        if reordered:
            _fill_best_rows(n_states, transitions, radius, work.order, work.rows)
        if bellman_bound(n_states, rewards, price, bias, work.rows, work.q) - gain <= TOLERANCE * (1.0 + abs(price)):
            break
        switched = False
        for s in range(n_states):
            a = work.action[s]
            if work.q[s, 1 - a] > work.q[s, a] + TOLERANCE / 10:
                work.action[s] = 1 - a
                switched = True
        if not (switched or reordered):
            break
    return leaked
