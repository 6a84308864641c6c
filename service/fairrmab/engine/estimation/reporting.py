"""How much of what could have been reported lately was. Each row holds what came and what could have, and fades."""

from fairrmab.engine.arrays import Codes, Floats
from fairrmab.engine.compiling import compiled_lean
from fairrmab.engine.estimation.counts import NOT_ENROLLED

REACHED, STATES_SEEN, REWARDS_SEEN, SEEN_ON_CONTACT = range(4)
CAME, POSSIBLE = range(2)
FADE = 0.5 ** (1 / 4)  # per step
NOBODY, ACTIVE_ARMS, ALL_ARMS = range(3)  # who has a reward to report


@compiled_lean
def note_step(
    reporting: Floats, reached: int, tries: int, before: Codes, done: Codes, now: Codes, earners: int
) -> None:
    """The rewards and late states that came are added apart."""
    for row in range(len(reporting)):
        reporting[row, CAME] *= FADE
        reporting[row, POSSIBLE] *= FADE
    seen, enrolled, earning = 0, 0, 0
    for n in range(len(now)):
        seen, enrolled = seen + (now[n] >= 0), enrolled + (now[n] != NOT_ENROLLED)
        earning += before[n] != NOT_ENROLLED if earners == ALL_ARMS else done[n] != 0 and earners == ACTIVE_ARMS
    reporting[REACHED, CAME] += reached
    reporting[REACHED, POSSIBLE] += tries
    reporting[STATES_SEEN, CAME] += seen
    reporting[STATES_SEEN, POSSIBLE] += enrolled
    reporting[REWARDS_SEEN, POSSIBLE] += earning
    reporting[SEEN_ON_CONTACT, POSSIBLE] += reached
