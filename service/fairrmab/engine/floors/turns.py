"""When to try each arm, so that it is reached in time. The guarantee counts advice, and this chases the activations.

An arm's *turn* starts some steps before its deadline, and lasts until it is reached. With reach p, a try that is made k
steps early saves the promise with chance p(1 − p)^k. The *margin* is the largest k for which that is worth a place. A
step may also be lost whole, so even an arm that always answers has one step in hand.

Turns are brought forward where more would start together than the coming steps can try. Where that would leave next to
nothing for merit, margins give up a step that saves little. Where even those do not fit, the turns take every place,
the earliest deadline first: a plain rota.
"""

from typing import NamedTuple

import numpy as np

from fairrmab.engine.arrays import Floats, Ints, Mask
from fairrmab.engine.compiling import compiled, compiled_lean
from fairrmab.engine.floors.deadlines import Promise, room_of
from fairrmab.engine.floors.ledger import (
    ACTIVATIONS,
    CREDIT,
    FLOOR,
    FORGOTTEN,
    GAP,
    OWED,
    STREAK,
    UNIT,
    WAITING,
    awaits_report,
)
from fairrmab.engine.floors.limits import NEVER, Limits

LOST_STEPS = 0.04  # the share of steps in which nobody is taken to get through
# The least chance of saving a promise that is worth a step of margin. Under a gap, a margin shortens every wait, which
# costs less the longer the gap is. Under a floor it costs only once.
MOST_RISK, LEAST_RISK = 0.01, 0.001
RISK_TIMES_GAP = 0.08
MERIT_SHARE = 0.05  # of the places, for which a margin gives up its first step,
RISK_FOR_MERIT = 0.03  # if that step has less than this chance of saving the promise
LEAST_REACH = 0.2  # in the count of the tries that a turn will take
LAST_CHANCES = 2  # steps before a deadline, in which no `first_gap` goes before the arm


class Turns(NamedTuple):
    """In steps from now, where 1 is this step and less is overdue. NEVER where the arm is not chased [arm]."""

    deadlines: Ints  # for an activation, by any promise
    admitted_deadlines: Ints  # the same without `first_gap`, which has no lanes
    starts: Ints
    cycles: Ints  # the steps from one start to the next
    given_up: Mask  # Its deadline has come, and it gets no further tries.


@compiled_lean
def _margin(reach: float, risk: float) -> int:
    through = reach * (1 - LOST_STEPS)
    steps, saves = 1, through * (1 - through) ** 2
    while saves > risk:
        steps += 1
        saves *= 1 - through
    return steps


@compiled_lean
def _gap_margin(reach: float, gap: int) -> int:
    return min(gap - 1, _margin(reach, max(LEAST_RISK, min(MOST_RISK, RISK_TIMES_GAP / gap))))


@compiled_lean
def _gap_turn(ledger: Ints, n: int, gap: int, reach: float, retries: int) -> tuple[int, int]:
    """Its deadline and its start. Without retries, a failed try ends the turn."""
    if not retries:
        deadline = gap - ledger[n, WAITING]
        return deadline, deadline - _gap_margin(1.0, gap)
    if awaits_report(ledger, n):
        return gap, gap - _gap_margin(reach, gap)
    deadline = gap - ledger[n, GAP]
    start = deadline - _gap_margin(reach, gap)
    return deadline, min(start, 1) if ledger[n, STREAK] else start


