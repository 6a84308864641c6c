"""Puts the two sides into one order, so that one guard keeps every rule for both.

Each side is sorted by its own rule: the policy's scores, or who has waited longest. An arm's score is then its place in
that line over its side's size. Taking the best of these shares the places out in proportion, and the guard, which
prefers high scores, favours neither side.
"""

import numpy as np

from fairrmab.engine.arrays import Floats, Ints, Mask
from fairrmab.engine.floors.ledger import FLOOR, UNIT, WAITING
from fairrmab.engine.floors.selection import Ranking
from fairrmab.engine.floors.ties import Lottery
from fairrmab.engine.holdout.sides import ROTA, Holdout


def _turns(ledger: Ints, budget: float) -> Floats:
    """How much of its time between turns each arm has waited. Its rate is its floor and an equal part of the rest."""
    floors = ledger[:, FLOOR] / UNIT
    return np.asarray((ledger[:, WAITING] + 1) * (floors + max(budget - floors.sum(), 1e-9) / max(1, len(floors))))


class Lines:
    def __init__(
        self,
        holdout: Holdout,
        excess: float,
        ranking: Ranking,
        ledger: Ints,
        enrolled: Mask,
        budget: int,
        lottery: Lottery,
    ) -> None:
        self.on_rota, self.part, self.useful = holdout.sides == ROTA, holdout.rota_part(enrolled), ranking.useful
        self.excess, self.places = excess, self.part * budget
        self.own = ranking
        shuffled = np.random.default_rng(list(lottery)).permutation(np.flatnonzero(enrolled))
        learned, rota = shuffled[~self.on_rota[shuffled]], shuffled[self.on_rota[shuffled]]
        self.learned = learned[np.argsort(-ranking.score[learned], kind="stable")]
        self.rota = rota[np.argsort(-_turns(ledger[rota], self.places), kind="stable")]

    def ranking(self, free: Mask, chosen: Mask) -> Ranking:
        """Of the free arms, given those that are chosen already."""
        score, useful = np.zeros(len(free)), None if self.useful is None else self.useful & ~self.on_rota
        for line, size, excess in ((self.learned, 1 - self.part, -self.excess), (self.rota, self.part, self.excess)):
            waiting = free[line] & (True if useful is None or line is self.rota else useful[line])
            places = np.count_nonzero(chosen[line]) + excess + np.cumsum(waiting) - 0.5
            score[line] = -places / max(size, 1e-9)
            if useful is not None and line is self.rota:
                useful[line] = places < self.places
        return self.own._replace(score=score, merit=score, useful=useful)
