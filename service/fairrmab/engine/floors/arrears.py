"""Which arms have fallen behind their floors, and are due another try?

The guarantee counts advice, so it asks nothing more for an arm whose tries keep failing. Such an arm is in *arrears*.
It is tried once in each period of its floor, however far its advice is ahead: with a floor of 0.1, every tenth step.
"""

import numpy as np

from fairrmab.engine.arrays import Floats, Ints
from fairrmab.engine.compiling import compiled
from fairrmab.engine.floors.ledger import (
    ACTIVATIONS,
    ADVISED,
    CREDIT,
    FLOOR,
    FORGET_UP_TO,
    OWED,
    OWED_REST,
    UNIT,
    WAITING,
    divide_up,
)


@compiled
def in_arrears(ledger: Ints) -> tuple[Ints, Floats]:
    """The arms that are behind their floors and whose next try is due, and the steps left for it.

    It is due a period after the last, however many failed before, and at once where the arm's reach has been reset.
    An arm that has never failed may first be behind for a whole period.
    """
    arms = np.empty(len(ledger), np.int64)
    deadlines = np.empty(len(ledger))
    count = 0
    for n in range(len(ledger)):
        floor = ledger[n, FLOOR]
        activations = ledger[n, ACTIVATIONS]
        if floor == 0 or ledger[n, OWED] < activations:
            continue
        period = divide_up(UNIT, floor)
        has_failed = ledger[n, CREDIT] > activations
        steps_ahead = 1 if has_failed else 2 - period
        owed = ledger[n, OWED] + (ledger[n, OWED_REST] + floor * steps_ahead) // UNIT
        was_reset = has_failed and ledger[n, FORGET_UP_TO] == ledger[n, ADVISED]
        if owed > activations and (was_reset or ledger[n, WAITING] + 1 >= period):
            arms[count] = n
            deadlines[count] = -np.inf if was_reset else period - ledger[n, WAITING]
            count += 1
    return arms[:count], deadlines[:count]
