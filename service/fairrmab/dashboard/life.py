"""What does a person's page say of their dates, and what do its forms ask for?"""

from typing import Any

from fairrmab.contract.answers import Absence, RosterEntry
from fairrmab.dashboard.boxes import Form, storable_text
from fairrmab.dashboard.people import typed_ids
from fairrmab.dashboard.visit import Visit
from fairrmab.deployments.state.dates import day_text, parse_day
from fairrmab.errors import Invalid
from fairrmab.wording.message import Message
from fairrmab.wording.words import Words, day_in_words

NEVER_AGAIN = "asked never to be contacted again"


def absence_in_words(absence: Absence) -> str:
    until = f"to {day_in_words(absence['to'])}" if absence["to"] else "until further notice"
    return f"Away from {day_in_words(absence['from'])} {until}"


def why_gone(words: Words, entry: RosterEntry) -> str:
    if entry["same_as"]:
        return words("This id is a duplicate of {other:named}, for whom its {calls} count.", other=entry["same_as"])
    because = words(" ({reason:named})", reason=entry["retired_because"]) if entry["retired_because"] else ""
    return f"Has left{because}, and will be on no further list."


def dates_in_words(visit: Visit, entry: RosterEntry) -> list[str]:
    """Those that are still to come."""
    calendar = visit.weeks.calendar
    if calendar is None:
        return []
    first_day = day_text(calendar.first_day(visit.weeks.next_step))
    sentences = [f"{absence_in_words(one)}." for one in entry["away"] if not one["to"] or one["to"] >= first_day]
    if entry["call_back"] and entry["call_back"] >= first_day:
        sentences.append(visit.words("To be called back on {day:day}, and on no list before.", day=entry["call_back"]))
    if entry["until"]:
        sentences.append(visit.words("Their last day is {day:day}.", day=entry["until"]))
    return sentences


def absences_asked(form: Form, known: list[Absence]) -> list[dict[str, str | None]]:
    """Those that stay ticked, and any new one."""
    kept = [{"from": one["from"], "to": one["to"]} for one in known if one["from"] in form.all("absence")]
    if form["away_to"] and not form["away_from"]:
        raise Invalid(Message("form_needs_a_day", box="away_from"))
    return [*kept, {"from": form["away_from"], "to": form["away_to"] or None}] if form["away_from"] else kept


def _back_after_a_last_day(visit: Visit, entry: RosterEntry) -> dict[str, Any]:
    """The time between counts as time away, so that nothing is owed for it."""
    calendar = visit.weeks.calendar
    if calendar is None or entry["until"] is None:
        return {}
    gone_from = calendar.first_day(calendar.step_of(parse_day(entry["until"], "until")) + 1)
    back_on = calendar.first_day(calendar.step_of(visit.weeks.next_day))
    between = [{"from": day_text(gone_from), "to": day_text(back_on - 1)}] if gone_from < back_on else []
    return {"until": None, "away": [*entry["away"], *between]}


def fields_asked(visit: Visit, entry: RosterEntry) -> dict[str, Any]:
    """Of the arm, by the button that was pressed."""
    form = visit.form
    match form["then"]:
        case "away":
            return {"away": absences_asked(form, entry["away"])}
        case "call_back":
            return {"call_back": form["call_back"] or None}
        case "duplicate":
            others = typed_ids(visit, "same_as")
            if len(others) != 1:
                raise Invalid(Message("form_needs_one_id", box="same_as"))
            return {"same_as": others[0]}
        case "barred":
            return {"retired": True, "retired_because": NEVER_AGAIN}
        case "retired":
            fields: dict[str, Any] = {"retired_because": storable_text(form["because"]) if form["because"] else None}
            return fields | ({"until": form["until"]} if form["until"] else {"retired": True})
        case "resumed":
            return {"retired_because": None, "same_as": None} | _back_after_a_last_day(visit, entry)
        case "reset":
            return {"reset_reach": True}
    raise Invalid(Message("form_garbled"))
