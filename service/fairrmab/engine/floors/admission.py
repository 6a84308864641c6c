"""Whether a roster's rules can be promised together, and if not, which rule is at fault and what would fit."""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fairrmab.engine.arrays import Mask
from fairrmab.engine.floors.ledger import units_of, units_within
from fairrmab.engine.floors.limits import NEVER, Group, Limits
from fairrmab.engine.floors.pools import Layout, Pool
from fairrmab.errors import Said
from fairrmab.limits import MAX_STEPS
from fairrmab.wording.words import exact

_SHARE_STEPS = 1_000_000  # in which a lower floor is sought
Easing = dict[str, float]  # by rule, the value to which every stricter one is eased


class Misfit(NamedTuple):
    rule: str
    problem: Said  # follows the name of the arm or group, if there is one
    arm: int | None = None
    group: Group | None = None
    lacks_places: bool = False  # The problem then says no more than that, and `easings_for` has the ways out.


def _arm_misfits(pool: Pool) -> Iterator[Misfit]:
    """The first arm to break each condition on its own rules."""
    floors, min_gap, max_gap, _, caps, _ = pool.limits
    cap_pause = pool.limits.cap_pause
    longest_rest = pool.limits.floor_period
    for i in np.flatnonzero(units_within(floors) > units_of(caps))[:1]:
        problem = Said(
            f"has a max_share of {exact(caps[i])}, below its min_share of {exact(floors[i])}. "
            f"Raise max_share to at least {exact(floors[i])}, or lower min_share.",
            "cap_too_low",
            cap=caps[i],
            least=floors[i],
        )
        yield Misfit("max_share", problem, int(pool.arms[i]))
    for i in np.flatnonzero(min_gap > max_gap)[:1]:
        problem = Said(
            f"has a min_gap of {min_gap[i]}, above its max_gap of {max_gap[i]}. "
            f"Lower min_gap to at most {max_gap[i]}, or raise max_gap.",
            "rest_too_long",
            rest=min_gap[i] - 1,
            most=max_gap[i] - 1,
        )
        yield Misfit("min_gap", problem, int(pool.arms[i]))
    for i in np.flatnonzero(min_gap > longest_rest)[:1]:
        problem = Said(
            f"has a min_gap of {min_gap[i]}, too long for its min_share of {exact(floors[i])}. "
            f"Lower min_gap to at most {longest_rest[i]}, or lower min_share.",
            "rest_too_long",
            rest=min_gap[i] - 1,
            most=longest_rest[i] - 1,
        )
        yield Misfit("min_gap", problem, int(pool.arms[i]))
    for i in np.flatnonzero(cap_pause > max_gap)[:1]:
        problem = Said(
            f"has a max_share of {exact(caps[i])}, too low for its max_gap of {max_gap[i]}. "
            f"Raise max_share to at least {exact(math.ceil(10**7 / max_gap[i]) / 10**7)}, or raise max_gap.",
            "cap_too_low",
            cap=caps[i],
            least=1 / max_gap[i],
        )
        yield Misfit("max_share", problem, int(pool.arms[i]))


def _first(values: range, fits: Callable[[int], bool]) -> int | None:
    position = bisect_left(values, True, key=fits)
    return values[position] if position < len(values) else None


def eased(limits: Limits, easing: Easing) -> Limits:
    return limits._replace(
        min_share=limits.min_share.clip(max=easing.get("min_share", 1.0)),
        min_gap=limits.min_gap.clip(max=int(easing.get("min_gap", NEVER))),
        max_gap=limits.max_gap.clip(int(easing.get("max_gap", 1))),
    )


def _fits_with(layout: Layout, budget: int, limits: Limits) -> bool:
    pools = [replace(pool, limits=limits.of_arms(pool.arms)) for pool in layout.pools]
    if any(next(_arm_misfits(pool), None) for pool in pools):
        return False
    return replace(layout, pools=pools).fits(budget)


