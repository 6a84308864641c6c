"""Does the learned side earn more than the rota, beyond chance? docs/impact.md says what simulation checked.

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
from fairrmab.engine.holdout.sides import NO_SIDE, ROTA, Holdout, HoldoutTotals

Conclusion = Literal["better", "worse", "unclear"]

LEAST_ARMS = 4  # on each side
ALPHA = 0.05
POWER = 0.9  # for normal outcomes, which leaves three in four for skewed ones
# The verdict's bound is lowest at about eight times so many steps, and within a sixth of that from 5 to 1,000.
BOUND_STEPS = 3.0
# A small side often lacks the rare large rewards, so its variance may rise toward that of both by so many arms' worth.
BORROWED_ARMS = 60
ROUNDING_ERROR = 0.3  # in places: advice comes in whole ones, and rounding has a standard deviation of about 1 / √12
NO_VARIATION = 1e-12  # An error below this part of the means comes from floating point alone.

# When to warn that the comparison may be unfair.
PLAIN_SIGNAL = 3.5  # standard errors between the sides' shares of reports, or of leavers
LEAST_UNEVENNESS = 0.03  # between those shares
LEAST_CONTACTS = 20  # before it is judged whether outcomes are mostly seen on contact
CONTACT_LEAD = 0.2  # by which the share seen on contact must exceed the share seen otherwise, beyond chance
ADVICE_TOLERANCE = 0.08  # of the rota's part of the advice
ADVICE_SLACK = 2  # places, on top of that

_LEARNED, _ROTA = range(2)  # the last axis of what is summed by side


class Contrast(NamedTuple):
    """The two sides' means."""

    learned: float
    rota: float
    error: float  # the standard error of their difference
    freedom: float  # that error's degrees of freedom

    @property
    def difference(self) -> float:
        return self.learned - self.rota

    def margin(self, normal_quantile: float) -> float:
        """The error times the quantile of Student's t that has the same tail as this normal one."""
        return -self.error * float(special.stdtrit(self.freedom, float(special.ndtr(-normal_quantile))))

    def is_plainly_uneven(self) -> bool:
        return abs(self.difference) > max(LEAST_UNEVENNESS, self.margin(PLAIN_SIGNAL))


def _cells(strata: Ints, on_rota: Mask) -> Ints:
    """2 × stratum + side. Strata with fewer than two arms on a side are merged, if need be with the largest."""
    _, numbers = np.unique(strata, return_inverse=True)
    counts = np.bincount(2 * numbers + on_rota, minlength=2 * numbers.max() + 2).reshape(-1, 2)
    is_small = counts.min(axis=1) < 2
    merged_into = np.arange(len(counts))
    if is_small.all() or counts[is_small].sum(axis=0).min() >= 2:
        merged_into[is_small] = is_small.argmax()
    else:
        merged_into[is_small] = np.where(is_small, 0, counts.sum(axis=1)).argmax()
    _, merged_numbers = np.unique(merged_into, return_inverse=True)
    return np.asarray(2 * merged_numbers[numbers] + on_rota)


def _sums(cells: Ints, values: Floats) -> Floats:
    """By cell [stratum, side]."""
    return np.asarray(np.bincount(cells, values), np.float64).reshape(-1, 2)


def _variances(arms: Ints, exposure: Floats, squares: Floats, weights: Floats) -> Floats:
    """Of each side's mean, from the arms, steps and squared residuals of each cell [stratum, side]."""
    sizes = arms.sum(axis=1, keepdims=True)
    borrowed = BORROWED_ARMS * sizes / arms.sum()
    pooled = squares.sum(axis=1, keepdims=True) / (sizes - 2)
    loads = (weights / exposure) ** 2 * arms  # what a cell's variance per arm adds to that of its side's mean
    own = loads * squares / (arms - 1)
    toward_pooled = loads * (squares + borrowed * pooled) / (arms - 1 + borrowed)
    variances: Floats = np.maximum(own.sum(axis=0), toward_pooled.sum(axis=0))
    # A learner that works evens its arms out. Its budget is fixed, so its mean still depends on which ones it drew.
    per_arm = squares / (arms - 1)
    variances[_LEARNED] = max(variances[_LEARNED], loads[:, _LEARNED] @ per_arm[:, _ROTA])
    return variances


