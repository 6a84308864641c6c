"""When does each arm take part, in a world where people join and leave on days that are known ahead?"""

from typing import NamedTuple

import numpy as np

from fairrmab.engine.arrays import Floats, Ints, Mask

FOR_GOOD = 10**9  # as a last step


class Stays(NamedTuple):
    first: Ints  # step, which may lie before the run [arm]
    last: Ints

    def present_at(self, step: int) -> Mask:
        return (self.first <= step) & (step <= self.last)

    def fullest_step(self, loads: Floats, n_steps: int) -> int:
        """That in which the arms who take part need the most."""
        steps = np.unique(self.first.clip(0, n_steps - 1))
        return int(max(steps, key=lambda step: loads[self.present_at(step)].sum()))
