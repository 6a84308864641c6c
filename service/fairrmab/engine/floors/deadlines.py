"""Which arms must be on this step's list, where floors are the only promise?

This guard sees an arm's next activation as a job, due in the step in which the arm would otherwise become `violated`.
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
from fairrmab.engine.floors.ledger import ALLOWED, ALLOWED_REST, FLOOR, OWED, OWED_REST, UNIT, divide_up, lag_of
from fairrmab.engine.floors.ties import Lottery, ticket

_FAR = 1_000_000  # A lead of this many activations has no deadline worth counting, and would overflow.
_SUM_ERROR = 1e-9  # relative, of the sums of rates. It is added, so it may only ever force more.
_JUST_SHORT = 1e-6  # Demand that is this close to a whole activation counts as one.


class FloorGuarantee(NamedTuple):
    """What counts towards a floor, advice or activations, and whether an arm may lag by its grace."""

    column: int  # of the ledger
    with_grace: bool


class Jobs(NamedTuple):
    """From its deadline on, an arm needs at most rate × h + head start activations within h steps."""

    arms: Ints
    deadlines: Ints  # 1 is this step
    rates: Floats
    head_starts: Floats


@compiled_lean
def _room(ledger: Ints, n: int, promise: FloorGuarantee) -> int:
    """How much more entitlement, in units, makes the arm's next activation due."""
    whole = ledger[n, promise.column] + 1 - ledger[n, OWED]
    rest = -ledger[n, OWED_REST]
    if promise.with_grace:
        whole += ledger[n, ALLOWED]
        rest += ledger[n, ALLOWED_REST]
    return int(max(-_FAR, min(whole, _FAR)) * UNIT + rest)


@compiled_lean
def floor_deadline(ledger: Ints, n: int, promise: FloorGuarantee) -> int:
    """The step in which the next activation of an arm with a floor is due. 1 is this step, and less is overdue."""
    return divide_up(_room(ledger, n, promise), ledger[n, FLOOR])


@compiled
def in_open_steps(deadlines: Ints, closed: Ints) -> Ints:
    """Deadlines that count only the steps with places. With step 3 `closed`, 4 becomes 3, and 3 becomes 2."""
    return deadlines - np.searchsorted(closed, deadlines, side="right")


@compiled
def _floor_jobs(ledger: Ints, available: Mask, promise: FloorGuarantee, closed: Ints) -> tuple[Jobs, float]:
    """The jobs, and the sum of the floors.

    A debt counts as one activation, since it is repaid at one a step and must not make every other arm look urgent.
    """
    arms = np.empty(len(ledger), np.int64)
    deadlines = np.empty(len(ledger), np.int64)
    rates = np.empty(len(ledger))
    head_starts = np.empty(len(ledger))
    count = 0
    total = 0.0
    for n in range(len(ledger)):
        floor = ledger[n, FLOOR]
        room = _room(ledger, n, promise)
        total += floor / UNIT
        if floor > 0 and room < (_FAR - 1) * UNIT:
            if not available[n]:
                room = max(room, 1) + floor  # An absent arm's clock stands still.
            arms[count] = n
            deadlines[count] = divide_up(room, floor)
            rates[count] = floor / UNIT
            head_starts[count] = 1.0 - max(room, 0) / UNIT
            count += 1
    open_deadlines = in_open_steps(deadlines[:count], closed)
    accrued_while_closed = rates[:count] * (deadlines[:count] - open_deadlines)
    jobs = Jobs(
        arms=arms[:count],
        deadlines=open_deadlines,
        rates=rates[:count],
        head_starts=head_starts[:count] + accrued_while_closed,
    )
    return jobs, total


@compiled
def _earliest_first(deadlines: Ints) -> Ints:
    """A stable radix sort, byte by byte. numba has only sorts that compare, which take several times as long."""
    order = np.arange(len(deadlines))
    keys = deadlines - deadlines.min()
    largest = keys.max()
    shift = 0
    while shift < 64 and largest >> shift:
        n_digits = min(256, (largest >> shift) + 1)
        counts = np.zeros(n_digits + 1, np.int64)
        for key in keys:
            digit = (key >> shift) & 255
            counts[digit + 1] += 1
        starts = counts.cumsum()
        for i in order.copy():
            digit = (keys[i] >> shift) & 255
            order[starts[digit]] = i
            starts[digit] += 1
        shift += 8
    return order


