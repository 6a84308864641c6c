"""The guard where there are floors alone.

It sees an arm's next activation as a job with a deadline, the step at which the arm would otherwise become `violated`.
The floors can be kept for ever exactly when, for every h, the jobs due within h steps number at most B·h. It keeps them
below R·h + 1, where R is the sum of the floors, so that the rest of the budget stays free for any newcomer's floor.
That also spreads out a roster that joined together. It forces only what keeps that true after this step, and leaves the
choice among equally useful arms to the scores. Its only state is the ledger.
"""

import heapq
from typing import NamedTuple

import numpy as np

from fairrmab.engine.arrays import Floats, Ints, Mask
from fairrmab.engine.compiling import compiled, compiled_lean
from fairrmab.engine.floors.ledger import ALLOWED, ALLOWED_REST, FLOOR, OWED, OWED_REST, UNIT, lag_of
from fairrmab.engine.floors.ties import Lottery, ticket

_FAR = 1_000_000  # A lead of this many activations has no deadline worth counting, and would overflow.


class Promise(NamedTuple):
    """What the floors are measured in."""

    column: int  # of the ledger
    with_grace: bool


class Jobs(NamedTuple):
    """From its deadline on, an arm needs at most rate × h + head start activations within h steps."""

    arms: Ints
    deadlines: Ints  # 1 is this step
    rates: Floats
    head_starts: Floats


@compiled_lean
def room_of(ledger: Ints, n: int, promise: Promise) -> int:
    """How much more entitlement, in units, makes the arm's next activation due."""
    whole, rest = ledger[n, promise.column] + 1 - ledger[n, OWED], -ledger[n, OWED_REST]
    if promise.with_grace:
        whole, rest = whole + ledger[n, ALLOWED], rest + ledger[n, ALLOWED_REST]
    return int(max(-_FAR, min(whole, _FAR)) * UNIT + rest)


@compiled
def _floor_jobs(ledger: Ints, available: Mask, promise: Promise) -> tuple[Jobs, float]:
    """The jobs, and the sum of the floors.

    A debt counts as one activation, since it is repaid at one a step and must not make every other arm look urgent.
    """
    arms, deadlines = np.empty(len(ledger), np.int64), np.empty(len(ledger), np.int64)
    rates, head_starts, count, total = np.empty(len(ledger)), np.empty(len(ledger)), 0, 0.0
    for n in range(len(ledger)):
        floor, room = ledger[n, FLOOR], room_of(ledger, n, promise)
        total += floor / UNIT
        if floor and room < (_FAR - 1) * UNIT:
            if not available[n]:
                room = max(room, 1) + floor
            arms[count], deadlines[count] = n, -(-room // floor)
            rates[count], head_starts[count] = floor / UNIT, 1.0 - max(room, 0) / UNIT
            count += 1
    return Jobs(arms[:count], deadlines[:count], rates[:count], head_starts[:count]), total


@compiled
def _earliest_first(deadlines: Ints) -> Ints:
    """A stable sort, byte by byte. numba has only sorts that compare, which take several times as long."""
    order, keys = np.arange(len(deadlines)), deadlines - deadlines.min()
    shift, largest = 0, keys.max()
    while shift < 64 and largest >> shift:
        starts, earlier = np.zeros(min(256, (largest >> shift) + 1) + 1, np.int64), order.copy()
        for key in keys:
            starts[(key >> shift & 255) + 1] += 1
        starts = starts.cumsum()
        for i in earlier:
            digit = keys[i] >> shift & 255
            order[starts[digit]] = i
            starts[digit] += 1
        shift += 8
    return order


@compiled
def needed_now(
    jobs: Jobs, free: Mask, most: int, places: Floats, rounding: float, score: Floats, lottery: Lottery
) -> tuple[Ints, float]:
    """Walk the deadlines in order, and take the best-scoring arm due so far whenever later steps cannot cope.

    `places` are the jobs that this step and each of the next can serve, and repeat from their end. Demand beyond those
    of the later steps is rounded down after `rounding` is added. Returns the arms taken, in that order, and the places
    that this step would have if every step had as many more as any deadline calls for.
    """
    if not (jobs.rates + jobs.head_starts > 0).any():  # Every arm is ahead.
        return jobs.arms[:0], 0.0
    order = _earliest_first(jobs.deadlines)
    waiting = [(0.0, 0.0, 0) for _ in range(0)]
    chosen = np.empty(min(most, len(order)), np.int64)
    taken, queued, rate, head_start, load = 0, 0, 0.0, 0.0, 0.0
    places_up_to = places.cumsum()
    for position, i in enumerate(order):
        rate += jobs.rates[i]
        head_start += jobs.head_starts[i]
        deadline = jobs.deadlines[i]
        if position + 1 < len(order) and jobs.deadlines[order[position + 1]] == deadline:
            continue
        rounds, last = divmod(max(1, deadline) - 1, len(places))
        later_places = rounds * places_up_to[-1] + (places_up_to[last] - places[0])
        lacking = rate * deadline + head_start - later_places - places[0]
        load = max(load, places[0] + lacking / max(1, deadline))
        # The margin covers the error of the sums, which may only ever force more.
        demand = (rate * deadline + head_start) * (1 + 1e-9) + rounding
        needed = most if deadline <= 1 else min(most, np.floor(demand - later_places))
        if taken >= needed:
            continue
        for j in order[queued : position + 1]:
            n = jobs.arms[j]
            if free[n]:
                heapq.heappush(waiting, (-score[n], ticket(lottery, n), n))
        queued = position + 1
        while taken < needed and waiting:
            chosen[taken] = heapq.heappop(waiting)[2]
            taken += 1
    return chosen[:taken], load


@compiled
def needed_for_floors(
    ledger: Ints,
    available: Mask,
    free: Mask,
    promise: Promise,
    most: int,
    usual_budget: int,
    score: Floats,
    lottery: Lottery,
) -> Ints:
    jobs, floors = _floor_jobs(ledger, available, promise)
    # The paper's algorithm has no grace and no newcomers, and may count on the whole budget.
    places = np.full(1, floors if promise.with_grace else float(usual_budget))
    return needed_now(jobs, free, most, places, 1e-6, score, lottery)[0]


@compiled
def most_overdue(ledger: Ints, available: Mask, column: int, budget: int, lottery: Lottery) -> Ints:
    """Of the arms that this step would leave behind their floors, those that have been owed the longest."""
    behind = [(0.0, 0.0, 0) for _ in range(0)]
    for n in range(len(ledger)):
        floor, lag = ledger[n, FLOOR] / UNIT, lag_of(ledger, n, column)
        if available[n] and floor > 0 and lag + floor > 0:
            behind.append(((1 - lag) / floor, ticket(lottery, n), n))
    heapq.heapify(behind)
    chosen = np.empty(min(budget, len(behind)), np.int64)
    for i in range(len(chosen)):
        chosen[i] = heapq.heappop(behind)[2]
    return chosen
