"""What each arm does at a price, held to its floor. The functions here walk a list of arms."""

from typing import NamedTuple

import numpy as np

from fairrmab.engine.arrays import Floats, Ints
from fairrmab.engine.compiling import compiled_lean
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

# Each arm keeps four points: at the low and high ends of the price bracket, at the price on trial, and at its floor.
LOW, HIGH, TRIAL, FLOOR = 0, 1, 2, 3


class ArmTables(NamedTuple):
    transitions: Floats
    rewards: Floats
    radius: Floats
    min_share: Floats
    bias: Floats  # the last one found, to start the next solve from [arm, state]
    points: Floats  # [4, arm, point]
    floor_price: Floats  # λₙ, infinite until a price has pushed the arm below its floor [arm]


@compiled_lean
def _mix(first: Floats, second: Floats, weight: float, out: Floats) -> None:
    for i in range(len(out)):
        out[i] = weight * first[i] + (1.0 - weight) * second[i]


@compiled_lean
def _copy(source: Floats, out: Floats) -> None:
    for i in range(len(out)):
        out[i] = source[i]


@compiled_lean
def _solve_arm(tables: ArmTables, n: int, price: float, work: Workspace, point: Floats) -> None:
    leaked = iterate_policy(tables.transitions[n], tables.rewards[n], tables.radius[n], price, tables.bias[n], work)
    write_point(tables.rewards[n], leaked, work, point)


@compiled_lean
def _find_floor(tables: ArmTables, n: int, low_is_known: bool, work: Workspace) -> None:
    """Intersect the lines of a point above the floor and one below it, until no policy beats the crossing."""
    above, below, trial = work.spare_points[0], work.spare_points[1], tables.points[TRIAL, n]
    floor = tables.min_share[n]
    _copy(trial, below)
    if low_is_known:
        _copy(tables.points[LOW, n], above)
    else:
        for s in range(len(work.action)):
            work.action[s] = 1
        write_point(tables.rewards[n], factor_policy(work), work, above)
    price = 0.0
    for _ in range(MAX_ROUNDS):
        price = (above[REWARD] - below[REWARD]) / (above[SHARE] - below[SHARE])
        _solve_arm(tables, n, price, work, trial)
        surplus = trial[REWARD] - below[REWARD] - price * (trial[SHARE] - below[SHARE])
        if not surplus > TOLERANCE * (1.0 + abs(price)):
            break
        _copy(trial, above if trial[SHARE] >= floor - TOLERANCE else below)
    weight = min(1.0, (floor - below[SHARE]) / (above[SHARE] - below[SHARE]))
    _mix(above, below, weight, tables.points[FLOOR, n])
    tables.floor_price[n] = price


@compiled_lean
def respond(tables: ArmTables, arms: Ints, work: Workspace, price: float, low_is_known: bool) -> None:
    """Write each arm's best point at `price`, among those that meet its floor, as its trial point."""
    for n in arms:
        trial = tables.points[TRIAL, n]
        if price < tables.floor_price[n]:
            load_arm(tables.transitions[n], tables.radius[n], tables.bias[n], work)
            _solve_arm(tables, n, price, work, trial)
            if trial[SHARE] >= tables.min_share[n] - TOLERANCE:
                continue
            _find_floor(tables, n, low_is_known, work)
        _copy(tables.points[FLOOR, n], trial)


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
            _copy(points[TRIAL, n], points[1 - side, n])
    return undecided


@compiled_lean
def appraise(tables: ArmTables, arms: Ints, work: Workspace, price: float, advantage: Floats, bounds: Floats) -> None:
    """Each arm's advantage at its own price, and its term of the dual objective."""
    for n in arms:
        own_price = np.minimum(price, tables.floor_price[n])
        rewards, bias = tables.rewards[n], tables.bias[n]
        load_arm(tables.transitions[n], tables.radius[n], bias, work)
        iterate_policy(tables.transitions[n], rewards, tables.radius[n], own_price, bias, work)
        gain = bellman_bound(rewards, own_price, bias, work.rows, work.q)
        bounds[n] = gain - (price - own_price) * tables.min_share[n]
        for s in range(len(bias)):
            advantage[n, s] = work.q[s, 1] - work.q[s, 0]
