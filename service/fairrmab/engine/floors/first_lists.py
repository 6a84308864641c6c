"""Who goes first, among those who have not been on a list yet? Whoever was last called longest ago, before joining."""

import numpy as np

from fairrmab.engine.arrays import Floats, Ints, Mask
from fairrmab.engine.floors.ledger import CREDIT
from fairrmab.engine.floors.selection import Ranking

_APART = 1e-9  # between equal scores, relative to the largest


def _dealt_out(scores: Floats, arms: Ints) -> Floats:
    """These arms swap their scores, so that the first has the highest. They stand as before against all others."""
    own = np.sort(scores[arms])[::-1]
    nudges = np.arange(len(arms)) * _APART * max(1.0, np.abs(own).max())
    dealt = scores.copy()
    dealt[arms] = own - nudges
    return dealt


def longest_uncalled_first(ranking: Ranking, ledger: Ints, available: Mask, last_contacts: Ints) -> Ranking:
    """Someone without a last contact has waited longest of all."""
    waiting = np.flatnonzero(available & (ledger[:, CREDIT] == 0))
    if not last_contacts[waiting].any():
        return ranking
    in_order = waiting[np.lexsort((-ranking.score[waiting], last_contacts[waiting]))]
    return ranking._replace(score=_dealt_out(ranking.score, in_order), merit=_dealt_out(ranking.merit, in_order))