def easings_for(layout: Layout, budget: int) -> list[Easing]:
    """For each rule that could be eased, the nearest value that would then fit."""
    limits = layout.limits

    def nearest(values: range, easing_of: Callable[[int], Easing]) -> list[Easing]:
        value = _first(values, lambda value: _fits_with(layout, budget, eased(limits, easing_of(value))))
        return [easing_of(value)] if value else []

    gaps = range(1, MAX_STEPS + 1) if (limits.max_gap < NEVER).any() else range(0)
    floors = range(math.ceil(limits.min_share.max(initial=0) * _SHARE_STEPS), 0, -1)
    by_gap = nearest(gaps, lambda gap: {"max_gap": gap})
    by_floor = nearest(floors, lambda floor: {"min_share": floor / _SHARE_STEPS})
    by_rest = nearest(range(int(limits.min_gap.max(initial=1)), 0, -1), lambda rest: {"min_gap": rest})
    easings = by_gap + by_rest + by_floor
    if not by_gap and not by_floor:
        easings += nearest(gaps, lambda gap: {"max_gap": gap, "min_share": _SHARE_STEPS // gap / _SHARE_STEPS})
    return easings


def shortest_period(layout: Layout, budget: int, arms: Mask, as_a_gap: bool, keeping_longer: bool) -> int | None:
    """The least n at which the rules would fit, if these arms were promised once in n steps and nothing else."""
    limits = layout.limits

    def fits(period: int) -> bool:
        changed = arms & (limits.period < period) if keeping_longer else arms
        min_share = np.where(changed, 0.0 if as_a_gap else 1 / period, limits.min_share)
        max_gap = np.where(changed, period if as_a_gap else NEVER, limits.max_gap)
        return _fits_with(layout, budget, limits._replace(min_share=min_share, max_gap=max_gap))

    return _first(range(1, MAX_STEPS + 1), fits)


def _group_misfits(pool: Pool) -> Iterator[Misfit]:
    if pool.least > pool.most:
        problem = f"has a min_per_step of {pool.least}, above its max_per_step. Lower it to at most {pool.most}."
        yield Misfit(
            "min_per_step", Said(problem, "group_bounds_cross", least=pool.least, most=pool.most), group=pool.group
        )
    if pool.deadline_lanes > pool.most:
        promises = "min_share and gaps" if pool.has_gaps else "min_share"
        problem = f"has a max_per_step of {pool.most}, too few for its arms' {promises}."
        said = Said(problem, "group_too_few_calls", most=pool.most, needed=pool.deadline_lanes)
        yield Misfit("max_per_step", said, group=pool.group, lacks_places=True)
    if not pool.can_keep(pool.least):
        fits = bisect_left(range(pool.least), True, key=lambda least: not pool.can_keep(least)) - 1
        problem = Said(
            f"has a min_per_step of {pool.least}, more than its {len(pool.arms)} arms can give in every step, with any "
            f"max_share and min_gap that they have. Lower min_per_step to at most {fits}, or add arms.",
            "group_too_small",
            least=pool.least,
            size=len(pool.arms),
            most=fits,
        )
        yield Misfit("min_per_step", problem, group=pool.group)


def _budget_misfit(layout: Layout, budget: int) -> Misfit:
    pools, lanes = layout.pools, layout.lanes
    in_use = {
        "min_per_step": any(pool.least for pool in pools),
        "max_gap": any((pool.limits.max_gap < NEVER).any() for pool in pools),
        "min_gap": any(pool.has_gaps and (pool.limits.min_gap > 1).any() for pool in pools),
        "min_share": any(pool.limits.min_share.any() for pool in pools),
    }
    rules = [rule for rule, used in in_use.items() if used]
    problem = f"Keeping {' and '.join(rules)} can take {lanes} places in a step, and the budget is {budget}."
    if len(pools) > 1:
        problem += " The groups with a bound are each given places of their own."
    return Misfit(rules[0], Said(problem, "too_few_calls"), lacks_places=True)


def misfits(layout: Layout, budget: int) -> Iterator[Misfit]:
    for pool in layout.pools:
        yield from _arm_misfits(pool)
    for pool in layout.pools[:-1]:
        yield from _group_misfits(pool)
    if layout.lanes > budget:
        yield _budget_misfit(layout, budget)
