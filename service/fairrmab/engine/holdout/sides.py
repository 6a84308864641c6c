"""Which side of the holdout is each arm on, and what has it had since the comparison began?

Sides are drawn within strata. A stratum is the arms that have the same class and the same group.
"""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.random import Generator

from fairrmab.engine.arrays import Codes, Floats, Ints, Mask, padded

NO_SIDE, LEARNED, ROTA = range(3)
# The columns of the totals. A contact is an activation that an outcome could have come with.
STEPS, ADVISED, ACTIVATIONS, SEEN, EARNED, SEEN_ON_CONTACT = range(6)

CARRIED_STEPS = 4  # Advice that the rota had too much or too little is made up later, up to so many steps' worth.


def strata_of(classes: Ints, groups: Ints) -> Ints:
    """One number for each pair of a class and a group."""
    return (classes << 32) + groups


@dataclass(frozen=True)
class Holdout:
    share: float  # of the arms that go to the rota
    first_step: int
    number: int = 0  # how many holdouts the deployment had before
    end_step: int | None = None  # the first step after its end
    sides: Codes = field(default_factory=lambda: np.empty(0, np.int8))  # [arm]
    strata: Ints = field(default_factory=lambda: np.empty(0, np.int64))  # class and group when given a side [arm]

    def covers(self, step: int) -> bool:
        return step >= self.first_step and (self.end_step is None or step < self.end_step)

    def rota_part(self, enrolled: Mask) -> float:
        """The share of the enrolled arms that are on the rota."""
        return float((self.sides[enrolled] == ROTA).mean()) if enrolled.any() else 0.0

    def draw(self, arms: Ints, strata: Ints, rng: Generator) -> Codes:
        """A side for each of these arms that has none.

        A stratum's arms stand in random order, and every (1/share)-th goes to the rota. The count carries on from its
        earlier arms, or in a new stratum from the one before. So each arm has the same chance, and no stratum is more
        than one arm off its share.
        """
        n_arms = max(len(self.sides), int(arms.max(initial=-1)) + 1)
        sides = padded(self.sides, n_arms)[arms]
        new = rng.permutation(np.flatnonzero(sides == NO_SIDE))
        new = new[np.argsort(strata[new], kind="stable")]
        distinct, stratum_of_arm, sizes = np.unique(strata[new], return_inverse=True, return_counts=True)
        starts = self._starts(distinct, sizes, rng)
        first_of_stratum = np.cumsum(sizes) - sizes
        place_in_stratum = np.arange(len(new)) - first_of_stratum[stratum_of_arm]
        # Each arm adds `share` to its stratum's count. One that takes it past a whole number goes to the rota.
        count = starts[stratum_of_arm] + self.share * place_in_stratum
        sides[new] = np.where(np.floor(count + self.share) > np.floor(count), ROTA, LEARNED)
        return sides

    def _starts(self, strata: Ints, sizes: Ints, rng: Generator) -> Floats:
        """Where the count begins in each of these sorted strata, which are to get `sizes` more arms."""
        earlier = np.flatnonzero((self.sides != NO_SIDE) & np.isin(self.strata, strata))
        stratum_of_earlier = np.searchsorted(strata, self.strata[earlier])
        owed_to_rota = np.bincount(stratum_of_earlier, self.share - (self.sides[earlier] == ROTA), len(strata))
        # Any start is as likely as any other that would have given the earlier arms their count.
        carried_on = owed_to_rota.clip(0, 1) + rng.random(len(strata)) * (1 - np.abs(owed_to_rota)).clip(0)
        is_new = np.bincount(stratum_of_earlier, minlength=len(strata)) == 0
        in_new_strata_before = np.cumsum(sizes * is_new) - sizes
        fresh = rng.random() + self.share * in_new_strata_before
        return np.asarray(np.where(is_new, fresh, carried_on))

    def with_sides(self, n_arms: int, arms: Ints, sides: Codes, strata: Ints) -> "Holdout":
        """An arm that has a side keeps it."""
        all_sides = padded(self.sides.copy(), n_arms)
        all_strata = padded(self.strata.copy(), n_arms)
        is_new = all_sides[arms] == NO_SIDE
        all_sides[arms[is_new]] = sides[is_new]
        all_strata[arms[is_new]] = strata[is_new]
        return replace(self, sides=all_sides, strata=all_strata)


@dataclass
class HoldoutTotals:
    """What each arm has had under a holdout."""

    totals: Floats = field(default_factory=lambda: np.empty((0, SEEN_ON_CONTACT + 1)))  # [arm, column]
    founders: int = 0  # how many arms were enrolled in its first step
    excess: float = 0.0  # advice that the rota has had beyond its part

    def note_advice(self, holdout: Holdout, enrolled: Mask, advised: Ints, places: int) -> None:
        """Keep track of the rota's excess. It is due its part of the step's `places`."""
        if not self.founders:
            self.founders = int(np.count_nonzero(enrolled))
        due = holdout.rota_part(enrolled) * places
        given = np.count_nonzero(holdout.sides[advised] == ROTA)
        most = CARRIED_STEPS * max(due, 1.0)
        self.excess = float(np.clip(self.excess + given - due, -most, most))

    def count_step(self, enrolled: Mask, advised: Ints) -> None:
        self.totals[:, STEPS] += enrolled
        self.totals[advised, ADVISED] += 1

    def add(self, arms: Ints, values: Floats, contacts: Codes) -> None:
        self.totals[arms, SEEN] += 1
        self.totals[arms, EARNED] += values
        self.totals[arms, SEEN_ON_CONTACT] += contacts
