"""The steady tries for an arm that failures have left behind its floor, however far its advice is ahead."""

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
)


@compiled
def in_arrears(ledger: Ints) -> tuple[Ints, Floats]:
    """The arms that are behind their floors and whose next try is due, and the steps left for it.

    It is due a period after the last, however many failed before, and at once where the arm's reach has been reset.
    An arm that has never failed may first be behind for a whole period.
    """
    arms, deadlines, count = np.empty(len(ledger), np.int64), np.empty(len(ledger)), 0
    for n in range(len(ledger)):
        floor, done = ledger[n, FLOOR], ledger[n, ACTIVATIONS]
        if not floor or ledger[n, OWED] < done:
            continue
        period, failed = -(-UNIT // floor), ledger[n, CREDIT] > done
        behind = ledger[n, OWED] + (ledger[n, OWED_REST] + floor * (1 if failed else 2 - period)) // UNIT > done
        was_reset = failed and ledger[n, FORGET_UP_TO] == ledger[n, ADVISED]
        if behind and (was_reset or ledger[n, WAITING] + 1 >= period):
            arms[count], deadlines[count] = n, -np.inf if was_reset else period - ledger[n, WAITING]
            count += 1
    return arms[:count], deadlines[:count]
