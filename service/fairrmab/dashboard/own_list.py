"""A caller's own list, made for a phone: a card for each person, with their number and what became of the call.

Each button saves by itself. `static/calls.js` keeps a press on the phone until the service has taken it.
"""

from starlette.responses import RedirectResponse, Response

from fairrmab.dashboard import call_list, tick_boxes
from fairrmab.dashboard.life import NEVER_AGAIN
from fairrmab.dashboard.this_week import LINES_PER_PAGE, step_asked
from fairrmab.dashboard.visit import Visit, link
from fairrmab.deployments.commands.enrol import upsert_arms
from fairrmab.deployments.commands.ticking import Tick, tick_off
from fairrmab.deployments.log.events import TakenBack
from fairrmab.deployments.paging import Page
from fairrmab.deployments.reports.call_lists import caller_asked_for, contacts_on_list
from fairrmab.deployments.scope import KEY_IN_USE
from fairrmab.deployments.state.dates import day_text, parse_near_day
from fairrmab.engine.arrays import Ints
from fairrmab.engine.floors.ledger import FAILED, REACHED, UNKNOWN
from fairrmab.errors import Conflict, Invalid
from fairrmab.wording.message import Message


def _against_what_is_stored(visit: Visit, step: int, tick: Tick) -> Tick:
    """A press may arrive long after its page was made. It yields only to another's word that a call got through."""
    stored = getattr(visit.weeks.ticks(step), tick.field)[tick.arm]
    if tick.field == "reached" and stored == REACHED and tick.chosen != REACHED:
        is_own_word = visit.weeks[step].reporters().get(tick.arm) == KEY_IN_USE.get().name
        if not is_own_word:
            return tick
    return tick._replace(shown=stored)


def _wish_in(visit: Visit) -> dict[str, object]:
    """The fields for what the person asked for."""
    form, calendar = visit.form, visit.weeks.calendar
    if form["then"] == "barred":
        return {"retired": True, "retired_because": NEVER_AGAIN}
    if form["then"] != "call_back" or calendar is None:
        return {}
    if not form["call_back"]:
        raise Invalid(Message("form_needs_a_day", box="call_back"))
    parse_near_day(form["call_back"], "call_back")
    return {"call_back": form["call_back"]}


def _save(visit: Visit, step: int, own: Ints) -> int:
    """Returns the arm whose card was sent. Someone who asks not to be called, or not now, has not been reached."""
    form = visit.form
    arm = form.place("card")
    changed = [tick for tick in tick_boxes.changed_ticks(visit) if tick.field != "reached"]
    if arm is None or arm not in own or any(tick.arm != arm for tick in changed):
        raise Conflict(Message("not_on_callers_list", name="", step=step))
    wish = _wish_in(visit)
    stored = int(visit.weeks.ticks(step).reached[arm])
    if (pressed := tick_boxes.outcome_pressed(visit, arm)) is not None:
        changed.append(pressed)
    elif wish and stored == UNKNOWN:
        changed.append(Tick(arm, "reached", shown=stored, chosen=FAILED))
    if wish and not visit.standing.has_left[arm]:  # First, and also if the list has been taken back since.
        main = visit.standing.timeline.mains(len(visit.standing.enrolled))[arm]
        visit.do(upsert_arms, [{"id": visit.standing.roster.ids[main]} | wish], dry_run=False, resume=False)
    with visit.unless_since(TakenBack, step=step):
        visit.do(tick_off, step, [_against_what_is_stored(visit, step, tick) for tick in changed])
    return arm


def calls_page(visit: Visit) -> Response:
    standing, weeks = visit.standing, visit.weeks
    if weeks.latest_list < 0:
        return visit.render("calls.html", row=None, caller_id=KEY_IN_USE.get().caller)
    step = step_asked(visit)
    week, ticks = weeks[step], weeks.ticks(step)
    caller = caller_asked_for(standing, week, visit.query.get("caller"))
    own = week.listed(caller)
    view = {"page": "calls", "caller": caller, "week": step + 1, "cursor": visit.query.get("cursor")}
    with visit.showing_refusals():
        if visit.form.fields:
            arm = _save(visit, step, own)
            return RedirectResponse(f"{link(deployment=visit.deployment, **view)}#card-{arm}", 303)
    span, next_cursor = Page(LINES_PER_PAGE, visit.query.get("cursor") or None).span(len(own))
    contacts = contacts_on_list(visit.registry, standing, step, own[span.start : span.stop])
    cards = list(call_list.entries(standing, week, own[: span.stop], contacts))[span.start :]
    call_backs = standing.timeline.column("call_back", len(standing.enrolled))
    return visit.render(
        "calls.html",
        has_script=True,
        form=tick_boxes.filled_in(visit, ticks, [card.arm for card in cards]),
        row=week.row,
        caller_id=caller,
        view=view,
        cards=cards,
        contacts=contacts,
        progress=call_list.progress_of(standing, week, ticks, own),
        outcomes={card.arm: int(ticks.reached[card.arm]) for card in cards},
        call_backs={arm: int(call_backs[arm]) for arm in own[call_backs[own] >= week.row.day].tolist()},
        first_call_back=day_text(weeks.calendar.today()) if weeks.calendar else None,
        settings=standing.settings,
        is_latest=step >= weeks.latest_list,
        queue=f"{standing.head.deployment} {caller}",
        next_cursor=next_cursor,
    )
