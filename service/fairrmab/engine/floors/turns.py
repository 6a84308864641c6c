"""When should each arm be tried, so that it is reached in time?

The guarantee counts advice, and may leave an arm to its last step. If that try fails, the arm is late.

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
from fairrmab.engine.floors.deadlines import FloorGuarantee, floor_deadline, in_open_steps
from fairrmab.engine.floors.ledger import (
    ACTIVATIONS,
    CREDIT,
    FLOOR,
    FORGOTTEN,
    GAP,
    LAST_TRY_FAILED,
    OWED,
    UNIT,
    WAITING,
    awaits_report,
)
from fairrmab.engine.floors.limits import NEVER, Limits

LOST_STEPS = 0.04  # the share of steps in which nobody is taken to get through
# The least chance of saving a promise that is worth a step of margin. Under a gap, a margin shortens every wait, which
# costs less the longer the gap is. Under a floor it costs only once.
MOST_RISK = 0.01
LEAST_RISK = 0.001
RISK_TIMES_GAP = 0.08
# To keep this share of the places for merit, a margin gives up its first step, if that step has less than this chance
# of saving the promise.
MERIT_SHARE = 0.05
RISK_FOR_MERIT = 0.03
LEAST_REACH = 0.2  # in the count of the tries that a turn will take
LAST_CHANCES = 2  # steps before a deadline, in which no `first_gap` goes before the arm
_SUM_ERROR = 1e-9  # tries


class Turns(NamedTuple):
    """In steps from now, where 1 is this step and less is overdue. NEVER where the arm is not chased [arm]."""

    deadlines: Ints  # for an activation, by any promise
    admitted_deadlines: Ints  # the same without `first_gap`, which has no lanes
    starts: Ints
    intervals: Ints  # the steps from one start to the next
    given_up: Mask  # Its deadline has come, and it gets no further tries.

    def ahead_of(self, closed: Ints) -> "Turns":
        """Counted in the steps that are not `closed`. Each margin stays as long."""
        if not len(closed):
            return self

        def earlier(deadlines: Ints) -> Ints:
            return np.where(deadlines < NEVER, in_open_steps(deadlines, closed), NEVER)

        deadlines = earlier(self.deadlines)
        starts = self.starts - (self.deadlines - deadlines)
        return self._replace(deadlines=deadlines, admitted_deadlines=earlier(self.admitted_deadlines), starts=starts)


@compiled_lean
def _margin(reach: float, risk: float) -> int:
    """The most steps early at which a try has more than this chance of saving the promise, and at least 1."""
    through = reach * (1 - LOST_STEPS)
    steps = 1
    saves = through * (1 - through) ** 2
    while saves > risk:
        steps += 1
        saves *= 1 - through
    return steps


@compiled_lean
def _gap_margin(reach: float, gap: int) -> int:
    risk = max(LEAST_RISK, min(MOST_RISK, RISK_TIMES_GAP / gap))
    return min(gap - 1, _margin(reach, risk))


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
    if ledger[n, LAST_TRY_FAILED]:
        start = min(start, 1)
    return deadline, start


@compiled_lean
def _floor_deadline(ledger: Ints, n: int) -> int:
    return int(min(NEVER, floor_deadline(ledger, n, FloorGuarantee(column=ACTIVATIONS, with_grace=True))))


@compiled_lean
def _floor_turn(ledger: Ints, n: int, reach: float, retries: int) -> tuple[int, int]:
    """Its deadline and its start. Outside the margin, each activation that has been owed buys `retries` more tries."""
    deadline = _floor_deadline(ledger, n)
    owed = max(ledger[n, OWED], ledger[n, ACTIVATIONS] + 1)
    has_tries_left = ledger[n, CREDIT] - ledger[n, FORGOTTEN] < (1 + retries) * owed
    if not has_tries_left and (deadline < 1 or not retries):
        return NEVER, NEVER
    start = deadline - _margin(reach if retries else 1.0, LEAST_RISK)
    if has_tries_left and ledger[n, LAST_TRY_FAILED] and ledger[n, ACTIVATIONS] < ledger[n, OWED]:
        start = min(start, 1)
    return deadline, start


@compiled_lean
def _add_turn(turns: Turns, n: int, deadline: int, start: int) -> None:
    turns.deadlines[n] = min(turns.deadlines[n], deadline)
    turns.starts[n] = min(turns.starts[n], start)


@compiled_lean
def _fill_in(
    turns: Turns, ledger: Ints, enrolled: Mask, limits: Limits, reach: Floats, unreachable: Mask, retries: int
) -> None:
    """`reach` is empty while no try has failed."""
    any_failed = len(reach) > 0
    for n in range(len(ledger)):
        if not enrolled[n]:
            continue
        chance = reach[n] if any_failed else 1.0
        max_gap = limits.max_gap[n]
        first_gap = NEVER if ledger[n, ACTIVATIONS] else limits.first_gap[n]
        chases_floor = any_failed and ledger[n, FLOOR] > 0
        if not unreachable[n]:
            if max_gap < NEVER:
                deadline, start = _gap_turn(ledger, n, max_gap, chance, retries)
                _add_turn(turns, n, deadline, start)
                turns.intervals[n] = max_gap - _gap_margin(chance if retries else 1.0, max_gap)
            if chases_floor:
                deadline, start = _floor_turn(ledger, n, chance, retries)
                _add_turn(turns, n, deadline, start)
                turns.intervals[n] = min(turns.intervals[n], UNIT // ledger[n, FLOOR])
            turns.admitted_deadlines[n] = turns.deadlines[n]
            if first_gap < NEVER and (retries > 0 or ledger[n, CREDIT] == 0):
                deadline, start = _gap_turn(ledger, n, first_gap, chance, retries)
                _add_turn(turns, n, deadline, start)
        gap_is_due = ledger[n, GAP] + 1 >= min(max_gap, first_gap)
        floor_is_due = chases_floor and _floor_deadline(ledger, n) <= 1
        turns.given_up[n] = (gap_is_due or floor_is_due) and turns.starts[n] > 1


def turns_of(
    ledger: Ints, enrolled: Mask, limits: Limits, reach: Floats | None, unreachable: Mask, retries: int
) -> Turns:
    """`reach` is None while no try has failed. Floors have no margin until then."""
    n_arms = len(ledger)
    turns = Turns(
        deadlines=np.full(n_arms, NEVER),
        admitted_deadlines=np.full(n_arms, NEVER),
        starts=np.full(n_arms, NEVER),
        intervals=np.full(n_arms, NEVER),
        given_up=np.zeros(n_arms, np.bool_),
    )
    _fill_in(turns, ledger, enrolled, limits, np.empty(0) if reach is None else reach, unreachable, retries)
    return turns


@compiled
def tries_by_step(starts: Ints, intervals: Ints, tries: Floats, horizon: int, crews: Ints, n_crews: int) -> Floats:
    """The tries that will be wanted [step, crew]. A turn has one in its first step, and any others in the next."""
    wanted = np.zeros((horizon + 2, n_crews))
    for n in range(len(starts)):
        interval = intervals[n] + round(tries[n] - 1)
        for step in range(max(1, starts[n]), horizon + 1, interval):
            wanted[step, crews[n]] += 1
            wanted[step + 1, crews[n]] += tries[n] - 1
    return wanted[1:-1]


def tries_per_turn(reach: Floats | None, arms: Ints) -> Floats:
    return np.ones(len(arms)) if reach is None else 1 / reach[arms].clip(min=LEAST_REACH)


def _needed_now(starts: Ints, intervals: Ints, tries: Floats, places: int) -> int:
    """The most by which the tries of the first h steps exceed the places of the later ones among them."""
    steps_to_try_all = tries.sum() / places
    horizon = int(max(1, min(starts.max(), 2 * steps_to_try_all + 1)))
    lacking = tries_by_step(starts, intervals, tries, horizon, np.zeros_like(starts), 1)[:, 0]
    lacking[1:] -= places
    return int(np.ceil(lacking.cumsum().max() - _SUM_ERROR))


def tries_needed(turns: Turns, waits: Ints, reach: Floats | None, places: int) -> int:
    """How many turns to begin or go on with now. That can be more than the `places` that each step has.

    `waits` are the steps until each arm is free.
    """
    arms = np.flatnonzero(turns.starts < NEVER)
    if not len(arms):
        return 0
    starts = np.maximum(turns.starts[arms], waits[arms] + 1)
    intervals = turns.intervals[arms]
    tries = tries_per_turn(reach, arms)
    needed = _needed_now(starts, intervals, tries, places)
    places_beside_merit = round(places * (1 - MERIT_SHARE))
    if needed <= places_beside_merit:
        return needed

    margins = turns.deadlines[arms] - turns.starts[arms]
    through = (1 - LOST_STEPS) / tries
    saves_little = (margins > 1) & (through * (1 - through) ** margins < RISK_FOR_MERIT)
    delays = np.where(saves_little, 1, 0)
    later_starts = np.maximum(starts, turns.starts[arms] + delays)
    needed_with_delays = _needed_now(later_starts, intervals + delays, tries, places)
    if needed_with_delays >= places:
        return needed
    return max(needed_with_delays, places_beside_merit)
