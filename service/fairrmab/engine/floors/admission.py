"""Can a roster's rules be promised together? If not, which rule is at fault, and what would fit?

For example, 40 arms with a `max_gap` of 6 take 7 places in a step. With a budget of 6, `misfits` reports that, and
`easings_for` finds that a `max_gap` of 7 would fit.
"""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from fairrmab.engine.arrays import Mask
from fairrmab.engine.floors.ledger import units_of, units_within
from fairrmab.engine.floors.limits import NEVER, Group, Limits
from fairrmab.engine.floors.pools import GroupPools, Layout, Pool
from fairrmab.limits import MAX_STEPS

_SHARE_PARTS = 1_000_000  # A lower floor is sought in millionths.
_PERIODS = range(1, MAX_STEPS + 1)
Easing = dict[str, float]  # by rule, the value to which every stricter one is eased


class Misfit(NamedTuple):
    """One way in which the rules cannot be kept. It is of an arm, of a group, or else of the whole roster."""

    code: str
    rule: str  # the one to change
    facts: dict[str, Any]
    arm: int | None = None
    group: Group | None = None


def misfits(layout: Layout, budget: int) -> Iterator[Misfit]:
    for pool in layout.pools:
        yield from _arm_misfits(pool)
    for part in layout.groups:
        yield from _group_misfits(part)
    if layout.uncovered:
        yield Misfit("callers_too_few", "callers", {})
    if layout.lanes > budget:
        yield _budget_misfit(layout, budget)


def _arm_misfits(pool: Pool) -> Iterator[Misfit]:
    """The first arm to break each condition on its own rules."""
    limits = pool.limits
    conditions = [
        ("max_share_below_min_share", "max_share", units_within(limits.min_share) > units_of(limits.max_share)),
        ("min_gap_above_max_gap", "min_gap", limits.min_gap > limits.max_gap),
        ("min_gap_too_long_for_min_share", "min_gap", limits.min_gap > limits.floor_period),
        ("max_share_too_low_for_max_gap", "max_share", limits.cap_pause > limits.max_gap),
    ]
    for code, rule, is_broken in conditions:
        if is_broken.any():
            i = is_broken.argmax()
            facts = {
                "min_share": float(limits.min_share[i]),
                "max_share": float(limits.max_share[i]),
                "min_gap": int(limits.min_gap[i]),
                "max_gap": int(limits.max_gap[i]),
                "floor_period": int(limits.floor_period[i]),
            }
            yield Misfit(code, rule, facts, arm=int(pool.arms[i]))


def _group_misfits(part: GroupPools) -> Iterator[Misfit]:
    least = part.group.min_per_step
    if least > part.most:
        facts = {"least": least, "most": part.most}
        yield Misfit("group_minimum_above_maximum", "min_per_step", facts, group=part.group)
    elif part.lanes > part.most:
        facts = {"most": part.most, "needed": part.lanes, "has_gaps": any(pool.has_gaps for pool in part.pools)}
        yield Misfit("group_too_few_calls", "max_per_step", facts, group=part.group)
    if not all(pool.can_keep_minimum(pool.least) for pool in part.pools):
        facts = {"least": least, "size": len(part.arms), "most": sum(pool.most_kept(least) for pool in part.pools)}
        yield Misfit("group_too_small", "min_per_step", facts, group=part.group)


def _budget_misfit(layout: Layout, budget: int) -> Misfit:
    pools = layout.pools
    in_use = {
        "min_per_step": any(pool.least for pool in pools),
        "max_gap": any((pool.limits.max_gap < NEVER).any() for pool in pools),
        "min_gap": any(pool.has_gaps and (pool.limits.min_gap > 1).any() for pool in pools),
        "min_share": any(pool.limits.min_share.any() for pool in pools),
    }
    rules = [rule for rule, used in in_use.items() if used]
    facts = {"rules": rules, "lanes": layout.lanes, "budget": budget, "has_bounded_groups": bool(layout.groups)}
    return Misfit("too_few_calls", rules[0], facts)


def _first_to_fit(values: range, fits: Callable[[int], bool]) -> int | None:
    """The values must run from strict to easy. Trying a very long period is slow, so it gallops before it bisects."""
    start, stop = 0, 1
    while stop < len(values) and not fits(values[stop - 1]):
        start, stop = stop, 2 * stop
    stop = min(stop, len(values))
    position = bisect_left(values, True, start, stop, key=fits)
    return values[position] if position < stop else None


def eased(limits: Limits, easing: Easing) -> Limits:
    return limits._replace(
        min_share=limits.min_share.clip(max=easing.get("min_share", 1.0)),
        min_gap=limits.min_gap.clip(max=int(easing.get("min_gap", NEVER))),
        max_gap=limits.max_gap.clip(min=int(easing.get("max_gap", 1))),
    )


def _fits_with(layout: Layout, budget: int, limits: Limits) -> bool:
    pools = [replace(pool, limits=limits.of_arms(pool.arms)) for pool in layout.pools]
    if any(next(_arm_misfits(pool), None) for pool in pools):
        return False
    return replace(layout, pools=pools).fits(budget)


def easings_for(layout: Layout, budget: int) -> list[Easing]:
    """For each rule that could be eased, the nearest value that would then fit."""
    limits = layout.limits

    def nearest(values: range, easing_of: Callable[[int], Easing]) -> Easing | None:
        value = _first_to_fit(values, lambda value: _fits_with(layout, budget, eased(limits, easing_of(value))))
        return None if value is None else easing_of(value)

    gaps = _PERIODS if (limits.max_gap < NEVER).any() else range(0)
    rests = range(int(limits.min_gap.max(initial=1)), 0, -1)
    floors = range(math.ceil(limits.min_share.max(initial=0) * _SHARE_PARTS), 0, -1)
    by_gap = nearest(gaps, lambda gap: {"max_gap": gap})
    by_rest = nearest(rests, lambda rest: {"min_gap": rest})
    by_floor = nearest(floors, lambda floor: {"min_share": floor / _SHARE_PARTS})
    by_both = None
    if by_gap is None and by_floor is None:
        by_both = nearest(gaps, lambda gap: {"max_gap": gap, "min_share": (_SHARE_PARTS // gap) / _SHARE_PARTS})
    return [easing for easing in (by_gap, by_rest, by_floor, by_both) if easing is not None]


def shortest_period(layout: Layout, budget: int, arms: Mask, as_a_gap: bool, keeping_longer: bool) -> int | None:
    """The least n at which the rules would fit, if these arms were promised once in n steps and nothing else.

    That promise is a `max_gap` or else a floor. With `keeping_longer`, arms that are promised less keep what they have.
    """
    limits = layout.limits

    def fits(period: int) -> bool:
        changed = arms & (limits.period < period) if keeping_longer else arms
        min_share = np.where(changed, 0.0 if as_a_gap else 1 / period, limits.min_share)
        max_gap = np.where(changed, period if as_a_gap else NEVER, limits.max_gap)
        return _fits_with(layout, budget, limits._replace(min_share=min_share, max_gap=max_gap))

    return _first_to_fit(_PERIODS, fits)
