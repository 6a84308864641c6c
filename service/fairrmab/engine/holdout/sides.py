"""Which side each arm is on, and what it has had since the comparison began."""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.random import Generator

from fairrmab.engine.arrays import Codes, Floats, Ints, Mask, padded

NO_SIDE, LEARNED, ROTA = range(3)
# The columns of the totals. A contact is an activation that an outcome could have come with.
STEPS, ADVISED, ACTIVATIONS, SEEN, EARNED, SEEN_ON_CONTACT = range(6)

CARRIED_STEPS = 4  # The rota's excess or want is made up later, up to so many steps' worth.


def strata_of(classes: Ints, groups: Ints) -> Ints:
    return (classes << 32) + groups


@dataclass(frozen=True)
class Holdout:
    share: float
    first_step: int
    number: int = 0  # of the deployment's holdouts before it
    end_step: int | None = None  # the first that no longer counts
    sides: Codes = field(default_factory=lambda: np.empty(0, np.int8))  # [arm]
    strata: Ints = field(default_factory=lambda: np.empty(0, np.int64))  # class and group when given a side [arm]

    def covers(self, step: int) -> bool:
        return step >= self.first_step and (self.end_step is None or step < self.end_step)

    def rota_part(self, enrolled: Mask) -> float:
        return float((self.sides[enrolled] == ROTA).mean()) if enrolled.any() else 0.0

    def draw(self, arms: Ints, strata: Ints, rng: Generator) -> Codes:
        """A side for each of these arms that has none.

        A stratum's arms stand in random order, and every (1/share)-th goes to the rota. The count carries on from its
        earlier arms, or in a new stratum from the one before. So each arm has the same chance, and no stratum is more
        than one arm off its share.
        """
        sides = padded(self.sides, max(len(self.sides), int(arms.max(initial=-1)) + 1))[arms]
        new = rng.permutation(np.flatnonzero(sides == NO_SIDE))
        new = new[np.argsort(strata[new], kind="stable")]
        names, which, counts = np.unique(strata[new], return_inverse=True, return_counts=True)
        earlier = np.flatnonzero((self.sides != NO_SIDE) & np.isin(self.strata, names))
        places = np.searchsorted(names, self.strata[earlier])
        owed = np.bincount(places, self.share - (self.sides[earlier] == ROTA), len(names))
        is_new = np.bincount(places, minlength=len(names)) == 0
        # Any start is as likely as any other that would have given the earlier arms their count.
        starts = owed.clip(0, 1) + rng.random(len(names)) * (1 - np.abs(owed)).clip(0)
        before = np.cumsum(counts * is_new) - counts
        starts = np.where(is_new, rng.random() + self.share * before, starts)
        position = starts[which] + self.share * (np.arange(len(new)) - (np.cumsum(counts) - counts)[which])
        sides[new] = np.where(np.floor(position + self.share) > np.floor(position), ROTA, LEARNED)
        return sides

    def with_sides(self, n_arms: int, arms: Ints, sides: Codes, strata: Ints) -> "Holdout":
        """An arm that has a side keeps it."""
        own_sides, own_strata = padded(self.sides.copy(), n_arms), padded(self.strata.copy(), n_arms)
        new = own_sides[arms] == NO_SIDE
        own_sides[arms[new]], own_strata[arms[new]] = sides[new], strata[new]
        return replace(self, sides=own_sides, strata=own_strata)


@dataclass
class Outcomes:
    """What each arm has had under a holdout."""

    totals: Floats = field(default_factory=lambda: np.empty((0, SEEN_ON_CONTACT + 1)))  # [arm, column]
    founders: int = 0  # the arms in its first step
    excess: float = 0.0  # advice that the rota has had beyond its part

    def note_advice(self, holdout: Holdout, enrolled: Mask, advised: Ints, places: int) -> None:
        """`places` are those of the step that the rota has its part of."""
        self.founders = self.founders or int(np.count_nonzero(enrolled))
        part = holdout.rota_part(enrolled) * places
        most = CARRIED_STEPS * max(part, 1.0)
        self.excess = float(np.clip(self.excess + np.count_nonzero(holdout.sides[advised] == ROTA) - part, -most, most))

    def count_step(self, enrolled: Mask, advised: Ints) -> None:
        self.totals[:, STEPS] += enrolled
        self.totals[advised, ADVISED] += 1

    def add(self, arms: Ints, values: Floats, contacts: Codes) -> None:
        self.totals[arms, SEEN] += 1
        self.totals[arms, EARNED] += values
        self.totals[arms, SEEN_ON_CONTACT] += contacts
