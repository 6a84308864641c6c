"""Turns scores into a decision: first the arms that the floor guard needs, then the best of the rest.

The guard sees an arm's next activation as a job with a deadline, the step at which the arm would otherwise become
`violated`. The floors can be kept for ever exactly when, for every h, the jobs due within h steps number at most B·h.
It forces only what keeps that true after this step, and leaves the choice among equally useful arms to the scores.
Its only state is the ledger.
"""

import heapq
from typing import NamedTuple

import numpy as np

from fairrmab.engine.arrays import Codes, Floats, Ints, Mask
from fairrmab.engine.compiling import compiled, compiled_lean
from fairrmab.engine.floors.ledger import ACTIVATIONS, ALLOWED, ALLOWED_REST, FLOOR, OWED, OWED_REST, UNIT, lag_of
from fairrmab.engine.floors.ties import Lottery, ticket

NO_GUARD, WITH_GRACE, STRICT = range(3)
_FREE, _ON_MERIT, _GUARDED, _DUE = range(4)
_FAR = 1_000_000  # A lead of this many activations has no deadline worth counting, and would overflow.


class Budgets(NamedTuple):
    now: int
    usual: int


@compiled_lean
def _room(ledger: Ints, n: int, guard: int) -> int:
    """How much more entitlement, in units, makes the arm's next activation due."""
    whole, rest = ledger[n, ACTIVATIONS] + 1 - ledger[n, OWED], -ledger[n, OWED_REST]
    if guard == WITH_GRACE:
        whole, rest = whole + ledger[n, ALLOWED], rest + ledger[n, ALLOWED_REST]
    return int(max(-_FAR, min(whole, _FAR)) * UNIT + rest)


