"""Whether a roster's rules can be promised together, and if not, which rule is at fault and what would fit."""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fairrmab.engine.floors.ledger import UNIT, units_of, units_within
from fairrmab.engine.floors.limits import NEVER, Group
from fairrmab.engine.floors.pools import Layout, Pool
from fairrmab.errors import exact

_MOST_ADVISED = 1_000_000  # steps of `max_gap`


class Misfit(NamedTuple):
    rule: str
    problem: str  # follows the name of the arm or group, if there is one
    arm: int | None = None
    group: Group | None = None


def _arm_misfits(pool: Pool) -> Iterator[Misfit]:
    """The first arm to break each condition on its own rules."""
    floors, min_gap, max_gap, caps, _ = pool.limits
    cap_pause = pool.limits.cap_pause
    longest_rest = np.where(floors > 0, UNIT // np.maximum(units_within(floors), 1), NEVER)
    for i in np.flatnonzero(units_within(floors) > units_of(caps))[:1]:
        problem = (
            f"has a max_share of {exact(caps[i])}, below its min_share of {exact(floors[i])}. "
            f"Raise max_share to at least {exact(floors[i])}, or lower min_share."
        )
        yield Misfit("max_share", problem, int(pool.arms[i]))
    for i in np.flatnonzero(min_gap > max_gap)[:1]:
        problem = (
            f"has a min_gap of {min_gap[i]}, above its max_gap of {max_gap[i]}. "
            f"Lower min_gap to at most {max_gap[i]}, or raise max_gap."
        )
        yield Misfit("min_gap", problem, int(pool.arms[i]))
    for i in np.flatnonzero(min_gap > longest_rest)[:1]:
        problem = (
            f"has a min_gap of {min_gap[i]}, too long for its min_share of {exact(floors[i])}. "
            f"Lower min_gap to at most {longest_rest[i]}, or lower min_share."
        )
        yield Misfit("min_gap", problem, int(pool.arms[i]))
    for i in np.flatnonzero(cap_pause > max_gap)[:1]:
        problem = (
            f"has a max_share of {exact(caps[i])}, too low for its max_gap of {max_gap[i]}. "
            f"Raise max_share to at least {exact(math.ceil(10**7 / max_gap[i]) / 10**7)}, or raise max_gap."
        )
        yield Misfit("max_share", problem, int(pool.arms[i]))


def _keeps_minimum(pool: Pool, least: int) -> bool:
    by_rota = pool.can_run_a_fixed_rota and least * UNIT <= int(units_of(pool.limits.max_share).astype(np.uint64).sum())
    return not least or by_rota or bool(pool.reserve_pauses(least))


def _group_misfits(pool: Pool) -> Iterator[Misfit]:
    if pool.least > pool.most:
        problem = f"has a min_per_step of {pool.least}, above its max_per_step. Lower it to at most {pool.most}."
        yield Misfit("min_per_step", problem, group=pool.group)
    if pool.deadline_lanes > pool.most:
        problem = (
            f"has a max_per_step of {pool.most}, too few for its arms' min_share{' and gaps' * pool.has_gaps}. "
            f"Raise max_per_step to at least {pool.deadline_lanes}, or ease those."
        )
        yield Misfit("max_per_step", problem, group=pool.group)
    if not _keeps_minimum(pool, pool.least):
        fits = bisect_left(range(pool.least), True, key=lambda least: not _keeps_minimum(pool, least)) - 1
        problem = (
            f"has a min_per_step of {pool.least}, more than its {len(pool.arms)} arms can give in every step, with any "
            f"max_share and min_gap that they have. Lower min_per_step to at most {fits}, or add arms."
        )
        yield Misfit("min_per_step", problem, group=pool.group)


def _first(values: range, fits: Callable[[int], bool]) -> int | None:
    position = bisect_left(values, True, key=fits)
    return values[position] if position < len(values) else None


def _gap_remedies(pools: list[Pool], budget: int) -> Iterator[tuple[str, str]]:
    """Each gap rule that could be eased alone, with the value that would then fit."""

    def fits(max_gap: int = 0, min_gap: int = NEVER) -> bool:
        eased = (
            p.limits._replace(max_gap=p.limits.max_gap.clip(max_gap), min_gap=p.limits.min_gap.clip(max=min_gap))
            for p in pools
        )
        return sum(replace(pool, limits=limits).lanes for pool, limits in zip(pools, eased, strict=True)) <= budget

    if max_gap := _first(range(1, _MOST_ADVISED + 1), lambda value: fits(max_gap=value)):
        yield "max_gap", f"max_gap to at least {max_gap}"
    longest_rest = max(int(pool.limits.min_gap.max(initial=1)) for pool in pools)
    if min_gap := _first(range(longest_rest, 0, -1), lambda value: fits(min_gap=value)):
        yield "min_gap", f"min_gap to at most {min_gap}"


def _budget_misfit(pools: list[Pool], lanes: int, budget: int) -> Misfit:
    in_use = {
        "min_per_step": any(pool.least for pool in pools),
        "max_gap": any((pool.limits.max_gap < NEVER).any() for pool in pools),
        "min_gap": any(pool.has_gaps and (pool.limits.min_gap > 1).any() for pool in pools),
        "min_share": any(pool.limits.min_share.any() for pool in pools),
    }
    rules = [rule for rule, used in in_use.items() if used]
    remedies = dict(_gap_remedies(pools, budget)) if any(pool.has_gaps for pool in pools) else {}
    problem = f"Keeping {' and '.join(rules)} can take {lanes} places in a step, and the budget is {budget}. "
    if len(pools) > 1:
        problem += "Each of the groups with a bound, and the other arms together, need a whole number of places. "
    problem += ", or change ".join([f"Raise the budget to at least {lanes}", *remedies.values()]) + "."
    return Misfit(next(iter(remedies), rules[0]), problem)


def misfits(layout: Layout, budget: int) -> Iterator[Misfit]:
    for pool in layout.pools:
        yield from _arm_misfits(pool)
    for pool in layout.pools[:-1]:
        yield from _group_misfits(pool)
    if (lanes := sum(pool.lanes for pool in layout.pools)) > budget:
        yield _budget_misfit(layout.pools, lanes, budget)
