"""Who gets another try. The guarantee counts advice, and retries chase the activations behind it, within bounds."""

import numpy as np

from fairrmab.engine.arrays import Floats, Ints, Mask
from fairrmab.engine.compiling import compiled
from fairrmab.engine.floors.ledger import (
    ACTIVATIONS,
    ADVISED,
    CREDIT,
    FLOOR,
    FORGET_UP_TO,
    FORGOTTEN,
    OWED,
    OWED_REST,
    STREAK,
    UNIT,
    WAITING,
    lag_of,
    times,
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


@compiled
def owed_a_retry(ledger: Ints, unreachable: Mask, retries: int, grace: int) -> tuple[Ints, Floats]:
    """The arms, and the steps until each is a whole activation behind.

    Where the grace is too short for all the tries, they begin before the activation is owed.
    """
    arms, deadlines, count = np.empty(len(ledger), np.int64), np.empty(len(ledger)), 0
    tries = 1 + retries
    for n in range(len(ledger)):
        if not unreachable[n] and ledger[n, FLOOR] and ledger[n, CREDIT] > ledger[n, ACTIVATIONS]:
            whole, rest = times(ledger[n, FLOOR], max(1, tries - grace))
            owed = ledger[n, OWED] + min(1, whole + (rest + ledger[n, OWED_REST]) // UNIT)
            behind = owed - ledger[n, ACTIVATIONS]
            if ledger[n, CREDIT] - ledger[n, FORGOTTEN] < tries * owed and ledger[n, STREAK] < tries * behind:
                arms[count], deadlines[count] = n, (1 - lag_of(ledger, n, ACTIVATIONS)) * UNIT / ledger[n, FLOOR]
                count += 1
    return arms[:count], deadlines[:count]
