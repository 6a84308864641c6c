"""A user's own scores in place of a policy's merit. Only their order counts, so no scale can outbid a promise."""

import numpy as np

from fairrmab.engine.arrays import Floats
from fairrmab.engine.floors.selection import WITH_GRACE, Care, Ranking


def _places_from_the_bottom(values: Floats) -> Floats:
    """Equal values share a place."""
    return np.unique(values, return_inverse=True)[1].astype(np.float64)


def by_own_scores(ranking: Ranking, scores: Floats) -> Ranking:
    """Arms without one come last, in the policy's order. The floors get a guard if the policy kept them without."""
    has_one = ~np.isnan(scores)
    merit = np.empty(len(scores))
    merit[has_one] = _places_from_the_bottom(scores[has_one])
    merit[~has_one] = _places_from_the_bottom(ranking.merit[~has_one]) - len(scores)
    return ranking._replace(score=merit, merit=merit, guard=ranking.guard or WITH_GRACE, care=Care.IN_TIME)