def contrast(
    strata: Ints, on_rota: Mask, steps: Floats, earned: Floats, fixed: Floats | None = None
) -> Contrast | None:
    """Each side's total per step, weighted by stratum, with errors clustered by arm.

    `fixed` is the part of each arm's total that only reflects how often it was advised. The budget fixes its sum over a
    side, so however much it differs between arms, it is no noise.
    """
    counted = steps > 0
    strata = strata[counted]
    on_rota = on_rota[counted]
    steps = steps[counted]
    if min(np.count_nonzero(on_rota), np.count_nonzero(~on_rota)) < LEAST_ARMS:
        return None
    varying = (earned if fixed is None else earned - fixed)[counted]

    cells = _cells(strata, on_rota)
    arms = np.bincount(cells).reshape(-1, 2)
    exposure = _sums(cells, steps)
    means = _sums(cells, varying) / exposure
    residuals = varying - steps * means.ravel()[cells]
    squares = _sums(cells, residuals**2)
    weights = exposure.sum(axis=1, keepdims=True) / exposure.sum()

    side_means = (weights * means).sum(axis=0)
    if fixed is not None:
        side_means += np.bincount(on_rota, fixed[counted]) / exposure.sum(axis=0)
    return Contrast(
        learned=float(side_means[_LEARNED]),
        rota=float(side_means[_ROTA]),
        error=math.sqrt(_variances(arms, exposure, squares, weights).sum()),
        freedom=float((arms - 1).sum(axis=0).min()),
    )


def bound_at_any_time(steps: float) -> float:
    """In standard errors: Robbins's normal mixture, which a sum of independent steps ever crosses with chance ALPHA."""
    return math.sqrt((1 + BOUND_STEPS / steps) * (math.log1p(steps / BOUND_STEPS) - 2 * math.log(ALPHA)))


