"""What the learner has found out and is acting on, in the programme's own words.

There are two findings: that a call soon after another does less ("wear"), and that some reported states are wrong.
"""

from collections.abc import Iterator

import numpy as np

from fairrmab.contract.answers import Finding
from fairrmab.deployments.standing.standing import Standing
from fairrmab.engine.arrays import Floats
from fairrmab.wording.words import Words

LEAST_SLIP = 0.02  # the share of wrong reports that is worth telling
WORN = 0.75  # of a fresh call's effect, below which a second call is said to do less
_FRACTIONS = {
    0: "next to nothing",
    0.1: "about a tenth as much",
    0.25: "about a quarter as much",
    1 / 3: "about a third as much",
    0.5: "about half as much",
    2 / 3: "about two thirds as much",
    0.75: "about three quarters as much",
    0.9: "a little less",
}


def _wear(words: Words, wear: Floats) -> Finding:
    effect_left = np.exp(-wear)  # by the number of steps since the last call
    within = max(1, int(np.count_nonzero(effect_left <= WORN)))
    share = float(effect_left[:within].mean())
    nearest = min(_FRACTIONS, key=lambda fraction: abs(fraction - share))
    when = words("in the next {week}") if within == 1 else words("within {n:week}", n=within)
    detail = words("A second {call} {when} does {so_much}.", when=when, so_much=_FRACTIONS[nearest])
    return {"code": "wear", "share": round(share, 3), "within": within, "detail": detail}


def _wrong_reports(words: Words, share: float) -> Finding:
    pattern = "About 1 record in {n} is wrong or a passing blip, so several {weeks} of them are weighed together."
    detail = words(pattern, n=round(1 / share))
    return {"code": "wrong_reports", "share": round(share, 3), "within": None, "detail": detail}


def findings_of(standing: Standing) -> Iterator[Finding]:
    if len(standing.wear):
        yield _wear(standing.words, standing.wear)
    if standing.slip >= LEAST_SLIP:
        yield _wrong_reports(standing.words, standing.slip)
