"""What the learner has found out about calls and reports, and is acting on."""

from collections.abc import Iterator

import numpy as np

from fairrmab.contract.answers import Finding
from fairrmab.deployments.standing.standing import Standing

LEAST_SLIP = 0.02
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


def findings_of(standing: Standing) -> Iterator[Finding]:
    """In the programme's own words."""
    if len(standing.wear):
        left = np.exp(-standing.wear)
        within = max(1, int(np.count_nonzero(left <= WORN)))
        share = float(left[:within].mean())
        pattern = "A second {call} " + ("in the next {week}" if within == 1 else "within {n:week}") + " does {so_much}."
        so_much = _FRACTIONS[min(_FRACTIONS, key=lambda fraction: abs(fraction - share))]
        detail = standing.words(pattern, n=within, so_much=so_much)
        yield {"code": "wear", "share": round(share, 3), "within": within, "detail": detail}
    if standing.slip >= LEAST_SLIP:
        pattern = "About 1 record in {n} is wrong or a passing blip, so several {weeks} of them are weighed together."
        detail = standing.words(pattern, n=round(1 / standing.slip))
        yield {"code": "wrong_reports", "share": round(standing.slip, 3), "within": None, "detail": detail}
