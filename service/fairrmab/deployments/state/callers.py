"""A deployment's callers as JSON values, and their leave as capacities for the engine."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fairrmab.deployments.state.calendar import Calendar
from fairrmab.deployments.state.timeline import shown_absence
from fairrmab.engine.arrays import Ints
from fairrmab.engine.floors.team.ahead import STEPS_AHEAD
from fairrmab.engine.floors.team.crews import Caller


def shown_caller(caller: Caller) -> dict[str, Any]:
    """As the API gives and takes it."""
    away = [shown_absence(first, last) for first, last in caller.away]
    return {"id": caller.id, "capacity": caller.capacity, "serves": dict(caller.serves), "away": away}


def capacities_from(callers: Sequence[Caller], calendar: Calendar | None, step: int) -> Ints | None:
    """In that step and the open ones after it [step, caller]. Whoever is away for most of a step has none.

    It is None where nobody has leave to come.
    """
    if calendar is None:
        return None
    today = calendar.first_day(step)
    leave = [(place, *span) for place, caller in enumerate(callers) for span in caller.away if span[1] >= today]
    if not leave:
        return None
    later = np.arange(step + 1, step + STEPS_AHEAD + len(calendar.closed_steps))
    steps = [step, *np.setdiff1d(later, calendar.closed_steps)[: STEPS_AHEAD - 1].tolist()]
    firsts, stops = np.array([[calendar.first_day(one), calendar.first_day(one + 1)] for one in steps]).T
    days_away = np.zeros((len(steps), len(callers)), np.int64)
    for place, first, last in leave:
        days_away[:, place] += (np.minimum(last + 1, stops) - np.maximum(first, firsts)).clip(0)
    return np.where(2 * days_away > (stops - firsts)[:, None], 0, [caller.capacity for caller in callers])
