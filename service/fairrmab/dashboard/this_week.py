"""The "This week" tab: who is on a week's list, and who was reached?

The page is one form, so whatever changes the view also saves the ticks. One further page puts names and phone numbers
from a file on the list, and another reads from a file who was reached.
"""

from bisect import bisect_right
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from starlette.responses import Response

from fairrmab.dashboard import call_list, tick_boxes
from fairrmab.dashboard.boxes import Form
from fairrmab.dashboard.call_list import Entry, Part
from fairrmab.dashboard.choosing import Choices, are_answered, doubts_of
from fairrmab.dashboard.names import as_hidden_field, contacts_from, lent_in
from fairrmab.dashboard.people import typed_ids
from fairrmab.dashboard.standings import verdict_of
from fairrmab.dashboard.visit import Visit
from fairrmab.deployments.commands.adding import add_to_list
from fairrmab.deployments.commands.change import prefer
from fairrmab.deployments.commands.feedback_file import FeedbackOptions, credit_file
from fairrmab.deployments.commands.ticking import Tick, tick_off
from fairrmab.deployments.log.events import Reported, TakenBack
from fairrmab.deployments.paging import Page
from fairrmab.deployments.reports.call_lists import Contacts, contacts_on_list
from fairrmab.deployments.reports.understanding import slip_warnings
from fairrmab.deployments.standing.standing import Standing
from fairrmab.deployments.state.dates import day_text, parse_day
from fairrmab.engine.floors.ledger import FAILED, REACHED, UNKNOWN
from fairrmab.errors import Forbidden, Invalid, NotFound
from fairrmab.files import sheet
from fairrmab.files.workbook import MEDIA_TYPE as WORKBOOK
from fairrmab.files.writing import attachment, call_list_csv, workbook
from fairrmab.wording.message import Message

LINES_PER_PAGE = 500
LINES_ON_PAPER = 5000
UNTICKED = {"not_reached": FAILED, "reached": REACHED, "open": UNKNOWN}  # by the answer to "What happened?"
_VIEW = ("by_group", "part", "cursor")  # of a link, beside the week
_WEEK = 7  # days
_BYTE_ORDER_MARK = "\ufeff".encode()  # so that Excel reads a CSV file as UTF-8


class ShownPart(NamedTuple):
    number: int
    title: str
    progress: call_list.Progress
    entries: list[Entry]
    on_screen: range  # of their numbers. The others are only printed.


def _view(visit: Visit) -> Form:
    return Form().with_defaults(visit.query)


def _step_on(visit: Visit, day: int) -> int:
    weeks = visit.weeks
    step = bisect_right(range(weeks.count), day, key=weeks.day) - 1
    if step >= 0 and step == weeks.count - 1:
        ends = weeks.day_expected(weeks.count) or weeks.day(step) + max(visit.standing.progress.usual_days, _WEEK)
        step = step if day < ends else -1
    if step < 0:
        raise NotFound(Message("form_no_list_then", day=day))
    return step


def step_asked(visit: Visit) -> int:
    """By a day in it, or by its number from 1. Otherwise it is the latest."""
    view = _view(visit)
    if view["on"]:
        return _step_on(visit, parse_day(view["on"], "on"))
    number = view.place("week")
    if number is None:
        number = visit.weeks.latest_list + 1
    if not 1 <= number <= visit.weeks.count:
        raise NotFound(Message("form_no_such_week"))
    return number - 1


def _download(visit: Visit, step: int, parts: list[Part], contacts: Contacts) -> Response:
    """It is made in memory, since names and phone numbers must not touch a disk."""
    weeks = visit.weeks
    table = call_list.as_a_table(visit.standing, weeks[step], weeks.ticks(step), parts, contacts)
    name = f"list-{day_text(weeks.day(step))}"
    if len(parts) == 1 and parts[0].title:
        name += f"-{parts[0].title}"
    if _view(visit)["format"] == "csv":
        content = _BYTE_ORDER_MARK + call_list_csv(table)
        return Response(content, headers=attachment(visit.deployment, f"{name}.csv"), media_type="text/csv")
    content = workbook(table, "List", in_memory=True)
    return Response(content, headers=attachment(visit.deployment, f"{name}.xlsx"), media_type=WORKBOOK)


