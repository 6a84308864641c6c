"""Checks a calendar that is asked for, picks the step that a request is about, and counts periods without a list."""

import re
import time
from dataclasses import asdict, replace
from typing import NamedTuple, cast
from zoneinfo import available_timezones

from fairrmab.contract.requests import CalendarSpec
from fairrmab.deployments.cache.editing import Edit
from fairrmab.deployments.log.events import Scheduled
from fairrmab.deployments.log.listless import listless_steps
from fairrmab.deployments.reports.periods import dates_of_steps
from fairrmab.deployments.state.calendar import Calendar, Unit
from fairrmab.deployments.state.dates import day_at, day_text, parse_day, parse_near_day
from fairrmab.deployments.state.deployment import Deployment
from fairrmab.errors import Conflict, Invalid
from fairrmab.wording.message import Message

NO_DAY = 0
_EVERY = re.compile(r"(?:([1-9][0-9]{0,2}) ?)?(day|week|month)s?")
_DAYS_IN_A_YEAR = 366


def _period(every: str) -> tuple[Unit, int]:
    match = _EVERY.fullmatch(every.strip().casefold())
    if not match:
        raise Invalid(Message("calendar_period_unknown", text=every))
    return cast(Unit, match[2]), int(match[1] or 1)


def first_calendar(spec: CalendarSpec) -> Calendar:
    """As it is where no step has been decided, without its end."""
    if spec.every is None or spec.start is None:
        raise Invalid(Message("calendar_incomplete"))
    zone = "UTC" if spec.zone is None else spec.zone
    if zone not in available_timezones():
        raise Invalid(Message("calendar_zone_unknown", zone=zone))
    unit, count = _period(spec.every)
    closed = sorted({parse_near_day(text, "calendar.closed") for text in spec.closed or ()})
    return Calendar(unit, count, parse_near_day(spec.start, "calendar.start"), zone, tuple(closed))


def _new_calendar(deployment: Deployment, spec: CalendarSpec) -> Calendar:
    """On a running deployment it holds from the next step, which is its first period after the last list."""
    calendar = first_calendar(spec)
    latest = deployment.record.latest
    if latest.step < 0:
        return calendar
    period_of_last = calendar.step_of(latest.day)
    starts_anew = calendar.start >= latest.day and period_of_last != latest.step
    next_period = 0 if starts_anew else period_of_last + 1
    return replace(calendar, first_step=latest.step + 1, step_at_start=latest.step + 1 - next_period)


def _check_fixed_parts(calendar: Calendar, spec: CalendarSpec) -> None:
    if spec.every is not None and _period(spec.every) != (calendar.unit, calendar.count):
        raise Invalid(Message("calendar_part_fixed", field="every", value=calendar.every))
    for field, value in (("start", day_text(calendar.start)), ("zone", calendar.zone)):
        if getattr(spec, field) not in (None, value):
            raise Invalid(Message("calendar_part_fixed", field=field, value=value))


def _with_closed(calendar: Calendar, texts: list[str], next_step: int) -> Calendar:
    """The closed days of the past stay, whether or not they are named again."""
    days = {day for day in calendar.closed if calendar.step_of(day) < next_step}
    for text in texts:
        day = parse_near_day(text, "calendar.closed")
        step = calendar.step_of(day)
        if calendar.first_step <= step < next_step and not calendar.is_closed(step):
            raise Invalid(Message("calendar_closed_in_the_past", day=day, date=text))
        days.add(day)
    return replace(calendar, closed=tuple(sorted(days)))


def calendar_asked(deployment: Deployment, spec: CalendarSpec | None) -> list[Scheduled]:
    """The event for it, unless nothing changes."""
    before = deployment.calendar
    if spec is None:
        if before:
            raise Invalid(Message("calendar_stays"))
        return []
    if before:
        _check_fixed_parts(before, spec)
    calendar = before or _new_calendar(deployment, spec)
    next_step = deployment.record.step
    if "closed" in spec.model_fields_set:
        calendar = _with_closed(calendar, spec.closed or [], next_step)
    if "end" in spec.model_fields_set:
        calendar = replace(calendar, end=None if spec.end is None else parse_near_day(spec.end, "calendar.end"))
        earliest = calendar.first_day(max(calendar.first_step, next_step - 1))
        if calendar.end is not None and calendar.end < earliest:
            raise Invalid(Message("calendar_ends_too_early", date=spec.end, earliest=earliest))
    return [] if calendar == before else [Scheduled(asdict(calendar))]


