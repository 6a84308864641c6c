"""Whether a roster's rules can be promised together, and if not, which rule is at fault and what would fit."""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from fairrmab.engine.floors.ledger import units_of, units_within
from fairrmab.engine.floors.limits import NEVER, Group
from fairrmab.engine.floors.pools import Layout, Pool
from fairrmab.errors import Said, exact

_MOST_ADVISED = 1_000_000  # steps of `max_gap`
_SHARE_STEPS = 1_000_000  # in which a lower floor is sought


class Misfit(NamedTuple):
    rule: str
    problem: Said  # follows the name of the arm or group, if there is one
    arm: int | None = None
    group: Group | None = None


def _arm_misfits(pool: Pool) -> Iterator[Misfit]:
    """The first arm to break each condition on its own rules."""
    floors, min_gap, max_gap, caps, _ = pool.limits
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


def _fits_when_eased(
    layout: Layout, budget: int, max_gap: int = 0, min_gap: int = NEVER, min_share: float = 1.0
) -> bool:
    def eased(pool: Pool) -> Pool:
        limits = pool.limits._replace(
            min_share=pool.limits.min_share.clip(max=min_share),
            min_gap=pool.limits.min_gap.clip(max=min_gap),
            max_gap=pool.limits.max_gap.clip(max_gap),
        )
        return replace(pool, limits=limits)

    return replace(layout, pools=list(map(eased, layout.pools))).fits(budget)


def shortest_period(layout: Layout, budget: int) -> int | None:
    """The least n at which the rules would fit, were nobody promised more than once in n steps."""
    periods = range(1, _MOST_ADVISED + 1)
    return _first(periods, lambda n: _fits_when_eased(layout, budget, max_gap=n, min_share=1 / n))


def remedies_for(layout: Layout, budget: int) -> dict[str, str]:
    """Each rule that could be eased, with the nearest value that would then fit."""
    fits = partial(_fits_when_eased, layout, budget)
    limits, remedies = layout.limits, {}
    gaps = range(1, _MOST_ADVISED + 1 if (limits.max_gap < NEVER).any() else 0)
    if gap := _first(gaps, lambda n: fits(max_gap=n)):
        remedies["max_gap"] = f"max_gap to at least {gap}"
    if rest := _first(range(int(limits.min_gap.max(initial=1)), 0, -1), lambda n: fits(min_gap=n)):
        remedies["min_gap"] = f"min_gap to at most {rest}"
    floors = range(math.ceil(limits.min_share.max(initial=0) * _SHARE_STEPS), 0, -1)
    if floor := _first(floors, lambda n: fits(min_share=n / _SHARE_STEPS)):
        remedies["min_share"] = f"min_share to at most {exact(floor / _SHARE_STEPS)}"
    if not gap and not floor and gaps and (gap := shortest_period(layout, budget)):
        share = exact(_SHARE_STEPS // gap / _SHARE_STEPS)
        remedies["max_gap"] = f"max_gap to at least {gap} and min_share to at most {share}, once in {gap} steps"
    return remedies


def _group_misfits(pool: Pool, layout: Layout) -> Iterator[Misfit]:
    if pool.least > pool.most:
        problem = f"has a min_per_step of {pool.least}, above its max_per_step. Lower it to at most {pool.most}."
        yield Misfit(
            "min_per_step", Said(problem, "group_bounds_cross", least=pool.least, most=pool.most), group=pool.group
        )
    if pool.deadline_lanes > pool.most:
        problem = f"has a max_per_step of {pool.most}, too few for its arms' min_share{' and gaps' * pool.has_gaps}. "
        remedies = remedies_for(replace(layout, pools=[pool]), NEVER).values()
        problem += ", or change ".join([f"Raise max_per_step to at least {pool.deadline_lanes}", *remedies]) + "."
        yield Misfit(
            "max_per_step",
            Said(problem, "group_too_few_calls", most=pool.most, needed=pool.deadline_lanes),
            group=pool.group,
        )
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
    remedies = remedies_for(layout, budget)
    problem = f"Keeping {' and '.join(rules)} can take {lanes} places in a step, and the budget is {budget}. "
    if len(pools) > 1:
        problem += "The groups with a bound are each given places of their own. "
    problem += ", or change ".join([f"Raise the budget to at least {lanes}", *remedies.values()]) + "."
    return Misfit(next((rule for rule in remedies if rule != "min_share"), rules[0]), Said(problem, "too_few_calls"))


def misfits(layout: Layout, budget: int) -> Iterator[Misfit]:
    for pool in layout.pools:
        yield from _arm_misfits(pool)
    for pool in layout.pools[:-1]:
        yield from _group_misfits(pool, layout)
    if layout.lanes > budget:
        yield _budget_misfit(layout, budget)
