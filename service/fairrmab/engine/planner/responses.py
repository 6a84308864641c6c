"""What does each arm do at a price, when it is held between its floor and its cap?

The answers are points, as `arm.py` defines them. The public functions walk a list of arms, so that `prices.py` can
share the arms among threads, and leave out those that are decided.
"""

from typing import NamedTuple

import numpy as np

from fairrmab.engine.arrays import Floats, Ints
from fairrmab.engine.compiling import compiled_inline, compiled_lean
from fairrmab.engine.planner.arm import (
    MAX_ROUNDS,
    REWARD,
    SHARE,
    TOLERANCE,
    Workspace,
    bellman_bound,
    factor_policy,
    iterate_policy,
    load_arm,
    write_point,
)

# Each arm keeps points at both ends of the price bracket, at the price on trial, at its floor and at its cap.
LOW, HIGH, TRIAL, FLOOR, CAP = range(5)


class ArmTables(NamedTuple):
    transitions: Floats
    rewards: Floats
    scale: float  # The rewards are divided by it arm by arm, which spares a copy of them all.
    radius: Floats
    min_share: Floats
    max_share: Floats
    bias: Floats  # the last one found, to start the next solve from [arm, state]
    points: Floats  # [LOW to CAP, arm, point]; without CAP where no arm has one
    floor_price: Floats  # λₙ, infinite until a price has pushed the arm below its floor [arm]
    cap_price: Floats  # the same for its cap, from minus infinity [arm]


@compiled_inline
def _mix(first: Floats, second: Floats, weight: float, out: Floats) -> None:
    for i in range(len(out)):
        out[i] = weight * first[i] + (1.0 - weight) * second[i]


@compiled_inline
def _copy(source: Floats, out: Floats) -> None:
    for i in range(len(out)):
        out[i] = source[i]


@compiled_inline
def _load(n_states: int, tables: ArmTables, n: int, work: Workspace) -> None:
    for s in range(n_states):
        for a in range(2):
            work.rewards[s, a] = tables.rewards[n, s, a] / tables.scale
    load_arm(n_states, tables.transitions[n], tables.radius[n], tables.bias[n], work)


@compiled_inline
def _solve_arm(n_states: int, tables: ArmTables, n: int, price: float, work: Workspace, point: Floats) -> None:
    leaked = iterate_policy(
        n_states, tables.transitions[n], work.rewards, tables.radius[n], price, tables.bias[n], work
    )
    write_point(n_states, work.rewards, leaked, work, point)


@compiled_lean
def _write_constant_point(action: int, work: Workspace, point: Floats) -> None:
    """The point of taking this action in every state."""
    n_states = len(work.action)
    for s in range(n_states):
        work.action[s] = action
    write_point(n_states, work.rewards, factor_policy(n_states, work), work, point)


@compiled_inline
def _write_next_point(n_states: int, work: Workspace, point: Floats) -> None:
    """The point of the policy in hand, made active in the state that turns next as the price falls.

    That is often the answer.
    """
    nearest = 0
    highest = -np.inf
    for s in range(n_states):
        advantage = work.q[s, 1] - work.q[s, 0]
        if not work.action[s] and advantage > highest:
            nearest = s
            highest = advantage
    work.action[nearest] = 1
    write_point(n_states, work.rewards, factor_policy(n_states, work), work, point)


@compiled_inline
def _find_share(n_states: int, tables: ArmTables, n: int, share: float, work: Workspace, point: Floats) -> float:
    """Write the best point with this share, and return its price.

    The spare points lie above the share and below it. Their lines are crossed until no policy beats the crossing.
    """
    above, below = work.spare_points[0], work.spare_points[1]
    trial = tables.points[TRIAL, n]
    price = 0.0
    for _ in range(MAX_ROUNDS):
        price = (above[REWARD] - below[REWARD]) / (above[SHARE] - below[SHARE])
        _solve_arm(n_states, tables, n, price, work, trial)
        surplus = trial[REWARD] - below[REWARD] - price * (trial[SHARE] - below[SHARE])
        if not surplus > TOLERANCE * (1.0 + abs(price)):
            break
        is_above = trial[SHARE] >= share - TOLERANCE and trial[SHARE] > TOLERANCE
        _copy(trial, above if is_above else below)
    weight = (share - below[SHARE]) / (above[SHARE] - below[SHARE])
    _mix(above, below, max(0.0, min(1.0, weight)), point)
    return price


