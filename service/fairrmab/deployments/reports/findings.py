"""What the learner has found out and is acting on, in the programme's own words.

It may find that a call soon after another does less ("wear"), that calls do most at some time after joining ("stage"),
and that some reported states are wrong.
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


def _in_words(share: float) -> str:
    return _FRACTIONS[min(_FRACTIONS, key=lambda fraction: abs(fraction - share))]


def _stage(words: Words, effect: Floats) -> Finding:
    """The best time is the run of steps around the peak in which the effect is nearer to that than to the least."""
    peak = int(effect.argmax())
    low = np.flatnonzero(effect < (effect.min() + effect.max()) / 2)
    start, stop = int(low[low < peak].max(initial=-1)) + 1, int(low[low > peak].min(initial=len(effect)))
    share = float(np.delete(effect, slice(start, stop)).mean() / effect[start:stop].mean())
    if start == 0:
        when = words("in the first {week}") if stop == 1 else words("in the first {n:week}", n=stop)
    elif stop == len(effect):
        when = words("from {week} {n:,}", n=start + 1)
    else:
        when = words("in {weeks} {n:,} to {m:,}", n=start + 1, m=stop)
    pattern = "{Calls} do most {when} after someone joins. At other times they do {so_much}."
    detail = words(pattern, when=when, so_much=_in_words(share))
    return {"code": "stage", "share": round(share, 3), "within": stop, "detail": detail}


def _wear(words: Words, wear: Floats) -> Finding:
    effect_left = np.exp(-wear)  # by the number of steps since the last call
    within = max(1, int(np.count_nonzero(effect_left <= WORN)))
    share = float(effect_left[:within].mean())
    when = words("in the next {week}") if within == 1 else words("within {n:week}", n=within)
    detail = words("A second {call} {when} does {so_much}.", when=when, so_much=_in_words(share))
    return {"code": "wear", "share": round(share, 3), "within": within, "detail": detail}


def _wrong_reports(words: Words, share: float) -> Finding:
    pattern = "About 1 record in {n} is wrong or a passing blip, so several {weeks} of them are weighed together."
    detail = words(pattern, n=round(1 / share))
    return {"code": "wrong_reports", "share": round(share, 3), "within": None, "detail": detail}


def findings_of(standing: Standing) -> Iterator[Finding]:
    if len(standing.wear):
        yield _wear(standing.words, standing.wear)
    if len(standing.stage_effect) and np.ptp(standing.stage_effect):
        yield _stage(standing.words, standing.stage_effect)
    if standing.slip >= LEAST_SLIP:
        yield _wrong_reports(standing.words, standing.slip)