@compiled_lean
def _floor_deadline(ledger: Ints, n: int) -> int:
    return int(min(NEVER, -(-room_of(ledger, n, Promise(ACTIVATIONS, True)) // ledger[n, FLOOR])))


@compiled_lean
def _floor_turn(ledger: Ints, n: int, reach: float, retries: int) -> tuple[int, int]:
    """Its deadline and its start. Outside the margin, each activation that has been owed buys `retries` more tries."""
    deadline = _floor_deadline(ledger, n)
    owed = max(ledger[n, OWED], ledger[n, ACTIVATIONS] + 1)
    has_tries_left = ledger[n, CREDIT] - ledger[n, FORGOTTEN] < (1 + retries) * owed
    if not has_tries_left and (deadline < 1 or not retries):
        return NEVER, NEVER
    start = deadline - _margin(reach if retries else 1.0, LEAST_RISK)
    if has_tries_left and ledger[n, STREAK] and ledger[n, ACTIVATIONS] < ledger[n, OWED]:
        start = min(start, 1)
    return deadline, start


@compiled
def _turns(
    ledger: Ints, enrolled: Mask, limits: Limits, reach: Floats, unreachable: Mask, retries: int
) -> tuple[Ints, Ints, Ints, Ints, Mask]:
    size = len(ledger)
    deadlines, admitted = np.full(size, NEVER), np.full(size, NEVER)
    starts, cycles, given_up = np.full(size, NEVER), np.full(size, NEVER), np.zeros(size, np.bool_)
    for n in range(size):
        if not enrolled[n]:
            continue
        chance = reach[n] if len(reach) else 1.0
        max_gap, first_gap = limits.max_gap[n], NEVER if ledger[n, ACTIVATIONS] else limits.first_gap[n]
        has_floor = ledger[n, FLOOR] > 0 and len(reach) > 0
        if not unreachable[n]:
            if max_gap < NEVER:
                admitted[n], starts[n] = _gap_turn(ledger, n, max_gap, chance, retries)
                cycles[n] = max_gap - _gap_margin(chance if retries else 1.0, max_gap)
            if has_floor:
                deadline, start = _floor_turn(ledger, n, chance, retries)
                admitted[n] = min(admitted[n], deadline)
                starts[n] = min(starts[n], start)
                cycles[n] = min(cycles[n], UNIT // ledger[n, FLOOR])
            deadlines[n] = admitted[n]
            if first_gap < NEVER and (retries > 0 or ledger[n, CREDIT] == 0):
                deadline, start = _gap_turn(ledger, n, first_gap, chance, retries)
                deadlines[n] = min(deadlines[n], deadline)
                starts[n] = min(starts[n], start)
        is_due = ledger[n, GAP] + 1 >= min(max_gap, first_gap) or (has_floor and _floor_deadline(ledger, n) <= 1)
        given_up[n] = is_due and starts[n] > 1
    return deadlines, admitted, starts, cycles, given_up


def turns_of(
    ledger: Ints, enrolled: Mask, limits: Limits, reach: Floats | None, unreachable: Mask, retries: int
) -> Turns:
    """`reach` is None while no try has failed. Floors have no margin until then."""
    return Turns(*_turns(ledger, enrolled, limits, np.empty(0) if reach is None else reach, unreachable, retries))


@compiled
def _tries_by_step(starts: Ints, cycles: Ints, tries: Floats, horizon: int) -> Floats:
    """A turn has one try in its first step. Any others are counted in the next."""
    wanted = np.zeros(horizon + 2)
    for n in range(len(starts)):
        cycle = cycles[n] + round(tries[n] - 1)
        for step in range(max(1, starts[n]), horizon + 1, cycle):
            wanted[step] += 1
            wanted[step + 1] += tries[n] - 1
    return wanted[1:-1]


def _needed_now(starts: Ints, cycles: Ints, tries: Floats, places: Ints) -> int:
    """The most by which the tries of the first h steps exceed the places of the later ones among them."""
    horizon = int(max(1, min(starts.max(), 2 * tries.sum() / places.mean() + 1)))
    lacking = _tries_by_step(starts, cycles, tries, horizon)
    lacking[1:] -= np.resize(places, horizon)[1:]
    return int(np.ceil(lacking.cumsum().max() - 1e-9))


def tries_needed(turns: Turns, waits: Ints, reach: Floats | None, places: Ints) -> int:
    """How many turns to begin or go on with now. That can be more than there are places.

    `waits` are the steps until each arm is free. `places` are of this step and the next, and repeat from their end.
    """
    if not len(arms := np.flatnonzero(turns.starts < NEVER)):
        return 0
    starts, cycles = np.maximum(turns.starts[arms], waits[arms] + 1), turns.cycles[arms]
    tries = np.ones(len(arms)) if reach is None else 1 / reach[arms].clip(LEAST_REACH)
    needed, beside_merit = _needed_now(starts, cycles, tries, places), round(places[0] * (1 - MERIT_SHARE))
    if needed <= beside_merit:
        return needed
    margins, through = turns.deadlines[arms] - turns.starts[arms], (1 - LOST_STEPS) / tries
    gives_way = (margins > 1) & (through * (1 - through) ** margins < RISK_FOR_MERIT)
    shorter = _needed_now(np.maximum(starts, turns.starts[arms] + gives_way), cycles + gives_way, tries, places)
    return needed if shorter >= places[0] else int(max(shorter, beside_merit))
