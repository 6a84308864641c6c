"""A period that ends without a list is a step with no calls, in which everyone's wait runs."""

from fairrmab.deployments.log.events import Decided
from fairrmab.deployments.state.timeline import Timeline
from fairrmab.engine.record.row import CLOSED, MISSED
from fairrmab.engine.setup import Setup


def listless_steps(timeline: Timeline, setup: Setup, steps: range) -> list[Decided]:
    calendar = timeline.calendar
    if calendar is None or not steps:
        return []
    closed = set(calendar.closed_steps.tolist())
    turning_points = set(timeline.turning_points(steps))
    events = []
    held = None
    for step in steps:
        if step in turning_points:
            held = timeline.waiting_to_be_called_back(step)
        listless = CLOSED if step in closed else MISSED
        events.append(Decided.without_a_list(step, calendar.first_day(step), listless, setup, held))
    return events