@compiled_lean
def respond(tables: ArmTables, arms: Ints, work: Workspace, price: float, low_is_known: bool) -> None:
    """Write each arm's best point at `price`, among those between its floor and its cap, as its trial point."""
    n_states = len(work.action)
    above, below = work.spare_points[0], work.spare_points[1]
    for n in arms:
        trial = tables.points[TRIAL, n]
        if not tables.cap_price[n] < price < tables.floor_price[n]:
            _copy(tables.points[CAP if price <= tables.cap_price[n] else FLOOR, n], trial)
            continue
        _load(n_states, tables, n, work)
        _solve_arm(n_states, tables, n, price, work, trial)
        if trial[SHARE] < tables.min_share[n] - TOLERANCE:
            bound = FLOOR
            share = tables.min_share[n]
            prices = tables.floor_price
            _copy(trial, below)
            if low_is_known and tables.max_share[n] == 1:  # A point that is held to a cap is no vertex.
                _copy(tables.points[LOW, n], above)
            else:
                _write_next_point(n_states, work, above)
                if above[SHARE] < share or np.isnan(above[REWARD]):
                    _write_constant_point(1, work, above)
        elif trial[SHARE] > tables.max_share[n] + TOLERANCE:
            bound = CAP
            share = tables.max_share[n]
            prices = tables.cap_price
            _copy(trial, above)
            _write_constant_point(0, work, below)
        else:
            continue
        prices[n] = _find_share(n_states, tables, n, share, work, tables.points[bound, n])
        _copy(tables.points[bound, n], trial)


@compiled_lean
def difference(points: Floats, arms: Ints, first: int, second: int) -> tuple[float, float]:
    """Reward and share of one set of points less those of another."""
    reward, share = 0.0, 0.0
    for n in arms:
        reward += points[first, n, REWARD] - points[second, n, REWARD]
        share += points[first, n, SHARE] - points[second, n, SHARE]
    return reward, share


@compiled_lean
def narrow(points: Floats, arms: Ints, side: int) -> int:
    """Move the trial points to one side, pack the arms on which the sides still disagree first, and count them."""
    undecided = 0
    for n in arms:
        _copy(points[TRIAL, n], points[side, n])
        if points[LOW, n, SHARE] - points[HIGH, n, SHARE] > TOLERANCE / 100:
            arms[undecided] = n
            undecided += 1
        else:
            _copy(points[TRIAL, n], points[HIGH if side == LOW else LOW, n])
    return undecided


@compiled_inline
def _is_settled(n_states: int, gain: float, bias: Floats, work: Workspace) -> bool:
    """Whether the bias already solves the Bellman equation."""
    settled = True
    for s in range(n_states):
        settled &= gain - (max(work.q[s, 0], work.q[s, 1]) - bias[s]) <= TOLERANCE / 100
    return settled


@compiled_lean
def appraise(tables: ArmTables, arms: Ints, work: Workspace, price: float, bounds: Floats) -> None:
    """Write each arm's term of the dual objective. Its advantage at its own price takes the place of its bias."""
    n_states = len(work.action)
    for n in arms:
        own_price = np.maximum(np.minimum(price, tables.floor_price[n]), tables.cap_price[n])
        rewards = work.rewards
        bias = tables.bias[n]
        _load(n_states, tables, n, work)
        gain = bellman_bound(n_states, rewards, own_price, bias, work.rows, work.q)
        # An arm at its floor mostly is settled, from the search for that floor.
        if not _is_settled(n_states, gain, bias, work):
            iterate_policy(n_states, tables.transitions[n], rewards, tables.radius[n], own_price, bias, work)
            gain = bellman_bound(n_states, rewards, own_price, bias, work.rows, work.q)
        held_share = tables.min_share[n] if own_price < price else tables.max_share[n]
        bounds[n] = gain - (price - own_price) * held_share
        for s in range(n_states):
            bias[s] = work.q[s, 1] - work.q[s, 0]
