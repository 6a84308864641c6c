"""How does one person stand, and why were they on a list or not?

Their page has a few sentences on this week, a table of their weeks so far, and forms to change, retire or erase them.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from starlette.responses import Response

from fairrmab.contract.answers import RosterEntry
from fairrmab.dashboard import life, standings
from fairrmab.dashboard.boxes import Form
from fairrmab.dashboard.call_list import AS_A_RESERVE, WHY_LISTED
from fairrmab.dashboard.people import details_asked, details_in
from fairrmab.dashboard.visit import Visit
from fairrmab.deployments.commands.enrol import upsert_arms
from fairrmab.deployments.commands.erase import erase_arm
from fairrmab.deployments.log.events import Changed, Dated, Decided, Enrolled, Erased, Event, Retired
from fairrmab.deployments.log.reading import Step
from fairrmab.deployments.paging import Page
from fairrmab.deployments.reports.call_lists import stored_contacts
from fairrmab.deployments.reports.report import first_gap_in_words, promise_in_words
from fairrmab.engine.estimation.counts import NOT_ENROLLED
from fairrmab.engine.floors import allocation as why
from fairrmab.engine.floors import ledger
from fairrmab.engine.floors.ledger import FAILED, REACHED, UNKNOWN
from fairrmab.engine.floors.limits import NEVER
from fairrmab.engine.record.row import MISSED
from fairrmab.errors import Conflict, Invalid
from fairrmab.wording.changes import key_in_words
from fairrmab.wording.message import Message
from fairrmab.wording.words import named

WEEKS_SHOWN = 13
_WHY_NOT = {
    why.RESTING: "the {weeks} after {a_call} are left free",
    why.CAPPED: "they had had as many {calls} as the rules allow",
    why.GROUP_FULL: "their group had had all of its {calls}",
    why.GROUP_CUT: "their group had had all that it was allowed this time",
    why.GROUP_RESERVE: "they were kept for a later {week}, when their group needs them",
    why.SPREAD_OUT: "with any more now, too many would have fallen due together later",
    why.NO_CALLER: "no caller who serves them was at work",
    why.CALLERS_FULL: "the lists of their callers were full",
    why.USELESS: "{a_call} was not expected to help",
    why.BY_ROTA: "they are on the plain rota, and it was not their turn",
    why.NO_PLACE: "their turn had come, but every place was needed for others",
    why.GIVEN_UP: "their last {calls} failed, so they are listed only as often as promised",
}
# By the button that was pressed. An erasure outdates them all, since the id may be someone else's after it.
_OUTDATED_BY: dict[str, list[type[Event]]] = {
    "reset": [Decided],
    "saved": [Changed],
    "resumed": [Enrolled, Retired, Dated],
    "away": [Dated],
}


class PastWeek(NamedTuple):
    number: int
    day: int
    listing: str
    call: str
    state: str
    result: float | None


def _why_not_listed(visit: Visit, step: Step, arm: int) -> str:
    """A pattern."""
    decided = step.decided
    if decided.held is not None and arm in decided.held:
        return "waiting to be called back"
    if step.row.unavailable is not None and arm in step.row.unavailable:
        return "marked as away"
    if not decided.budget:
        return "there were no {calls}"
    reasons = decided.all_reasons()
    if reasons[arm] in _WHY_NOT:
        return _WHY_NOT[reasons[arm]]
    if (reasons[decided.activate] == why.BY_SCORE).any():
        return "their turn was not due, and others came first by your own score"
    some_were_chosen_on_merit = (reasons[decided.activate] == why.NO_RULE).any()
    if not some_were_chosen_on_merit:
        return "every place was needed for others"
    if visit.standing.settings.is_published:  # The paper's policies may pass over someone who is due.
        return "{calls} to others might do as much good"
    return "their turn was not due, and {calls} to others might do as much good"


def _listing(visit: Visit, step: Step, arm: int) -> str:
    """Whether they were on that list, and why, as it was then."""
    decided, row = step.decided, step.row
    if row.listless:
        return visit.words("No list was made" if row.listless == MISSED else "The {week} was closed")
    if arm in row.allocation.activate and arm not in decided.with_reserves():
        return "On the list under another id"
    if arm >= len(decided.states) or NOT_ENROLLED in (decided.states[arm], row.sent[arm]):
        return "Not on the roster when the list was made"
    if decided.activate[arm] or arm in step.added:
        reason = visit.words(WHY_LISTED[decided.all_reasons()[arm] if decided.activate[arm] else why.INCLUDED])
        caller = step.callers().get(arm)
        whose = f" of {named(caller)}" if caller else ""
        return f"On the list{whose}: {reason[0].lower()}{reason[1:]}"
    if decided.reserves is not None and arm in decided.reserves:
        return visit.words(AS_A_RESERVE)
    return f"Not on the list: {visit.words(_why_not_listed(visit, step, arm))}"


def _about_the_latest_list(visit: Visit, arm: int, entry: RosterEntry) -> list[str]:
    if visit.standing.has_left[arm]:
        return [life.why_gone(visit.words, entry)]
    if visit.standing.yet_to_join[arm]:
        return [visit.words("Joins on {day:day}.", day=entry["joined"])]
    latest = visit.weeks.latest_list
    if latest < 0:
        return ["No list has been made yet."]
    ticks = visit.weeks.ticks(latest)
    states = visit.standing.settings.states
    sentences = [f"{_listing(visit, visit.weeks[latest], arm)}."]
    if ticks.reached[arm] == FAILED:
        sentences.append("Tried, and not reached.")
    if len(states) > 1 and ticks.states[arm] >= 0:
        sentences.append(visit.words("On record as {state:named}.", state=states[ticks.states[arm]]))
    return sentences


def _about_the_last_and_next_call(visit: Visit, arm: int) -> list[str]:
    sentences = []
    last = standings.last_call(visit.weeks, arm)
    if last.day and last.is_confirmed:
        sentences.append(visit.words("Last reached in the {week} of {day:day}.", day=last.day))
    elif last.day:
        unconfirmed = "Nobody has confirmed their last {call}, planned for the {week} of {day:day}."
        sentences.append(visit.words(unconfirmed, day=last.day))
    elif visit.weeks.count:
        sentences.append("Not reached so far.")
    if due := standings.next_due(visit.weeks, arm):
        if standings.is_overdue(visit.standing)[arm]:
            sentences.append(f"To be listed again {due}.")
        elif last.day:
            sentences.append(f"Due again {due}.")
        else:
            sentences.append(f"Due {due}.")
    return sentences


def _past_weeks(visit: Visit, arm: int, steps: range) -> Iterator[PastWeek]:
    """Those in which they were on the roster, the latest first."""
    states = visit.standing.settings.states
    for step in reversed(visit.weeks.within(steps)):
        if arm >= len(step.row.states) or step.row.states[arm] == NOT_ENROLLED:
            continue
        ticks = visit.weeks.ticks(step.row.step)
        without_a_tick = "Not confirmed" if arm in step.row.allocation.activate else ""
        call = {REACHED: "Reached", FAILED: "Not reached"}.get(int(ticks.reached[arm]), without_a_tick)
        reporter = step.reporters().get(arm) if ticks.reached[arm] != UNKNOWN else None
        yield PastWeek(
            number=step.row.step + 1,
            day=visit.weeks.day(step.row.step),
            listing=_listing(visit, step, arm),
            call=f"{call}, by {key_in_words(reporter)}" if reporter else call,
            state=states[ticks.states[arm]] if ticks.states[arm] >= 0 else "",
            result=None if np.isnan(ticks.rewards[arm]) else ticks.rewards[arm],
        )


def _promise(visit: Visit, arm: int) -> str:
    standing = visit.standing
    limits = standing.setup.layout.limits
    promise = promise_in_words(visit.words, limits.min_share[arm], limits.max_gap[arm], standing.settings.rules.grace)
    has_had_a_call = standing.ledger[arm, ledger.RESTS_FROM] != 0
    if limits.first_gap[arm] >= NEVER or has_had_a_call:
        return promise
    first = first_gap_in_words(visit.words, limits.first_gap[arm])
    has_a_further_promise = limits.min_share[arm] or limits.max_gap[arm] < NEVER
    return f"{first} {promise}" if has_a_further_promise else first


def _stored_details(visit: Visit, entry: RosterEntry, contact: list[str]) -> Form:
    boxes: dict[str, object] = {"group": entry["group"], "class": entry["class"], "own_every": entry["max_gap"]}
    for place, name in enumerate(visit.standing.roster.features.table):
        value = entry.get("features", {}).get(name)
        if isinstance(value, bool):
            value = "yes" if value else "no"
        boxes[f"feature.{place}"] = value
    boxes |= {f"contact.{place}": text for place, text in enumerate(contact)}
    return Form().with_defaults(boxes)


def _check_not_overtaken(visit: Visit, stored: Form) -> None:
    """A box that was edited must still hold what the page showed."""
    form = visit.form
    if any(name in stored and stored[name] not in (form[f"was.{name}"], form[name]) for name in form.edited().fields):
        raise Conflict(Message("form_changed_since"))


def _act(visit: Visit, entry: RosterEntry, stored: Form) -> Response:
    action, name = visit.form["then"], entry["id"]
    with visit.unless_since(Erased, *_OUTDATED_BY.get(action, [])):
        if action == "erased":
            if not visit.form["sure"]:
                raise Invalid(Message("not_sure"))
            visit.do(erase_arm, name)
            return visit.go_to(page="people", done="erased")
        if action == "saved":
            _check_not_overtaken(visit, stored)
            fields = details_in(visit.form.edited(), visit.standing)
        else:
            fields = life.fields_asked(visit, entry)
        visit.do(upsert_arms, [{"id": name} | fields], dry_run=False, resume=action == "resumed")
    has_its_own_message = action in ("resumed", "reset") or "retired" in fields
    return visit.go_to(arm=name, done=action if has_its_own_message else "saved")


def person_page(visit: Visit) -> Response:
    standing = visit.standing
    name = visit.query["arm"]
    arm = standing.roster.position_of(name, len(standing.enrolled))
    [entry] = standing.entries(np.array([arm]))
    with visit.registry.database.session() as session:
        contacts = stored_contacts(session, standing, np.array([arm]))
    stored = _stored_details(visit, entry, contacts.cells_of(arm))
    with visit.showing_refusals():
        if visit.form.fields:
            return _act(visit, entry, stored)
    n_weeks = visit.weeks.count
    weeks_back, older_cursor = Page(WEEKS_SHOWN, visit.query.get("cursor")).span(n_weeks)
    past_weeks = list(_past_weeks(visit, arm, range(n_weeks - weeks_back.stop, n_weeks - weeks_back.start)))
    dates = Form({"absence": [one["from"] for one in entry["away"]]}).with_defaults({"call_back": entry["call_back"]})
    counts = standing.ledger[arm]
    return visit.render(
        "person.html",
        id=name,
        arm=arm,
        contacts=contacts,
        form=Form(stored.fields | dates.fields | ({} if visit.is_outdated else visit.form.fields)),
        stored=stored,
        sentence=" ".join(_about_the_latest_list(visit, arm, entry) + _about_the_last_and_next_call(visit, arm)),
        trouble=standings.trouble(standing, arm) if standing.enrolled[arm] else "",
        promise=_promise(visit, arm),
        n_listed=counts[ledger.ADVISED],
        n_reached=counts[ledger.ACTIVATIONS] - counts[ledger.ASSUMED],
        n_unconfirmed=counts[ledger.ASSUMED],
        has_failed=counts[ledger.STREAK] > 0,
        has_left=standing.has_left[arm],
        has_a_calendar=visit.weeks.calendar is not None,
        dates=[] if standing.has_left[arm] else life.dates_in_words(visit, entry),
        absences={one["from"]: life.absence_in_words(one) for one in entry["away"]},
        is_a_duplicate=entry["same_as"] is not None,
        is_erased=arm in standing.roster.erased,
        settings=standing.settings,
        past_weeks=past_weeks,
        older_cursor=older_cursor,
        **details_asked(standing),
    )
