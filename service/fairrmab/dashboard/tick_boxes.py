"""Which ticks did a caller change, and what do the controls on a list show?

Each line of a list has up to three controls: reached, state and result. A hidden field named `row` holds the arm and
what those showed when the page was made, such as "7 -1 0 2.5". Only what differs from it is saved, so several callers
can tick one list at once.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fairrmab.dashboard.boxes import Form
from fairrmab.dashboard.visit import Visit
from fairrmab.deployments.commands.ticking import Tick
from fairrmab.deployments.reports.weeks import Ticks
from fairrmab.engine.floors.ledger import FAILED, REACHED, UNKNOWN
from fairrmab.errors import Invalid
from fairrmab.wording.message import Message
from fairrmab.wording.words import exact

_STATE_NOT_KNOWN = -1
_OUTCOMES = [str(outcome) for outcome in (UNKNOWN, FAILED, REACHED)]


class Controls(NamedTuple):
    """The values of one line's controls."""

    reached: str
    state: str
    result: str


def _stored(ticks: Ticks, arm: int) -> Controls:
    return Controls(
        reached=str(ticks.reached[arm]),
        state=str(max(_STATE_NOT_KNOWN, ticks.states[arm])),
        result="" if np.isnan(ticks.rewards[arm]) else exact(ticks.rewards[arm]),
    )


def _changes_in_line(visit: Visit, hidden_field: str) -> Iterator[Tick]:
    form = visit.form
    try:
        number, reached_text, state_text, result_text, *_ = hidden_field.split(" ")
        arm = int(number)
        name = visit.standing.roster.ids[arm]
        shown_reached = int(reached_text)
        shown_state = int(state_text)
        shown_result = float(result_text or "nan")
        reached = int(form[f"reached.{number}"] or shown_reached)
        state = int(form[f"state.{number}"] or shown_state)
    except (ValueError, IndexError):
        raise Invalid(Message("form_garbled")) from None
    is_a_state = _STATE_NOT_KNOWN <= state < len(visit.standing.settings.states)
    if arm < 0 or reached not in (UNKNOWN, FAILED, REACHED) or not is_a_state:
        raise Invalid(Message("form_garbled"))
    if reached != shown_reached:
        yield Tick(arm, "reached", shown=shown_reached, chosen=reached)
    if state != shown_state:
        yield Tick(arm, "states", shown=shown_state, chosen=state)
    box = f"result.{number}"
    if box in form and form[box] != result_text:
        result = form.number(box, of=name)
        yield Tick(arm, "rewards", shown=shown_result, chosen=math.nan if result is None else result)


def changed_ticks(visit: Visit) -> list[Tick]:
    return [tick for hidden_field in visit.form.all("row") for tick in _changes_in_line(visit, hidden_field)]


def outcome_pressed(visit: Visit, arm: int) -> Tick | None:
    """On a card, where a button counts even if the page showed the same: an earlier press may have come between."""
    pressed = visit.form[f"reached.{arm}"]
    shown = _shown_before(visit).get(str(arm), {}).get("reached")
    if not pressed:
        return None
    if pressed not in _OUTCOMES or shown not in _OUTCOMES:
        raise Invalid(Message("form_garbled"))
    return Tick(arm, "reached", shown=int(shown), chosen=int(pressed))


def _shown_before(visit: Visit) -> dict[str, dict[str, str]]:
    """By arm and control, what the page of a refused form had shown."""
    if visit.is_outdated:
        return {}
    lines = (hidden_field.split(" ") for hidden_field in visit.form.all("row"))
    return {arm: dict(zip(Controls._fields, values, strict=False)) for arm, *values in lines}


def filled_in(visit: Visit, ticks: Ticks, arms: list[int]) -> Form:
    """The controls of these lines. What a refused form had changed is kept, unless someone else changed it too."""
    shown_before = _shown_before(visit)
    fields = {box: visit.form.all(box) or [""] for box in ("also", "added")}
    for arm in arms:
        stored = _stored(ticks, arm)
        fields[f"row.{arm}"] = [" ".join([str(arm), *stored])]
        for control, value in stored._asdict().items():
            name = f"{control}.{arm}"
            is_as_shown = shown_before.get(str(arm), {}).get(control) == value
            fields[name] = [visit.form[name] if is_as_shown and name in visit.form else value]
    return Form(fields)
