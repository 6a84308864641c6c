"""The facts of people's lives, as the API gives them."""

from typing import Any

import numpy as np

from fairrmab.deployments.state.dates import day_text
from fairrmab.deployments.state.roster import Roster
from fairrmab.deployments.state.timeline import ARM, DAYS, Timeline, shown_absence
from fairrmab.engine.arrays import Ints


def life_columns(timeline: Timeline, roster: Roster, arms: Ints) -> dict[str, list[Any]]:
    """Each field as a list for these arms. An erased arm's dates still count, and are not shown."""
    is_shown = ~np.isin(arms, roster.erased)

    def values(name: str) -> list[int]:
        return list(np.where(is_shown, timeline.column(name, len(roster.ids))[arms], 0).tolist())

    away: dict[int, list[dict[str, str | None]]] = {}
    for arm, first, last in timeline.absences[np.isin(timeline.absences[:, ARM], arms[is_shown])].tolist():
        away.setdefault(arm, []).append(shown_absence(first, last))
    return {
        **{name: [day_text(day) if day else None for day in values(name)] for name in DAYS},
        "away": [away.get(arm, []) for arm in arms.tolist()],
        "same_as": [roster.ids[number - 1] if number else None for number in values("same_as")],
        "retired_because": [timeline.reasons.get(arm) for arm in arms.tolist()],
    }