def _parts_asked(visit: Visit, step: int) -> dict[int, Part]:
    """By their numbers: all, or the one that the link asks for."""
    view = _view(visit)
    week, ticks = visit.weeks[step], visit.weeks.ticks(step)
    if view["by_group"]:
        parts = call_list.parts_by_group(visit.standing, week, ticks)
    else:
        parts = call_list.parts_by_caller(week, ticks)
    only = view.place("part")
    return {number: part for number, part in enumerate(parts, 1) if not only or number == only}


def _shown_parts(visit: Visit, step: int, parts: dict[int, Part], contacts: Contacts, span: range) -> list[ShownPart]:
    """`span` counts lines through all the parts. A list that is too long to print whole has only those."""
    standing, week = visit.standing, visit.weeks[step]
    is_printed_whole = sum(len(part.arms) for part in parts.values()) <= LINES_ON_PAPER
    shown = []
    lines_before = 0
    for number, part in parts.items():
        places = range(len(part.arms))[max(0, span.start - lines_before) : max(0, span.stop - lines_before)]
        lines_before += len(part.arms)
        if is_printed_whole:
            entries = list(call_list.entries(standing, week, part.arms, contacts))
        elif places:
            entries = list(call_list.entries(standing, week, part.arms[: places.stop], contacts))[places.start :]
        else:
            continue
        progress = call_list.progress_of(standing, week, visit.weeks.ticks(step), part.arms)
        on_screen = range(places.start + 1, places.stop + 1)
        shown += [ShownPart(number, part.title, progress, entries, on_screen)] if entries else []
    return shown


def list_page(visit: Visit, step: int, lent: Contacts, unnamed: list[str] | None = None) -> Response:
    """`unnamed` are those on the list for whom the file that `lent` came from had no row."""
    standing, view, week = visit.standing, _view(visit), visit.weeks[step]
    parts = _parts_asked(visit, step)
    arms = np.concatenate([np.arange(0), *(part.arms for part in parts.values())])
    contacts = lent.beside(contacts_on_list(visit.registry, standing, step, arms))
    if view["format"] and not visit.error:
        return _download(visit, step, list(parts.values()), contacts)
    span, next_cursor = Page(LINES_PER_PAGE, view["cursor"] or None).span(len(arms))
    ticks = visit.weeks.ticks(step)
    is_gone = set(np.flatnonzero(standing.has_left).tolist())
    return visit.render(
        "week.html",
        form=tick_boxes.filled_in(visit, ticks, arms[span.start : span.stop].tolist()),
        view={"week": step + 1} | {name: view[name] for name in _VIEW},
        verdict=verdict_of(visit.words, standing.summary, standing),
        settings=standing.settings,
        row=week.row,
        n_weeks=visit.weeks.count,
        is_latest=step >= visit.weeks.latest_list,
        can_take_back=step == visit.weeks.latest_list == visit.weeks.next_step - 1,
        off_rhythm=slip_warnings(week.decided),
        n_listed=len(week.row.allocation.activate),
        n_reserves=0 if week.decided.reserves is None else len(week.decided.reserves),
        n_added=len(week.added),
        n_reached=int((ticks.reached == REACHED).sum()),
        n_unticked=len(visit.weeks.unticked(step)),
        why_short=call_list.why_short(standing, week),
        outcomes=ticks.reached,
        has_callers=week.decided.callers is not None,
        lists=_shown_parts(visit, step, parts, contacts, span),
        asked=call_list.asked_of_callers(standing),
        contacts=contacts,
        lent=as_hidden_field(
            lent._replace(by_arm={arm: own for arm, own in lent.by_arm.items() if arm not in is_gone})
        ),
        unnamed=unnamed,
        span=span,
        n_lines=len(arms),
        is_printed_whole=len(arms) <= LINES_ON_PAPER,
        previous_cursor=str(max(0, span.start - LINES_PER_PAGE)) if span.start else None,
        next_cursor=next_cursor,
    )


