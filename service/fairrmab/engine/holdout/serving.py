"""How is a step's budget shared between the sides? They are merged into one ranking, so one guard keeps every rule.

Each side queues by its own rule: the policy's scores, or who has waited longest. An arm's score is then minus its place
in that queue over its side's size. Taking the best of these shares the places out in proportion, and the guard, which
prefers high scores, favours neither side.
"""

import numpy as np

from fairrmab.engine.arrays import Floats, Ints, Mask
from fairrmab.engine.floors.ledger import FLOOR, UNIT, WAITING
from fairrmab.engine.floors.selection import Ranking
from fairrmab.engine.floors.ties import Lottery
from fairrmab.engine.holdout.sides import ROTA, Holdout

_TINY = 1e-9  # in place of a 0 that would make all scores equal, or be divided by


def _waited_part(ledger: Ints, budget: float) -> Floats:
    """How much of its time between turns each arm has waited. Its rate is its floor and an equal part of the rest."""
    floors = ledger[:, FLOOR] / UNIT
    spare_per_arm = max(budget - floors.sum(), _TINY) / max(1, len(floors))
    return np.asarray((ledger[:, WAITING] + 1) * (floors + spare_per_arm))


def _places(chosen: Mask, waiting: Mask, excess: float) -> Floats:
    """Each arm's place in its queue, behind the side's chosen arms and its excess of earlier steps.

    A place is measured at its middle, so that rounding favours neither side.
    """
    return np.asarray(np.count_nonzero(chosen) + excess + np.cumsum(waiting) - 0.5)


class SideQueues:
    """The enrolled arms of each side in one step, the first to be served first."""

    def __init__(
        self,
        holdout: Holdout,
        rota_excess: float,
        ranking: Ranking,
        ledger: Ints,
        enrolled: Mask,
        budget: int,
        lottery: Lottery,
    ) -> None:
        self.on_rota = holdout.sides == ROTA
        self._rota_part = holdout.rota_part(enrolled)
        self._rota_budget = self._rota_part * budget
        self._rota_excess = rota_excess
        self._policy_ranking = ranking
        # Shuffled first, so that ties fall at random.
        shuffled = np.random.default_rng(list(lottery)).permutation(np.flatnonzero(enrolled))
        learned = shuffled[~self.on_rota[shuffled]]
        rota = shuffled[self.on_rota[shuffled]]
        self._learned = learned[np.argsort(-ranking.score[learned], kind="stable")]
        self._rota = rota[np.argsort(-_waited_part(ledger[rota], self._rota_budget), kind="stable")]

    def ranking(self, free: Mask, chosen: Mask) -> Ranking:
        """The merged ranking of the free arms, given those that are chosen already."""
        learned, rota = self._learned, self._rota
        useful = self._policy_ranking.useful
        waiting = free[learned] if useful is None else free[learned] & useful[learned]
        learned_places = _places(chosen[learned], waiting, -self._rota_excess)
        rota_places = _places(chosen[rota], free[rota], self._rota_excess)
        score = np.zeros(len(free))
        score[learned] = -learned_places / max(1 - self._rota_part, _TINY)
        score[rota] = -rota_places / max(self._rota_part, _TINY)
        if useful is not None:  # The rota spends its part of the budget, whatever the policy thinks useful.
            useful = useful & ~self.on_rota
            useful[rota] = rota_places < self._rota_budget
        return self._policy_ranking._replace(score=score, merit=score, useful=useful)