def pass_periods(edit: Edit, step: int) -> None:
    """Go on to that step. Those before it that have no list get none."""
    deployment = edit.deployment
    edit.stage(listless_steps(deployment.timeline, deployment.setup, range(deployment.record.step, step)))


def pass_ended_periods(edit: Edit) -> None:
    """So that a change of the roster or the rules does not reach back into them.

    Someone who started in the past, and has not caught up yet, is still free to make those lists.
    """
    deployment = edit.deployment
    calendar, next_step = deployment.calendar, deployment.record.step
    if calendar is None or calendar.present_step() <= next_step:
        return
    last_written = edit.log.step(next_step - 1).recorded_at if next_step else deployment.settings.created_at
    if not calendar.was_behind(next_step, last_written):
        pass_periods(edit, calendar.present_step())


class When(NamedTuple):
    step: int
    day: int  # NO_DAY where a step is sent again without one


def _on_the_calendar(calendar: Calendar, step: int | None, day: int) -> When:
    today = calendar.today()
    if step is None:
        day = day or today
        step = calendar.step_of(day)
    elif day and calendar.step_of(day) != step:
        raise Invalid(Message("date_of_another_step", date=day_text(day), step=step, own=calendar.step_of(day)))
    if step < calendar.first_step:
        raise Invalid(Message("date_before_the_calendar", day=day, start=calendar.first_day(calendar.first_step)))
    if step > calendar.step_of(today) + 1:
        raise Invalid(Message("date_too_far_ahead", day=day, step=step, today=today))
    if calendar.end is not None and calendar.has_ended_by(step):
        raise Invalid(Message("date_after_the_end", end=calendar.end))
    return When(step, day or (today if calendar.step_of(today) == step else calendar.first_day(step)))


def _by_count(edit: Edit, step: int | None, day: int) -> When:
    latest = edit.deployment.record.latest
    expected = latest.step + 1
    if step is not None and step > expected:
        raise Conflict(Message("step_in_the_future", step=step, expected=expected), expected_step=expected)
    if step is not None and step < expected:
        return When(step, day)
    usual_day = max(latest.day, day_at(time.time()))
    if day > usual_day + _DAYS_IN_A_YEAR:
        raise Invalid(Message("date_years_ahead", date=day_text(day), day=day))
    if NO_DAY < day < latest.day:
        dates = dates_of_steps(edit.log, expected)
        raise Invalid(Message("date_too_early", date=day_text(day), day=latest.day, dates=dates))
    return When(expected, day or usual_day)


def step_to_decide(edit: Edit, step: int | None, date: str | None) -> When:
    """The deployment goes on to it, if it is a later one than the next."""
    calendar = edit.deployment.calendar
    day = NO_DAY if date is None else parse_day(date, "date")
    if calendar is None or (step is not None and step < calendar.first_step):
        return _by_count(edit, step, day)
    when = _on_the_calendar(calendar, step, day)
    pass_periods(edit, when.step)
    # Any day of a period that has its list asks for that list.
    return when if when.step == edit.deployment.record.step else When(when.step, NO_DAY)


def step_to_report_on(edit: Edit, step: int | None, date: str | None) -> int:
    """It may be a period that ended without a list, since people can be called without one."""
    calendar = edit.deployment.calendar
    if date is not None:
        if calendar is None:
            raise Invalid(Message("date_without_calendar"))
        step = _on_the_calendar(calendar, step, parse_day(date, "date")).step
    if step is None:
        raise Invalid(Message("feedback_without_step"))
    if calendar and step < calendar.present_step():
        pass_periods(edit, step + 1)
    expected = edit.deployment.record.step
    if step >= expected:
        raise Conflict(Message("feedback_on_undecided_step", step=step, expected=expected), expected_step=expected)
    return step
