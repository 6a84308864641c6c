"""What a refusal for want of places says: which promises take them, and each change after which they would fit."""

from collections.abc import Callable

import numpy as np

from fairrmab.engine.arm_columns import is_set
from fairrmab.engine.arrays import Ints
from fairrmab.engine.floors.admission import Easing, eased, easings_for
from fairrmab.engine.floors.limits import NEVER
from fairrmab.engine.setup import Setup
from fairrmab.wording.words import counted, exact, quoted

MOST_NAMED = 20
PERIODS_NAMED = 4
FEW = 3  # arms, which are named and not counted
NameOf = Callable[[int], str]


def _named(arms: Ints, name_of: NameOf) -> str:
    names = ", ".join(quoted(name_of(arm)) for arm in arms[:MOST_NAMED].tolist())
    return f"arm {names}" if len(arms) == 1 else f"the arms {names}"


def demands_in_words(setup: Setup, name_of: NameOf) -> str:
    """Who is to be served how often, the most often first. Empty where nobody is."""
    periods = np.where(setup.enrolled, setup.layout.limits.period, NEVER)
    distinct, parts = np.unique(periods[periods < NEVER]).tolist(), []
    for period in distinct[:PERIODS_NAMED]:
        arms = np.flatnonzero(periods == period)
        who = _named(arms, name_of) if len(arms) <= FEW else counted(len(arms), "arm")
        parts.append(f"{who} once in {counted(period, 'step')}")
    if len(distinct) > PERIODS_NAMED:
        others = np.count_nonzero((periods >= distinct[PERIODS_NAMED]) & (periods < NEVER))
        parts.append(f"{others:,} more less often")
    return f" That is for {'; '.join(parts)}." if parts else ""


def _whose(setup: Setup, rule: str, easing: Easing, name_of: NameOf) -> str:
    """Where the rule is to be changed. An arm's own value does not follow the deployment's."""
    limits = setup.layout.limits
    too_strict = setup.enrolled & (getattr(limits, rule) != getattr(eased(limits, easing), rule))
    own = np.flatnonzero(too_strict & is_set(rule, setup.columns[rule]))
    if not len(own):
        return ""
    whose = f" for {_named(own, name_of)}"
    if len(own) > MOST_NAMED:
        whose += f" and the {len(own) - MOST_NAMED:,} others whose own is stricter"
    return f" for the deployment and{whose}" if np.count_nonzero(too_strict) > len(own) else whose


def _easing_in_words(setup: Setup, easing: Easing, name_of: NameOf) -> str:
    return " and ".join(
        f"{rule} to at {'least' if rule == 'max_gap' else 'most'} {exact(value)}{_whose(setup, rule, easing, name_of)}"
        for rule, value in easing.items()
    )


def _more_places(setup: Setup) -> str:
    layout = setup.layout
    parts = [
        f"max_per_step to at least {pool.deadline_lanes} for the group {quoted(pool.group.id)}"
        for pool in layout.pools
        if pool.group and pool.deadline_lanes > pool.most
    ]
    if layout.lanes > setup.budget:
        parts.append(f"the budget to at least {layout.lanes}")
    return " and ".join(parts)


def remedies_in_words(setup: Setup, name_of: NameOf) -> str:
    """It follows the word "raise"."""
    easings = [_easing_in_words(setup, easing, name_of) for easing in easings_for(setup.layout, setup.budget)]
    return ", or change ".join([_more_places(setup), *easings])