class Comparison:
    """`earners` are as in `reporting.py`. The steps of the totals are those whose outcomes could have come."""

    def __init__(
        self, holdout: Holdout, outcomes: HoldoutTotals, enrolled: Mask, earners: int, spends_all: bool
    ) -> None:
        arms = np.flatnonzero(holdout.sides != NO_SIDE)
        self.strata = holdout.strata[arms]
        self.on_rota = holdout.sides[arms] == ROTA
        self.has_left = ~enrolled[arms]
        self.totals = outcomes.totals[arms].T.copy()  # [column, arm]
        self.only_active_earn = earners == ACTIVE_ARMS
        self.spends_all = spends_all
        # How long it has run, in steps of a roster of its first size.
        self.clock = max(1.0, self.totals[columns.STEPS].sum() / max(1, outcomes.founders))
        if self.only_active_earn:
            self.rewards = self._rewards_of_activations()
        else:
            self.rewards = self._between(self.totals[columns.SEEN], self.totals[columns.EARNED])

    def by_side(self, values: Floats | Mask) -> Floats:
        """The sums over the learned side and over the rota."""
        return np.bincount(self.on_rota, values, 2).astype(np.float64)

    def _between(self, steps: Floats, values: Floats, fixed: Floats | None = None) -> Contrast | None:
        return contrast(self.strata, self.on_rota, steps, values, fixed)

    def _rewards_of_activations(self) -> Contrast | None:
        if self.by_side(self.totals[columns.SEEN]).min() < LEAST_ARMS:
            return None
        steps = self.totals[columns.STEPS]
        advised = self.totals[columns.ADVISED]
        side = self.on_rota.astype(np.int64)
        earned = self._earned_with_unreported(side)
        per_advice = self.by_side(earned) / self.by_side(advised).clip(1)
        if not self.spends_all:  # The budget then does not fix how much advice the learned side gets.
            per_advice[_LEARNED] = 0
        found = self._between(steps, earned, fixed=per_advice[side] * advised)
        if not found:
            return None
        rounding = ROUNDING_ERROR * per_advice[_ROTA] * (1 / self.by_side(steps)).sum()
        return found._replace(error=math.hypot(found.error, rounding))

    def _earned_with_unreported(self, side: Ints) -> Floats:
        """Each arm's total. An activation whose reward was not reported is taken to have earned its side's mean."""
        activations = self.totals[columns.ACTIVATIONS]
        seen = self.totals[columns.SEEN]
        earned = self.totals[columns.EARNED]
        mean = (self.by_side(earned) / self.by_side(seen))[side]
        activations_per_report = (self.by_side(activations) / self.by_side(seen))[side]
        return np.asarray(mean * activations + (earned - mean * seen) * activations_per_report)

    @property
    def due(self) -> Floats:
        """How many outcomes each arm could have had."""
        return np.asarray(self.totals[columns.ACTIVATIONS if self.only_active_earn else columns.STEPS])

    @property
    def measured(self) -> Contrast | None:
        """The rewards, once they have varied. Until then nothing says how large chance is."""
        found = self.rewards
        if found and found.error > NO_VARIATION * max(abs(found.learned), abs(found.rota)):
            return found
        return None

    def interval(self) -> float | None:
        """Half the width of the difference's confidence interval."""
        found = self.measured
        return found.margin(float(special.ndtri(1 - ALPHA / 2))) if found else None

    def detectable(self) -> float | None:
        """The least true difference that would have got a verdict by this step, with the chance POWER."""
        found = self.measured
        if not found:
            return None
        return found.margin(bound_at_any_time(self.clock)) + found.margin(float(special.ndtri(POWER)))

    def verdict(self) -> Conclusion:
        found = self.measured
        if not found or abs(found.difference) <= found.margin(bound_at_any_time(self.clock)):
            return "unclear"
        return "better" if found.difference > 0 else "worse"

    def uneven_reporting(self) -> Contrast | None:
        """The shares of their outcomes that the sides reported, if these plainly differ."""
        seen = self.totals[columns.SEEN]
        if seen.sum() >= self.due.sum():
            return None
        found = self._between(self.due, seen)
        return found if found and found.is_plainly_uneven() else None

    def is_seen_on_contact(self) -> bool:
        """Whether outcomes are reported much more often after a contact than otherwise."""
        sums = self.totals.sum(axis=1).tolist()
        steps = sums[columns.STEPS]
        contacts = sums[columns.ACTIVATIONS]
        if self.only_active_earn or contacts < LEAST_CONTACTS or steps <= contacts:
            return False
        seen_on_contact = sums[columns.SEEN_ON_CONTACT]
        contacts = max(contacts, seen_on_contact)  # A holdout's first states follow calls from before it.
        share_otherwise = (sums[columns.SEEN] - seen_on_contact) / max(1, steps - contacts)
        by_chance = 2 / math.sqrt(contacts)
        return bool(seen_on_contact / contacts > share_otherwise + CONTACT_LEAD + by_chance)

    def uneven_leaving(self) -> Contrast | None:
        """The shares of their arms that have left the sides, if these plainly differ."""
        if not self.has_left.any():
            return None
        found = self._between(np.ones(len(self.has_left)), self.has_left.astype(np.float64))
        return found if found and found.is_plainly_uneven() else None

    def uneven_advice(self) -> bool:
        """Whether the rota got more or less than its part of a budget that was all spent."""
        steps = self.by_side(self.totals[columns.STEPS])
        advised = self.by_side(self.totals[columns.ADVISED])
        part = advised.sum() * steps[_ROTA] / max(steps.sum(), 1)
        return self.spends_all and bool(abs(advised[_ROTA] - part) > ADVICE_TOLERANCE * part + ADVICE_SLACK)
