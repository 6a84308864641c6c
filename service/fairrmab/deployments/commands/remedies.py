"""Where the rules need more places than there are: which promises take them, and what change would make them fit?

The answers are plain facts, which `wording/rules.py` puts into words. The API lists every way out. A page names only
one easier promise, beside the calls that it would take.
"""

from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np

from fairrmab.engine.arm_columns import is_set
from fairrmab.engine.arrays import Ints
from fairrmab.engine.floors.admission import Easing, eased, easings_for, shortest_period
from fairrmab.engine.floors.limits import NEVER
from fairrmab.engine.floors.pools import Layout
from fairrmab.engine.setup import Setup
from fairrmab.wording.rules import Demand, EasedRule, EasierPromise, Remedies, Shortage
from fairrmab.wording.words import MOST_NAMED

MOST_NAMED_IN_A_REMEDY = 20
MOST_NAMED_IN_A_DEMAND = 3  # More arms are only counted.
MOST_PERIODS = 4
NameOf = Callable[[int], str]


def _names(arms: Ints, name_of: NameOf) -> list[str]:
    return [name_of(arm) for arm in arms.tolist()]


def demands_of(setup: Setup, name_of: NameOf) -> list[Demand]:
    """Who is to be served how often, the most often first. The longest periods are counted together."""
    periods = np.where(setup.enrolled, setup.layout.limits.period, NEVER)
    distinct = np.unique(periods[periods < NEVER]).tolist()
    demands = []
    for period in distinct[:MOST_PERIODS]:
        arms = np.flatnonzero(periods == period)
        names = _names(arms, name_of) if len(arms) <= MOST_NAMED_IN_A_DEMAND else []
        demands.append(Demand(period=period, n_arms=len(arms), names=names))
    if len(distinct) > MOST_PERIODS:
        others = (periods >= distinct[MOST_PERIODS]) & (periods < NEVER)
        demands.append(Demand(period=None, n_arms=int(others.sum()), names=[]))
    return demands


def _eased_rules(setup: Setup, easing: Easing, name_of: NameOf) -> list[EasedRule]:
    """Each says where it is to be changed, since an arm's own value does not follow the deployment's."""
    limits = setup.layout.limits
    easier_limits = eased(limits, easing)
    rules = []
    for rule, value in easing.items():
        too_strict = setup.enrolled & (getattr(limits, rule) != getattr(easier_limits, rule))
        has_own = is_set(rule, setup.columns[rule])
        arms = np.flatnonzero(too_strict & has_own)
        names = _names(arms[:MOST_NAMED_IN_A_REMEDY], name_of)
        for_deployment = bool((too_strict & ~has_own).any())
        rules.append(EasedRule(rule=rule, value=value, for_deployment=for_deployment, n_arms=len(arms), names=names))
    return rules


def _capacities_needed(layout: Layout) -> dict[str, int]:
    """Each lane that has no room goes to the first caller of its crew who works at all."""
    if layout.team is None or layout.uncovered is None:
        return {}
    team = layout.team
    firsts = (team.members & (team.capacities > 0)).argmax(axis=1)
    more = Counter(firsts[layout.uncovered.lanes].tolist())
    return {team.callers[place].id: team.callers[place].capacity + count for place, count in more.items()}


def left_uncovered(setup: Setup, name_of: NameOf) -> dict[str, Any]:
    """Who has a promise that their callers have too little capacity for."""
    layout = setup.layout
    assert layout.team is not None
    assert layout.uncovered is not None
    team, full_crews = layout.team, layout.uncovered.full_crews
    arms = np.flatnonzero(setup.enrolled & full_crews[team.crews])
    promised = arms[layout.limits.period[arms] < NEVER]
    arms = promised if len(promised) else arms  # Otherwise it is a group's minimum.
    callers = np.flatnonzero(team.members[full_crews].any(axis=0))
    remedies = remedies_for(setup, name_of)
    return {
        "names": _names(arms[:MOST_NAMED], name_of),
        "count": len(arms),
        "callers": [team.callers[place].id for place in callers.tolist()],
        "capacity": int(team.capacities[callers].sum()),
        "lanes": sum(lanes for crew, lanes in layout.lanes_by_crew.items() if full_crews[crew]),
        "remedies": remedies,
    }


def remedies_for(setup: Setup, name_of: NameOf) -> Remedies:
    layout = setup.layout
    return Remedies(
        group_maximums={part.group.id: part.lanes for part in layout.groups if part.lanes > part.most},
        capacities=_capacities_needed(layout),
        budget=layout.lanes if layout.lanes > setup.budget else None,
        easings=[_eased_rules(setup, easing, name_of) for easing in easings_for(layout, setup.budget)],
    )


def _easier_promise(setup: Setup, name_of: NameOf) -> EasierPromise | None:
    """The least period that fits, and whom to give it: a few who have a promise of their own, or else everyone."""
    layout = setup.layout
    has_own = is_set("min_share", setup.columns["min_share"]) | is_set("max_gap", setup.columns["max_gap"])
    has_own &= setup.enrolled
    has_gaps = bool((layout.limits.max_gap[setup.enrolled] < NEVER).any())
    if has_gaps:
        period = shortest_period(layout, setup.budget, has_own, as_a_gap=True, keeping_longer=True)
        if period is not None:
            arms = np.flatnonzero(has_own & (layout.limits.period < period))
            if len(arms) <= MOST_NAMED:
                return EasierPromise(period=period, names=_names(arms, name_of), some_have_their_own=True)
    period = shortest_period(layout, setup.budget, setup.enrolled, as_a_gap=has_gaps, keeping_longer=False)
    if period is None:
        return None
    return EasierPromise(period=period, names=[], some_have_their_own=bool(has_own.any()))


def shortage_of(setup: Setup, name_of: NameOf) -> Shortage:
    promised = setup.enrolled & (setup.layout.limits.period < NEVER)
    return Shortage(
        budget=setup.budget,
        lanes=setup.layout.lanes,
        people=int(promised.sum()),
        easier=_easier_promise(setup, name_of),
    )
