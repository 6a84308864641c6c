"""Compares the sides. docs/impact.md says what was checked by simulation.

A side's mean is its reward over its arms' steps, weighted by class and group, and a retired arm counts for the steps
that it had. Errors are clustered by arm, since an arm's steps are not independent. A side's variance may rise toward
that of both, because a small one often lacks the rare large rewards, and never falls. The learned side's is at least
the rota's per arm: it evens its arms out, but with a fixed budget its mean still depends on which arms it drew. The
verdict uses Robbins's normal mixture bound in place of 1.96 standard errors. Only totals per arm are read.
"""

import math
from typing import Literal, NamedTuple

import numpy as np
from scipy import special

from fairrmab.engine.arrays import Floats, Ints, Mask
from fairrmab.engine.estimation.reporting import ACTIVE_ARMS
from fairrmab.engine.holdout import sides as columns
from fairrmab.engine.holdout.sides import NO_SIDE, ROTA, Holdout, Outcomes

Verdict = Literal["better", "worse", "unclear"]

LEAST_ARMS = 4  # on each side
ALPHA = 0.05
POWER = 0.9  # for normal outcomes, which leaves three in four for skewed ones
# The verdict's bound is lowest at about eight times so many steps, and within a sixth of that from 5 to 1,000.
BOUND_STEPS = 3.0
# A small side often lacks the rare large rewards, so its variance may rise toward that of both by so many arms' worth.
BORROWED_ARMS = 60
PLAIN_SIGNAL = 3.5  # standard errors, for a warning


class Contrast(NamedTuple):
    learned: float
    rota: float
    error: float
    freedom: float  # its degrees

    @property
    def difference(self) -> float:
        return self.learned - self.rota

    def margin(self, normal_quantile: float) -> float:
        return -self.error * float(special.stdtrit(self.freedom, float(special.ndtr(-normal_quantile))))

    def is_plain(self, least: float) -> bool:
        return abs(self.difference) > max(least, self.margin(PLAIN_SIGNAL))


def _cells(strata: Ints, on_rota: Mask) -> Ints:
    """2 × stratum + side. Strata with fewer than two arms on a side are merged, if need be with the largest."""
    numbers = np.unique(strata, return_inverse=True)[1]
    counts = np.bincount(2 * numbers + on_rota, minlength=2 * numbers.max() + 2).reshape(-1, 2)
    small, merged = counts.min(axis=1) < 2, np.arange(len(counts))
    merged[small] = (
        small.argmax()
        if small.all() or counts[small].sum(axis=0).min() >= 2
        else (counts.sum(axis=1) * ~small).argmax()
    )
    return np.asarray(2 * np.unique(merged, return_inverse=True)[1][numbers] + on_rota)


def contrast(
    strata: Ints, on_rota: Mask, steps: Floats, earned: Floats, fixed: Floats | None = None
) -> Contrast | None:
    """Each side's total per step, weighted by stratum, with errors clustered by arm.

    `fixed` is the part of each arm's total that only reflects how often it was advised. The budget fixes its sum over a
    side, so however much it differs between arms, it is no noise.
    """
    if not (counted := steps > 0).all():
        strata, on_rota, steps, earned = strata[counted], on_rota[counted], steps[counted], earned[counted]
        fixed = None if fixed is None else fixed[counted]
    if min(np.count_nonzero(on_rota), np.count_nonzero(~on_rota)) < LEAST_ARMS:
        return None
    cells, varying = _cells(strata, on_rota), earned if fixed is None else earned - fixed
    arms, exposure = np.bincount(cells).reshape(-1, 2), np.bincount(cells, steps).reshape(-1, 2)
    means = np.bincount(cells, varying).reshape(-1, 2) / exposure
    squares = np.bincount(cells, (varying - steps * means.ravel()[cells]) ** 2).reshape(-1, 2)
    weights, sizes = exposure.sum(axis=1, keepdims=True) / exposure.sum(), arms.sum(axis=1, keepdims=True)
    borrowed, pooled = BORROWED_ARMS * sizes / len(steps), squares.sum(axis=1, keepdims=True) / (sizes - 2)
    loads = (weights / exposure) ** 2 * arms
    own, leaning = (loads * squares / (arms - 1), loads * (squares + borrowed * pooled) / (arms - 1 + borrowed))
    variances = np.maximum(own.sum(axis=0), leaning.sum(axis=0))
    # A learner that works evens its arms out. Its budget is fixed, so its mean still depends on which ones it drew.
    variances[0] = max(variances[0], loads[:, 0] @ (squares / (arms - 1))[:, 1])
    sides = (weights * means).sum(axis=0) + (0 if fixed is None else np.bincount(on_rota, fixed) / exposure.sum(axis=0))
    error, freedom = math.sqrt(variances.sum()), (arms - 1).sum(axis=0).min()
    return Contrast(float(sides[0]), float(sides[1]), error, float(freedom))


