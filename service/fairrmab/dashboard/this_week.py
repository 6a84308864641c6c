"""The "This week" tab: who is on a week's list, and who was reached?

The list can be split, downloaded and ticked off. One further page puts names and phone numbers from a file on it, and
another reads from a file who was reached.
"""

from bisect import bisect_right
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from starlette.responses import Response

from fairrmab.dashboard import call_list, tick_boxes
from fairrmab.dashboard.boxes import Form
from fairrmab.dashboard.call_list import Contacts, Entry, Part
from fairrmab.dashboard.choosing import Choices, are_answered, doubts_of
from fairrmab.dashboard.people import typed_ids
from fairrmab.dashboard.standings import verdict_of
from fairrmab.dashboard.visit import Visit
from fairrmab.deployments.commands.change import prefer
from fairrmab.deployments.commands.feedback_file import FeedbackOptions, credit_file
from fairrmab.deployments.commands.ticking import Tick, tick_off
from fairrmab.deployments.log.events import Decided, Reported, TakenBack
from fairrmab.deployments.paging import Page
from fairrmab.deployments.reports.understanding import slip_warnings
from fairrmab.deployments.standing.standing import Standing
from fairrmab.deployments.state.dates import day_text, parse_day
from fairrmab.engine.arrays import Ints
from fairrmab.engine.floors.ledger import FAILED, REACHED, UNKNOWN
from fairrmab.errors import Forbidden, Invalid, NotFound
from fairrmab.files import sheet
from fairrmab.files.columns import Column, trimmed
from fairrmab.files.names import Names
from fairrmab.files.workbook import MEDIA_TYPE as WORKBOOK
from fairrmab.files.writing import attachment, call_list_csv, unguarded, workbook
from fairrmab.limits import MAX_NAME_LENGTH
from fairrmab.wording.message import Message

LINES_PER_PAGE = 500
UNTICKED = {"not_reached": FAILED, "reached": REACHED, "open": UNKNOWN}  # by the answer to "What happened?"
_NOT_ON_THE_ROSTER = -1
_BYTE_ORDER_MARK = "\ufeff".encode()  # so that Excel reads a CSV file as UTF-8


class ShownPart(NamedTuple):
    """As much of one caller's list as is on this page."""

    number: int
    title: str
    entries: list[Entry]


def _view(visit: Visit) -> Form:
    """Which week to show, and how. That comes in the link, or in a form where the list carries names."""
    return visit.form.with_defaults(visit.query)


def _step_asked(visit: Visit) -> int:
    """By a day in it, or by its number from 1. Otherwise it is the latest."""
    view = _view(visit)
    weeks = visit.weeks
    if view["on"]:
        n_begun = bisect_right(range(weeks.count), parse_day(view["on"], "on"), key=weeks.day)
        return max(0, n_begun - 1)
    number = view.place("week")
    if number is None:
        number = weeks.latest_list + 1
    if not 1 <= number <= weeks.count:
        raise NotFound(Message("form_no_such_week"))
    return number - 1


def _download(visit: Visit, step: int, parts: list[Part], contacts: Contacts) -> Response:
    """It is made in memory, since names and phone numbers must not touch a disk."""
    weeks = visit.weeks
    table = call_list.as_a_table(visit.standing, weeks[step].decided, weeks.ticks(step), parts, contacts)
    name = f"list-{day_text(weeks.day(step))}"
    if _view(visit)["format"] == "csv":
        content = _BYTE_ORDER_MARK + call_list_csv(table)
        return Response(content, headers=attachment(visit.deployment, f"{name}.csv"), media_type="text/csv")
    content = workbook(table, "List", in_memory=True)
    return Response(content, headers=attachment(visit.deployment, f"{name}.xlsx"), media_type=WORKBOOK)


def _parts_asked(visit: Visit, step: int) -> dict[int, Part]:
    """The callers' lists by their numbers, or the one that the link asks for."""
    view = _view(visit)
    decided = visit.weeks[step].decided
    ticks = visit.weeks.ticks(step)
    callers = 1
    with visit.showing_refusals():
        callers = view.whole("callers") or 1
    if view["by_group"]:
        parts = call_list.parts_by_group(visit.standing, decided, ticks)
    else:
        parts = call_list.parts_by_caller(decided, ticks, callers)
    only = view.place("part")
    return {number: part for number, part in enumerate(parts, 1) if not only or number == only}


def _parts_on_page(visit: Visit, step: int, parts: dict[int, Part], contacts: Contacts, span: range) -> list[ShownPart]:
    """`span` counts lines through all the parts."""
    decided = visit.weeks[step].decided
    shown = []
    lines_before = 0
    for number, part in parts.items():
        start = max(0, span.start - lines_before)
        stop = max(0, span.stop - lines_before)
        entries = list(call_list.entries(visit.standing, decided, part.arms[start:stop], contacts, skipped=start))
        if entries:
            shown.append(ShownPart(number, part.title, entries))
        lines_before += len(part.arms)
    return shown


