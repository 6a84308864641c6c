"""When is a list due? The boxes for a programme's calendar, and the page that changes or adds one."""

import time
from datetime import date, datetime, timedelta
from functools import cache
from typing import Any
from zoneinfo import ZoneInfo, available_timezones

from starlette.responses import Response

from fairrmab.contract.requests import CalendarSpec, DeploymentChange
from fairrmab.dashboard.boxes import Form
from fairrmab.dashboard.visit import Visit
from fairrmab.deployments.commands.change import change_settings, prefer
from fairrmab.deployments.log.events import Decided, Scheduled
from fairrmab.deployments.standing.standing import Standing
from fairrmab.deployments.state.calendar import Calendar
from fairrmab.deployments.state.dates import day_text
from fairrmab.deployments.state.deployment import MADE_IN_THE_BROWSER
from fairrmab.errors import Invalid
from fairrmab.wording.message import Message
from fairrmab.wording.words import Words, day_in_words

PERIODS = {"week": "Every week", "2 weeks": "Every two weeks", "month": "Every month", "day": "Every day"}
DEFAULTS = {"period": "week", "zone": "UTC"}
_DECLINED = "calendar_declined"  # a preference
_REGIONS = ("Africa", "America", "Antarctica", "Asia", "Atlantic", "Australia", "Europe", "Indian", "Pacific")


@cache
def zones() -> dict[str, str]:
    """As a page offers them, by name."""
    names = sorted(name for name in available_timezones() if name.partition("/")[0] in _REGIONS)
    return {"UTC": "UTC"} | {name: name.replace("_", " ").replace("/", ": ") for name in names}


def _usual_start(period: str, zone: str) -> date:
    """That of the period which holds today, where the programme is."""
    today = date.fromordinal(Calendar("day", 1, start=1, zone=zone).today())
    if period == "month":
        return today.replace(day=1)
    return today if period == "day" else today - timedelta(days=today.weekday())


def _closed_in(form: Form) -> list[str]:
    return [day for day in (*form.all("closed"), form["close"]) if day]


def calendar_in(form: Form) -> CalendarSpec:
    period, zone = form["period"], form["zone"]
    if period not in PERIODS or zone not in zones():
        raise Invalid(Message("calendar_incomplete"))
    return CalendarSpec.model_construct(
        every=period, start=form["start"] or _usual_start(period, zone).isoformat(), zone=zone
    )


def calendar_in_words(words: Words, calendar: Calendar) -> str:
    first_day = date.fromordinal(calendar.first_day(calendar.first_step))
    now = datetime.fromtimestamp(time.time(), ZoneInfo(calendar.zone))
    return words(
        "A list is due every {every}, from {weekday} {first:day}. The time zone is {zone}, where it is now {now}.",
        every=calendar.every,
        weekday=f"{first_day:%A}",
        first=first_day.toordinal(),
        zone=zones().get(calendar.zone, calendar.zone),
        now=f"{now:%A}, {now:%H:%M}",
    )


def is_to_be_asked(standing: Standing) -> bool:
    """A programme that was set up without one is asked until it answers."""
    preferences = standing.preferences
    return bool(preferences.get(MADE_IN_THE_BROWSER)) and not (standing.timeline.calendar or preferences.get(_DECLINED))


def _save(visit: Visit) -> Response:
    form = visit.form
    if form["then"] == "decline":
        visit.do(prefer, {_DECLINED: True})
        return visit.go_to(page="next")
    if visit.weeks.calendar:
        spec = CalendarSpec.model_construct(closed=_closed_in(form), end=form["end"] or None)
    else:
        spec = calendar_in(form)
    with visit.unless_since(Scheduled, Decided):
        visit.do(change_settings, DeploymentChange.model_construct(calendar=spec))
    return visit.go_to(page="calendar", done="saved")


def calendar_page(visit: Visit) -> Response:
    with visit.showing_refusals():
        if visit.form.fields:
            return _save(visit)
    calendar, weeks = visit.weeks.calendar, visit.weeks
    facts: dict[str, Any] = {"summary": None, "closed": {}}
    stored: dict[str, object] = {**DEFAULTS, "start": day_text(weeks.next_day)}
    if calendar:
        coming = [day for day in calendar.closed if calendar.step_of(day) >= weeks.next_step]
        facts = {
            "summary": calendar_in_words(visit.words, calendar),
            "closed": {day_text(day): day_in_words(weeks.day(calendar.step_of(day))) for day in coming},
        }
        stored = {"end": None if calendar.end is None else day_text(calendar.end)}
    form = visit.form if visit.error and not visit.is_outdated else Form({"closed": list(facts["closed"])})
    return visit.render("calendar.html", form=form.with_defaults(stored), periods=PERIODS, zones=zones(), **facts)