@compiled
def _deadlines(ledger: Ints, available: Mask, guard: int, usual_budget: int) -> tuple[Ints, Ints, Floats]:
    """The arms whose deadline is near enough to matter, each deadline (1 is this step), and each head start.

    From its deadline on, an arm needs at most η·h + head start activations within h steps. A debt counts as one
    activation, since it is repaid at one a step and must not make every other arm look urgent.
    """
    rate, backlog = 0.0, 0.0
    for n in range(len(ledger)):
        if ledger[n, FLOOR]:
            rate += ledger[n, FLOOR] / UNIT
            backlog += min(1.0, max(0.0, 1.0 - _room(ledger, n, guard) / UNIT))
    horizon = min(1e15, (backlog + usual_budget) / max(usual_budget - rate, 1e-15) + 1)
    arms, deadlines = np.empty(len(ledger), np.int64), np.empty(len(ledger), np.int64)
    head_starts, count = np.empty(len(ledger)), 0
    for n in range(len(ledger)):
        floor, room = ledger[n, FLOOR], _room(ledger, n, guard)
        if floor and room <= floor * horizon and room < (_FAR - 1) * UNIT:
            if not available[n]:
                room = max(room, 1) + floor
            arms[count], deadlines[count], head_starts[count] = n, -(-room // floor), 1.0 - max(room, 0) / UNIT
            count += 1
    return arms[:count], deadlines[:count], head_starts[:count]


@compiled
def _mark_needed(
    ledger: Ints,
    available: Mask,
    guard: int,
    score: Floats,
    budgets: Budgets,
    lottery: Lottery,
    marks: Codes,
) -> int:
    """Walk the deadlines in order, and take the best-scoring arm due so far whenever later steps cannot cope."""
    budget, usual_budget = budgets
    arms, deadlines, head_starts = _deadlines(ledger, available, guard, usual_budget)
    order = np.argsort(deadlines)
    waiting = [(0.0, 0.0, 0) for _ in range(0)]
    taken, queued, rate, head_start = 0, 0, 0.0, 0.0
    for position, i in enumerate(order):
        rate += ledger[arms[i], FLOOR] / UNIT
        head_start += head_starts[i]
        deadline = deadlines[i]
        if position + 1 < len(order) and deadlines[order[position + 1]] == deadline:
            continue
        # The margin covers rounding, which may only ever force more.
        demand = (rate * deadline + head_start) * (1 + 1e-9) + 1e-6
        needed = budget if deadline <= 1 else min(budget, np.floor(demand - float(usual_budget) * (deadline - 1)))
        if taken >= needed:
            continue
        for j in order[queued : position + 1]:
            n = arms[j]
            if available[n] and marks[n] == _FREE:
                heapq.heappush(waiting, (-score[n], ticket(lottery, n), n))
        queued = position + 1
        while taken < needed and waiting:
            marks[heapq.heappop(waiting)[2]] = _DUE if deadline <= 1 else _GUARDED
            taken += 1
    return taken


@compiled
def _mark_most_overdue(ledger: Ints, available: Mask, budget: int, lottery: Lottery, marks: Codes) -> int:
    """Of the arms that this step would leave behind their floors, take those that have been owed the longest."""
    behind = [(0.0, 0.0, 0) for _ in range(0)]
    for n in range(len(ledger)):
        floor, lag = ledger[n, FLOOR] / UNIT, lag_of(ledger, n)
        if available[n] and floor > 0 and lag + floor > 0:
            behind.append(((1 - lag) / floor, ticket(lottery, n), n))
    heapq.heapify(behind)
    taken = min(budget, len(behind))
    for _ in range(taken):
        marks[heapq.heappop(behind)[2]] = _DUE
    return taken


@compiled
def _mark_best(score: Floats, available: Mask, count: int, lottery: Lottery, marks: Codes) -> None:
    arms, scores, size = np.empty(len(score), np.int64), np.empty(len(score)), 0
    for n in range(len(score)):
        if available[n] and marks[n] == _FREE:
            arms[size], scores[size] = n, score[n]
            size += 1
    count = min(count, size)
    if count <= 0:
        return
    threshold = np.partition(scores[:size], size - count)[size - count]
    tied = 0
    for n in arms[:size]:
        if score[n] > threshold:
            marks[n] = _ON_MERIT
            count -= 1
        elif score[n] == threshold:
            arms[tied], scores[tied] = n, ticket(lottery, n)
            tied += 1
    luckiest = np.partition(scores[:tied], count - 1)[count - 1] if count < tied else np.inf
    for i in range(tied):
        if scores[i] <= luckiest and count > 0:
            marks[arms[i]] = _ON_MERIT
            count -= 1


@compiled
def select(
    score: Floats,
    merit: Floats,
    ledger: Ints,
    available: Mask,
    guard: int,
    budgets: Budgets,
    lottery: Lottery,
) -> tuple[Ints, Ints]:
    """The arms to activate, and those among them that are there to keep a floor.

    `merit` is the score without any push for the floors.
    """
    budget, usual_budget = budgets
    marks, taken = np.zeros(len(score), np.int8), 0
    if budget < usual_budget and (ledger[:, FLOOR] * available).sum() / UNIT > budget + 1e-6:
        taken = _mark_most_overdue(ledger, available, budget, lottery, marks)
    if guard != NO_GUARD:
        taken += _mark_needed(ledger, available, guard, score, Budgets(budget - taken, usual_budget), lottery, marks)
    _mark_best(score, available, budget - taken, lottery, marks)
    passed_over, chosen, size = -np.inf, np.empty(min(budget, len(score)), np.int64), 0
    for n in range(len(score)):
        if marks[n] != _FREE:
            chosen[size] = n
            size += 1
        elif available[n]:
            passed_over = max(passed_over, merit[n])
    forced, count = np.empty(size, np.int64), 0
    for n in chosen[:size]:
        lifted = marks[n] == _GUARDED or score[n] > merit[n]
        if marks[n] == _DUE or (lifted and merit[n] <= passed_over + 1e-12):
            forced[count] = n
            count += 1
    return chosen[:size], forced[:count]