@compiled
def _empty_heap() -> list[tuple[float, float, int]]:
    """For entries of priority, ticket and arm. numba takes a list's type from an example."""
    return [(0.0, 0.0, 0) for _ in range(0)]


@compiled
def needed_now(
    jobs: Jobs, free: Mask, most: int, places: Floats, rounding: float, score: Floats, lottery: Lottery
) -> tuple[Ints, float]:
    """Walk the deadlines in order, and take the best-scoring arm due so far whenever later steps cannot cope.

    `places` are the jobs that this step and each of the next can serve, and repeat from their end. Demand beyond those
    of the later steps is rounded down after `rounding` is added. Returns the arms taken, in that order, and the load:
    the places that this step would have if every step had as many more as any deadline calls for.
    """
    if not (jobs.rates + jobs.head_starts > 0).any():  # Every arm is ahead.
        return jobs.arms[:0], 0.0
    order = _earliest_first(jobs.deadlines)
    waiting = _empty_heap()
    chosen = np.empty(min(most, len(order)), np.int64)
    taken = 0
    queued = 0
    rate = 0.0
    head_start = 0.0
    load = 0.0
    places_up_to = places.cumsum()
    for position, i in enumerate(order):
        rate += jobs.rates[i]
        head_start += jobs.head_starts[i]
        deadline = jobs.deadlines[i]
        if position + 1 < len(order) and jobs.deadlines[order[position + 1]] == deadline:
            continue
        rounds, last = divmod(max(1, deadline) - 1, len(places))
        later_places = rounds * places_up_to[-1] + (places_up_to[last] - places[0])
        demand = rate * deadline + head_start
        lacking = demand - later_places - places[0]
        load = max(load, places[0] + lacking / max(1, deadline))
        safe_demand = demand * (1 + _SUM_ERROR) + rounding
        needed = most if deadline <= 1 else min(most, np.floor(safe_demand - later_places))
        if taken >= needed:
            continue
        for j in order[queued : position + 1]:
            n = jobs.arms[j]
            if free[n]:
                heapq.heappush(waiting, (-score[n], ticket(lottery, n), n))
        queued = position + 1
        while taken < needed and waiting:
            _, _, arm = heapq.heappop(waiting)
            chosen[taken] = arm
            taken += 1
    return chosen[:taken], load


@compiled
def needed_for_floors(
    ledger: Ints,
    available: Mask,
    free: Mask,
    promise: FloorGuarantee,
    most: int,
    usual_budget: int,
    closed: Ints,
    score: Floats,
    lottery: Lottery,
) -> Ints:
    """The `free` arms, up to `most`, that this step must take if every floor is to be kept later."""
    jobs, floors = _floor_jobs(ledger, available, promise, closed)
    # The paper's algorithm has no grace and no newcomers, and may count on the whole budget.
    places = np.full(1, floors if promise.with_grace else float(usual_budget))
    arms, _ = needed_now(jobs, free, most, places, _JUST_SHORT, score, lottery)
    return arms


@compiled
def most_overdue(ledger: Ints, available: Mask, column: int, budget: int, lottery: Lottery) -> Ints:
    """Of the arms that this step would leave behind their floors, those that have been owed the longest."""
    behind = _empty_heap()
    for n in range(len(ledger)):
        floor = ledger[n, FLOOR] / UNIT
        lag = lag_of(ledger, n, column)
        if available[n] and floor > 0 and lag + floor > 0:
            behind.append(((1 - lag) / floor, ticket(lottery, n), n))
    heapq.heapify(behind)
    chosen = np.empty(min(budget, len(behind)), np.int64)
    for i in range(len(chosen)):
        _, _, arm = heapq.heappop(behind)
        chosen[i] = arm
    return chosen
