"""About the calendar, and the dates of people's lives."""

from datetime import date
from typing import Any

from fairrmab.wording.shared import CHANGED_SINCE
from fairrmab.wording.words import Wording, Words


def _too_far_ahead(words: Words, day: int, step: int, today: int) -> str:
    what = f"date: {date.fromordinal(day)}" if day else f"step: {step}"
    return f"{what} lies more than one period ahead of today, {date.fromordinal(today)}."


def _too_far_ahead_on_a_page(words: Words, **_: Any) -> str:
    return words("A list can be made for this {week} or the next, and no further ahead.")


WORDINGS: dict[str, Wording] = {
    "calendar_period_unknown": Wording(
        "calendar.every: {text:quoted} is no period. Give day, week or month, or a number of them, as in 2 weeks."
    ),
    "calendar_incomplete": Wording(
        "calendar: give `every` and `start`.", "Say how often a list is made, and from when."
    ),
    "calendar_zone_unknown": Wording(
        "calendar.zone: there is no time zone {zone:quoted}. Give one such as Asia/Kolkata, or UTC.",
        "Choose a time zone from the list.",
    ),
    "calendar_part_fixed": Wording(
        "calendar.{field}: it is {value:quoted}, and cannot change. Only `closed` and `end` can.", CHANGED_SINCE
    ),
    "calendar_stays": Wording("calendar: it cannot be taken away. To stop it, give it an `end`."),
    "calendar_closed_in_the_past": Wording(
        "calendar.closed: the period of {date} has a list, or is over. Only later ones can be closed.",
        "The {week} of {day:day} has a list, or is over. Only later ones can be closed.",
    ),
    "calendar_ends_too_early": Wording(
        "calendar.end: {date} lies before the latest step, or the first. Give {earliest:date} or a later day.",
        "The last day cannot lie before {earliest:day}.",
    ),
    "date_of_another_step": Wording("date: {date} lies in step {own}, not in step {step}. Give only one of the two."),
    "date_before_the_calendar": Wording(
        "date: {day:date} lies before the calendar's first step, which begins on {start:date}.",
        "The first {week} begins on {start:day}. Choose that day or a later one.",
    ),
    "date_too_far_ahead": Wording(_too_far_ahead, _too_far_ahead_on_a_page),
    "date_after_the_end": Wording(
        "date: the calendar ended on {end:date}. To go on, move its `end`.",
        "The programme ended on {end:day}. To go on, change its last day under Rules.",
    ),
    "date_years_ahead": Wording(
        "date: {date} lies more than a year after today and the last step. Check the year.",
        "{day:day} lies more than a year ahead. Check the year.",
    ),
    "date_decades_off": Wording(
        "{field}: {text} lies more than {years} years from today. Check the year.",
        "{text} lies more than {years} years from today. Check the year.",
    ),
    "date_without_calendar": Wording("date: without a `calendar`, a date picks no step. Give `step`."),
    "feedback_without_step": Wording(
        "step: say which step this is about, as in ?step=3. Under a calendar, `date` will do."
    ),
    "period_is_closed": Wording(
        "The period of {day:date} is closed, so it has no calls. To make some, take it out of `calendar.closed`.",
        "The {week} of {day:day} is closed. To make {calls} in it, open it again under Rules.",
    ),
    "period_has_ended": Wording(
        "step: {step}, of {day:date}, was passed without a list. The next step is {expected}. Calls that were made "
        "in it can be sent as feedback.",
        "The {week} of {day:day} went by without a list, and cannot get one now.",
    ),
    "person_date_without_calendar": Wording(
        "{field} of arm {name:quoted}: a date needs a `calendar`. Add one to the deployment, or leave this out.",
        "{name:named} has a date, and this programme has no calendar. Set one under Rules.",
    ),
    "of_an_arm": Wording("Arm {name:quoted}, {reason}", "{name:named}: {reason}"),
    "until_before_joined": Wording(
        "until of arm {name:quoted}: {until:date} lies before `joined`, {joined:date}.",
        "{name:named} cannot leave on {until:day}, before joining on {joined:day}.",
    ),
    "away_backwards": Wording(
        "away of arm {name:quoted}: it ends on {last:date}, before it begins on {first:date}.",
        "The time away of {name:named} ends on {last:day}, before it begins on {first:day}.",
    ),
    "same_as_unknown": Wording(
        "same_as of arm {name:quoted}: there is no arm {other:quoted}.", "Nobody has the id {other:named}."
    ),
    "same_as_ring": Wording(
        "same_as of arm {name:quoted}: it leads round in a ring. One of those ids must stand for the person.",
        "That would make {name:named} a duplicate of themselves. One of their ids must stay.",
    ),
    "listed_arms_have_left": Wording(
        "These have left since the list was made, and are left out of it: {names:some_of}.",
        "{names:listed} left after the list was made, and must not be contacted.",
    ),
    "repeats_outcomes": Wording(
        "This has just the same arms as reached as step {step}. Is it an old file?",
        "This has just the same {people} as reached as the {week} of {day:day}. Is it an old file?",
    ),
}