def bound_at_any_time(steps: float) -> float:
    """In standard errors: Robbins's normal mixture, which a sum of independent steps ever crosses with chance ALPHA."""
    return math.sqrt((1 + BOUND_STEPS / steps) * (math.log1p(steps / BOUND_STEPS) - 2 * math.log(ALPHA)))


class Comparison:
    """`earners` are as in `reporting.py`. The steps of the totals are those whose outcomes could have come."""

    def __init__(self, holdout: Holdout, outcomes: Outcomes, enrolled: Mask, earners: int, spends_all: bool) -> None:
        arms = np.flatnonzero(holdout.sides != NO_SIDE)
        self.strata, self.on_rota, self.left = holdout.strata[arms], holdout.sides[arms] == ROTA, ~enrolled[arms]
        self.totals = outcomes.totals[arms].T.copy()
        self.only_active_earn = earners == ACTIVE_ARMS
        self.spends_all = spends_all
        self.clock = max(1.0, self.totals[columns.STEPS].sum() / max(1, outcomes.founders))
        self.rewards = self._rewards()

    def by_side(self, values: Floats | Mask) -> Floats:
        return np.bincount(self.on_rota, values, 2).astype(np.float64)

    def _between(self, steps: Floats, values: Floats, fixed: Floats | None = None) -> Contrast | None:
        return contrast(self.strata, self.on_rota, steps, values, fixed)

    def _rewards(self) -> Contrast | None:
        steps, advised, activations, seen, earned, _ = self.totals
        if not self.only_active_earn:
            return self._between(seen, earned)
        if self.by_side(seen).min() < LEAST_ARMS:
            return None
        # An activation whose reward was not reported is taken to have earned its side's mean.
        side = self.on_rota.astype(np.int64)
        mean = (self.by_side(earned) / self.by_side(seen))[side]
        earned = mean * activations + (earned - mean * seen) * (self.by_side(activations) / self.by_side(seen))[side]
        per_advice = self.by_side(earned) / self.by_side(advised).clip(1) * [self.spends_all, True]
        if found := self._between(steps, earned, per_advice[side] * advised):
            rounding = 0.3 * per_advice[1] * (1 / self.by_side(steps)).sum()  # Advice comes in whole places.
            return found._replace(error=math.hypot(found.error, rounding))
        return None

    @property
    def due(self) -> Floats:
        """The outcomes that each arm could have had."""
        return np.asarray(self.totals[columns.ACTIVATIONS if self.only_active_earn else columns.STEPS])

    @property
    def measured(self) -> Contrast | None:
        """The rewards, once they have varied. Until then nothing says how large chance is."""
        found = self.rewards
        return found if found and found.error > 1e-12 * max(abs(found.learned), abs(found.rota)) else None

    def interval(self) -> float | None:
        return found.margin(float(special.ndtri(1 - ALPHA / 2))) if (found := self.measured) else None

    def detectable(self) -> float | None:
        if not (found := self.measured):
            return None
        return found.margin(bound_at_any_time(self.clock)) + found.margin(float(special.ndtri(POWER)))

    def verdict(self) -> Verdict:
        if not (found := self.measured) or abs(found.difference) <= found.margin(bound_at_any_time(self.clock)):
            return "unclear"
        return "better" if found.difference > 0 else "worse"

    def uneven_reporting(self) -> Contrast | None:
        if self.totals[columns.SEEN].sum() >= self.due.sum():
            return None
        found = self._between(self.due, self.totals[columns.SEEN])
        return found if found and found.is_plain(0.03) else None

    def is_seen_on_contact(self) -> bool:
        steps, _, contacts, seen, _, on_contact = self.totals.sum(axis=1).tolist()
        if self.only_active_earn or contacts < 20 or steps <= contacts:
            return False
        contacts = max(contacts, on_contact)  # A holdout's first states follow calls from before it.
        otherwise = (seen - on_contact) / max(1, steps - contacts)
        return bool(on_contact / contacts > otherwise + 0.2 + 2 / math.sqrt(contacts))

    def uneven_leaving(self) -> Contrast | None:
        found = self._between(np.ones(len(self.left)), self.left.astype(np.float64)) if self.left.any() else None
        return found if found and found.is_plain(0.03) else None

    def uneven_advice(self) -> bool:
        steps, advised = self.by_side(self.totals[columns.STEPS]), self.by_side(self.totals[columns.ADVISED])
        part = advised.sum() * steps[1] / max(steps.sum(), 1)
        return self.spends_all and bool(abs(advised[1] - part) > 0.08 * part + 2)
