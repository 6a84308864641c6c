"""Who gets another try. The guarantee counts advice, and retries chase the activations behind it, within bounds."""

import numpy as np

from fairrmab.engine.arrays import Floats, Ints, Mask
from fairrmab.engine.compiling import compiled
from fairrmab.engine.floors.ledger import ACTIVATIONS, CREDIT, FLOOR, OWED, OWED_REST, STREAK, UNIT, lag_of, times


@compiled
def owed_a_retry(ledger: Ints, worth_trying: Mask, retries: int, grace: int) -> tuple[Ints, Floats]:
    """The arms, and the steps until each is a whole activation behind.

    Where the grace is too short for all the tries, they begin before the activation is owed.
    """
    arms, deadlines, count = np.empty(len(ledger), np.int64), np.empty(len(ledger)), 0
    tries = 1 + retries
    for n in range(len(ledger)):
        if worth_trying[n] and ledger[n, FLOOR] and ledger[n, CREDIT] > ledger[n, ACTIVATIONS]:
            whole, rest = times(ledger[n, FLOOR], max(1, tries - grace))
            owed = ledger[n, OWED] + min(1, whole + (rest + ledger[n, OWED_REST]) // UNIT)
            behind = owed - ledger[n, ACTIVATIONS]
            if ledger[n, CREDIT] < tries * owed and ledger[n, STREAK] < tries * behind:
                arms[count], deadlines[count] = n, (1 - lag_of(ledger, n, ACTIVATIONS)) * UNIT / ledger[n, FLOOR]
                count += 1
    return arms[:count], deadlines[:count]
