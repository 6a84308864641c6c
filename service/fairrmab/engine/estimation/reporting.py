"""How complete have the reports been lately? Warnings about missing data rest on this.

The table has a line for each thing that can be reported, with how many came and how many could have. Both counts fade
by half in four steps.
"""

from fairrmab.engine.arrays import Codes, Floats, Ints
from fairrmab.engine.compiling import compiled_lean
from fairrmab.engine.estimation.counts import NOT_ENROLLED

REACHED, STATES_SEEN, REWARDS_SEEN, SEEN_ON_CONTACT = range(4)
CAME, POSSIBLE = range(2)
FADE = 0.5 ** (1 / 4)  # per step
NOBODY, ACTIVE_ARMS, ALL_ARMS = range(3)  # who has a reward to report


@compiled_lean
def note_step(
    reporting: Floats, advised: Ints, outcomes: Codes, before: Codes, done: Codes, now: Codes, earners: int
) -> None:
    """Fade the table and add one step. The caller adds the rewards and the late states that came.

    An outcome is 1 where the call got through, 0 where it failed, and below 0 where that is unknown.
    """
    for line in range(len(reporting)):
        reporting[line, CAME] *= FADE
        reporting[line, POSSIBLE] *= FADE
    seen = 0
    enrolled = 0
    earning = 0
    for n in range(len(now)):
        seen += now[n] >= 0
        enrolled += now[n] != NOT_ENROLLED
        if earners == ALL_ARMS:
            earning += before[n] != NOT_ENROLLED
        elif earners == ACTIVE_ARMS:
            earning += done[n] != 0
    for n in advised:
        reporting[REACHED, CAME] += outcomes[n] > 0
        reporting[REACHED, POSSIBLE] += outcomes[n] >= 0
        reporting[SEEN_ON_CONTACT, POSSIBLE] += done[n] != 0
    reporting[STATES_SEEN, CAME] += seen
    reporting[STATES_SEEN, POSSIBLE] += enrolled
    reporting[REWARDS_SEEN, POSSIBLE] += earning