def _save(visit: Visit, step: int) -> str | None:
    """What the list's form has changed. Returns what to say of it."""
    reached = visit.weeks.ticks(step).reached
    off_the_list = [visit.standing.roster.positions[name] for name in typed_ids(visit, "also")]
    changed = tick_boxes.changed_ticks(visit)
    changed += [Tick(arm, "reached", shown=reached[arm], chosen=REACHED) for arm in off_the_list]
    added = typed_ids(visit, "added")
    if not (changed or added or visit.form["then"] == "save"):
        return None
    if not visit.visitor.can_write:
        raise Forbidden(Message("form_read_only"))
    with visit.unless_since(TakenBack, step=step):
        if added:
            visit.do(add_to_list, step, added)
        is_complete = visit.do(tick_off, step, changed)
    if added:
        return "listed"
    return "confirmed" if is_complete else "ticked"


def week_page(visit: Visit) -> Response:
    if visit.weeks.latest_list < 0 and not _view(visit)["week"]:
        return visit.render("no_list.html", n_people=int(visit.standing.setup.on_roster.sum()))
    step = step_asked(visit)
    lent = lent_in(visit.form["lent"])
    with visit.showing_refusals():
        if visit.form.fields:
            query = {name: visit.query.get(name, "") for name in ("week", "format", *_VIEW)}
            query["done"] = _save(visit, step) or ""
            if lent.titles or query["format"]:  # A redirect would lose the names.
                return list_page(visit.reloaded(**query), step, lent)
            return visit.go_to(**query)
    return list_page(visit, step, lent)


def names_page(visit: Visit) -> Response:
    step = step_asked(visit)
    with visit.showing_refusals():
        _save(visit, step)
    if visit.error:
        return list_page(visit, step, Contacts())
    standing = visit.standing
    view = {name: visit.query.get(name, "") for name in _VIEW} | {"week": str(step + 1)}
    kind = replace(sheet.sheet_kind(standing.terms), titles={"id": sheet.TITLES["id"]})
    choices = Choices.of(visit.form, kind, ["id"], standing.mappings)
    keep = choices.kept(standing.preferences.get("kept", ()))
    with visit.showing_refusals():
        id_title = choices.ids.title
        lent, unnamed = contacts_from(visit, choices, keep, visit.weeks[step].listed())
        if not lent.by_arm:
            raise Invalid(Message("nobody_named", title=id_title))
        if visit.form["then"] == "confirm" and choices.is_reviewed:
            if visit.visitor.can_write:
                visit.do(prefer, {"kept": keep})
            return list_page(visit.reloaded(**view), step, lent, unnamed)
    return visit.render("names.html", choices=choices, keep=keep, mark="", view=view)


def _outcomes_choices(form: Form, standing: Standing) -> Choices:
    fields = ["id", "activated"]
    if len(standing.settings.states) > 1:
        fields.append("observed")
    if standing.settings.rules.state_rewards is None:
        fields.append("reward")
    return Choices.of(form, sheet.outcomes_kind(standing.terms), fields, standing.mappings)


def outcomes_page(visit: Visit) -> Response:
    form = visit.form
    step = step_asked(visit)
    choices = _outcomes_choices(form, visit.standing)
    row = visit.weeks[step].row
    receipt = None
    doubts = []
    with visit.showing_refusals():
        options = FeedbackOptions(
            step=step,
            correct=bool(form["over_ticks"]),
            unlisted="failed" if form["unlisted"] == "failed" else None,
            dry_run=True,
            skip_unknown_arms=bool(form["skip_unknown"]),
        )
        receipt = visit.do(credit_file, choices.upload, options)
        doubts = doubts_of(receipt["warnings"])
        if choices.is_confirmed() and are_answered(doubts, form):
            # A file adds to what others have reported meanwhile. It replaces only what this page could show.
            outdated_by = (TakenBack, Reported) if options.correct else (TakenBack,)
            with visit.unless_since(*outdated_by, step=step):
                visit.do(credit_file, choices.upload, options._replace(dry_run=False))
            return visit.go_to(week=step + 1, done="ticked" if visit.reloaded().weeks.unticked(step) else "confirmed")
    return visit.render("outcomes.html", choices=choices, receipt=receipt, doubts=doubts, row=row, mark=choices.mark())