def list_page(visit: Visit, step: int, contacts: Contacts, unnamed: list[str] | None = None) -> Response:
    """`unnamed` are those on the list for whom the file of contacts had no row."""
    standing = visit.standing
    view = _view(visit)
    parts = _parts_asked(visit, step)
    if view["format"] and not visit.error:
        return _download(visit, step, list(parts.values()), contacts)
    n_lines = sum(len(part.arms) for part in parts.values())
    span, next_cursor = Page(LINES_PER_PAGE, view["cursor"] or None).span(n_lines)
    shown = _parts_on_page(visit, step, parts, contacts, span)
    ticks = visit.weeks.ticks(step)
    controls = tick_boxes.filled_in(visit, ticks, [entry.arm for part in shown for entry in part.entries])
    week = visit.weeks[step]
    listed = week.row.allocation.activate
    return visit.render(
        "week.html",
        form=Form(view.fields | controls.fields),
        verdict=verdict_of(visit.words, standing.summary, standing),
        settings=standing.settings,
        row=week.row,
        n_weeks=visit.weeks.count,
        is_latest=step >= visit.weeks.latest_list,
        can_take_back=step == visit.weeks.latest_list == visit.weeks.next_step - 1,
        off_rhythm=slip_warnings(week.decided),
        n_listed=len(listed),
        n_reserves=0 if week.decided.reserves is None else len(week.decided.reserves),
        n_reached=int((ticks.reached == REACHED).sum()),
        n_unticked=len(visit.weeks.unticked(step)),
        lists=shown,
        asked=call_list.asked_of_callers(standing),
        contacts=contacts,
        unnamed=unnamed,
        span=span,
        previous_cursor=str(max(0, span.start - LINES_PER_PAGE)) if span.start else None,
        next_cursor=next_cursor,
    )


def _save_ticks(visit: Visit, step: int, contacts: Contacts) -> Response:
    if not visit.visitor.can_write:
        raise Forbidden(Message("form_read_only"))
    reached = visit.weeks.ticks(step).reached
    off_the_list = [visit.standing.roster.positions[name] for name in typed_ids(visit, "also")]
    changed = tick_boxes.changed_ticks(visit)
    changed += [Tick(arm, "reached", shown=reached[arm], chosen=REACHED) for arm in off_the_list]
    with visit.unless_since(TakenBack, step=step):
        is_complete = visit.do(tick_off, step, changed)
    view = _view(visit)
    query = {name: view[name] for name in ("callers", "by_group", "part", "cursor")}
    query |= {"week": str(step + 1), "done": "confirmed" if is_complete else "ticked"}
    if contacts.titles:  # A redirect would lose them.
        return list_page(visit.reloaded(**query), step, contacts)
    return visit.go_to(**query)


def week_page(visit: Visit) -> Response:
    if visit.weeks.latest_list < 0 and not _view(visit)["week"]:
        return visit.render("no_list.html", n_people=int(visit.standing.setup.on_roster.sum()))
    step = _step_asked(visit)
    contacts = Contacts.from_hidden_field(visit.form["lent"])
    with visit.showing_refusals():
        if visit.form["then"] == "save":
            return _save_ticks(visit, step, contacts)
    return list_page(visit, step, contacts)


def arms_by_row(visit: Visit, ids: Column) -> Ints:
    """An id may have lost its leading zeros in a spreadsheet, so one that looks like a single known id is that one."""
    positions = visit.standing.roster.positions
    names = Names(positions)

    def arm_of(cell: str) -> int:
        name = names.name_in(cell[:MAX_NAME_LENGTH])
        if name in positions:
            return positions[name]
        twins = names.lookalikes(name)
        return positions[twins[0]] if len(twins) == 1 else _NOT_ON_THE_ROSTER

    return np.array([arm_of(cell) for cell in ids.values], np.int64)[ids.codes]


def contacts_from(visit: Visit, choices: Choices, keep: list[str], decided: Decided) -> tuple[Contacts, list[str]]:
    """The file's columns `keep` for those on the list, and the ids of those for whom it has no row."""
    roster = visit.standing.roster
    row_of = {arm: row for row, arm in enumerate(arms_by_row(visit, choices.ids).tolist())}
    columns = [choices.by_title[title] for title in keep]
    cells = {}
    unnamed = []
    for arm in decided.with_reserves().tolist():
        if arm in row_of:
            cells[arm] = [unguarded(trimmed(column.values[column.codes[row_of[arm]]])) for column in columns]
        elif keep and arm not in roster.erased:
            unnamed.append(roster.ids[arm])
    return Contacts(keep, cells), unnamed


def names_page(visit: Visit) -> Response:
    standing = visit.standing
    step = _step_asked(visit)
    kind = replace(sheet.sheet_kind(standing.terms), titles={"id": sheet.TITLES["id"]})
    choices = Choices.of(visit.form, kind, ["id"], standing.mappings)
    keep = choices.kept(standing.preferences.get("kept", ()))
    with visit.showing_refusals():
        id_title = choices.ids.title
        contacts, unnamed = contacts_from(visit, choices, keep, visit.weeks[step].decided)
        if not contacts.cells:
            raise Invalid(Message("nobody_named", title=id_title))
        if visit.form["then"] == "confirm" and choices.is_reviewed:
            if visit.visitor.can_write:
                visit.do(prefer, {"kept": keep})
            return list_page(visit.reloaded(), step, contacts, unnamed)
    return visit.render("names.html", choices=choices, keep=keep, mark="", number=step + 1)


def _outcomes_choices(form: Form, standing: Standing) -> Choices:
    fields = ["id", "activated"]
    if len(standing.settings.states) > 1:
        fields.append("observed")
    if standing.settings.rules.state_rewards is None:
        fields.append("reward")
    return Choices.of(form, sheet.outcomes_kind(standing.terms), fields, standing.mappings)


def outcomes_page(visit: Visit) -> Response:
    form = visit.form
    step = _step_asked(visit)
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
