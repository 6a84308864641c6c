"""A week's list: showing it, ticking it off, lending it names, and confirming it from a file."""

import math
from bisect import bisect_right
from collections.abc import Iterator

import numpy as np
from starlette.responses import Response

from fairrmab.contract.answers import Notice
from fairrmab.dashboard import call_list
from fairrmab.dashboard.boxes import Form, refuse
from fairrmab.dashboard.call_list import Lent, Part
from fairrmab.dashboard.choosing import Choices, Kind, are_answered, doubts_of
from fairrmab.dashboard.people import typed_ids
from fairrmab.dashboard.standings import verdict_of
from fairrmab.dashboard.visit import Visit
from fairrmab.deployments.commands.change import prefer
from fairrmab.deployments.commands.feedback_file import FeedbackOptions, credit_file, remembered_mappings
from fairrmab.deployments.commands.ticking import Tick, tick_off
from fairrmab.deployments.log.events import Decided, Reported, TakenBack, Ticked
from fairrmab.deployments.log.ticks import NOT_REACHED, NOT_TICKED, REACHED, Ticks
from fairrmab.deployments.paging import Page
from fairrmab.deployments.state.dates import day_in, day_text
from fairrmab.errors import Forbidden, NotFound, Said
from fairrmab.files import outcomes, sheet
from fairrmab.files.cells import read_yes_or_no
from fairrmab.files.columns import Column, trimmed
from fairrmab.files.names import Names
from fairrmab.files.workbook import MEDIA_TYPE as WORKBOOK
from fairrmab.files.writing import attachment, call_list_csv, unguarded, workbook
from fairrmab.wording.words import exact

ROWS_SHOWN = 500
UNTICKED = {"not_reached": NOT_REACHED, "reached": REACHED, "open": NOT_TICKED}


def _asked(visit: Visit) -> Form:
    """A list without names is a link, and one with names a form."""
    return visit.form.over(dict(visit.query))


def _step_asked(visit: Visit) -> int:
    """A link counts weeks from 1."""
    asked, weeks = _asked(visit), visit.weeks
    if asked["on"]:
        return max(1, bisect_right(range(weeks.count), day_in(asked["on"], "on"), key=weeks.day)) - 1
    number = weeks.count if (given := asked.place("week")) is None else given
    if not 0 < number <= weeks.count:
        raise NotFound(Said("", "no_such_week"))
    return number - 1


def _cells(ticks: Ticks, arm: int) -> dict[str, str]:
    """As its controls hold them."""
    result = "" if np.isnan(ticks.rewards[arm]) else exact(ticks.rewards[arm])
    return {"reached": str(ticks.reached[arm]), "state": str(max(-1, ticks.states[arm])), "result": result}


def _changed(visit: Visit) -> Iterator[Tick]:
    form, roster, n_states = visit.form, visit.standing.roster, len(visit.standing.settings.states)
    for row in form.all("row"):
        try:
            arm, *shown = row.split(" ")
            name, reached, state, result = roster.ids[int(arm)], int(shown[0]), int(shown[1]), float(shown[2] or "nan")
            now = [int(form[f"{box}.{arm}"] or was) for box, was in (("reached", reached), ("state", state))]
        except (ValueError, IndexError):
            refuse("form_expired")
        if int(arm) < 0 or now[0] not in UNTICKED.values() or not -1 <= now[1] < n_states:
            refuse("form_expired")
        if now[0] != reached:
            yield Tick(int(arm), "reached", reached, now[0])
        if now[1] != state:
            yield Tick(int(arm), "states", state, now[1])
        if f"result.{arm}" in form and form[f"result.{arm}"] != shown[2]:
            typed = form.number(f"result.{arm}", name)
            yield Tick(int(arm), "rewards", result, math.nan if typed is None else typed)


def _save_ticks(visit: Visit, step: int) -> str:
    if not visit.visitor.can_write:
        raise Forbidden(Said("", "read_only"))
    ticks, positions = visit.weeks.ticks(step), visit.standing.roster.positions
    beside = (positions[name] for name in typed_ids(visit, "also"))
    changed = [*_changed(visit), *(Tick(arm, "reached", ticks.reached[arm], REACHED) for arm in beside)]
    with visit.unless_since(TakenBack, step=step):
        return "confirmed" if visit.do(tick_off, step, changed) else "ticked"


def _file(visit: Visit, step: int, parts: list[Part], lent: Lent) -> Response:
    """It is made in memory, since the columns that were lent must not touch a disk."""
    weeks, is_csv = visit.weeks, _asked(visit)["format"] == "csv"
    rows = call_list.as_a_table(visit.standing, weeks[step].decided, weeks.ticks(step), parts, lent)
    content = "\ufeff".encode() + call_list_csv(rows) if is_csv else workbook(rows, "List", in_memory=True)
    name = f"list-{day_text(weeks.day(step))}.{'csv' if is_csv else 'xlsx'}"
    return Response(content, 200, attachment(visit.deployment, name), "text/csv" if is_csv else WORKBOOK)


def _typed_over(visit: Visit, ticks: Ticks, arms: list[int]) -> Form:
    """The controls' values. Those that a refused form had changed are kept, unless someone else changed them too."""
    values, typed = {}, {} if visit.is_outdated else {row.split(" ")[0]: row for row in visit.form.all("row")}
    for arm in arms:
        cells = _cells(ticks, arm)
        values[f"row.{arm}"] = " ".join([str(arm), *cells.values()])
        for (box, now), was in zip(cells.items(), [*typed.get(str(arm), "").split(" ")[1:], *[None] * 3], strict=False):
            name = f"{box}.{arm}"
            values[name] = visit.form[name] if was == now and name in visit.form else now
    return Form({name: [value] for name, value in values.items()} | {"also": visit.form.all("also") or [""]})


def list_page(visit: Visit, step: int, lent: Lent, unnamed: list[str] | None = None) -> Response:
    standing, asked, ticks, found, callers = (
        visit.standing,
        _asked(visit),
        visit.weeks.ticks(step),
        visit.weeks[step],
        1,
    )
    with visit.trying():
        callers = asked.whole("callers") or 1
    parts = call_list.parts_of(standing, found.decided, ticks, callers, bool(asked["by_group"]))
    if own := asked.place("part"):
        parts = parts[own - 1 : own]
    if asked["format"] and not visit.error:
        return _file(visit, step, parts, lent)
    span, next_cursor = Page(ROWS_SHOWN, asked["cursor"] or None).span(sum(len(part.arms) for part in parts))
    shown, start = [], 0
    for number, part in enumerate(parts, own or 1):
        first, start = max(0, span.start - start), start + len(part.arms)
        arms = part.arms[first : max(0, span.stop - start + len(part.arms))]
        if rows := list(call_list.entries(standing, found.decided, arms, lent, first)):
            shown.append((number, part.title, rows))
    listed = found.row.allocation.activate
    return visit.render(
        "week.html",
        form=Form(asked.fields | _typed_over(visit, ticks, [row.arm for *_, rows in shown for row in rows]).fields),
        verdict=verdict_of(visit.words, standing.summary, standing),
        settings=standing.settings,
        row=found.row,
        n_weeks=visit.weeks.count,
        n_listed=len(listed),
        n_reserves=0 if found.decided.reserves is None else len(found.decided.reserves),
        n_reached=int((ticks.reached == REACHED).sum()),
        n_unticked=len(ticks.missing(listed, standing.roster.erased)),
        lists=shown,
        asked=call_list.asked_of_callers(standing),
        lent=lent,
        unnamed=unnamed,
        span=span,
        previous_cursor=str(max(0, span.start - ROWS_SHOWN)) if span.start else None,
        next_cursor=next_cursor,
    )


def week_page(visit: Visit) -> Response:
    if not visit.weeks.count and not _asked(visit)["week"]:
        return visit.render("no_list.html", n_people=visit.standing.summary.n_arms)
    step, lent, asked = _step_asked(visit), Lent.carried(visit.form["lent"]), _asked(visit)
    with visit.trying():
        if visit.form["then"] == "save":
            view = {name: asked[name] for name in ("callers", "by_group", "part", "cursor")} | {"week": str(step + 1)}
            view["done"] = _save_ticks(visit, step)
            return list_page(visit.anew(**view), step, lent) if lent.titles else visit.go_to(**view)
    return list_page(visit, step, lent)


def _arms_in(visit: Visit, ids: Column) -> list[int]:
    """By row, with −1 for a stranger. A spreadsheet may have dropped an id's zeros."""
    positions = visit.standing.roster.positions
    names = Names(positions)

    def arm_of(cell: str) -> int:
        name = names.name_in(cell[:200])
        return positions[twins[0]] if len(twins := [name] if name in positions else names.lookalikes(name)) == 1 else -1

    return list(np.array([arm_of(cell) for cell in ids.values])[ids.codes].tolist())


def lent_by(visit: Visit, choices: Choices, keep: list[str], decided: Decided) -> tuple[Lent, list[str]]:
    """And who on the list is not in the file."""
    assert choices.preview
    rows, roster = {arm: row for row, arm in enumerate(_arms_in(visit, choices.ids))}, visit.standing.roster
    columns, listed = [choices.preview.columns[title] for title in keep], decided.with_reserves().tolist()
    cells = {arm: [unguarded(trimmed(c.values[c.codes[rows[arm]]])) for c in columns] for arm in listed if arm in rows}
    return Lent(keep, cells), [
        roster.ids[arm] for arm in listed if keep and arm not in rows and arm not in roster.erased
    ]


def names_page(visit: Visit) -> Response:
    standing, step = visit.standing, _step_asked(visit)
    choices = Choices.of(
        visit.form, Kind(sheet.TITLES, ["id"], standing.mappings.get("sheet"), standing.roster.positions)
    )
    keep = choices.kept(standing.preferences.get("kept", ()))
    with visit.trying():
        title = choices.ids.title
        lent, unnamed = lent_by(visit, choices, keep, visit.weeks[step].decided)
        if not lent.cells:
            refuse("nobody_named", title=title)
        if visit.form["then"] == "confirm" and choices.is_reviewed:
            if visit.visitor.can_write:
                visit.do(prefer, {"kept": keep})
            return list_page(visit.anew(), step, lent, unnamed)
    return visit.render("names.html", choices=choices, keep=keep, mark="", number=step + 1)


def against_the_ticks(visit: Visit, step: int, choices: Choices) -> list[Notice]:
    """A warning where a file's word on who was reached would replace another."""
    if not (choices.preview and (title := choices.columns.get("activated"))):
        return []
    meanings = dict(word.chosen.partition(":")[2].rpartition("=")[::2] for word in choices.words if word.title == title)
    column, ticks = choices.preview.columns[title].translated(meanings), visit.weeks.ticks(step).reached
    if not any(map(str.strip, column.values)):
        return []
    arms, said = np.array(_arms_in(visit, choices.ids)), np.zeros(len(ticks), np.int8)
    said[arms[arms >= 0]] = read_yes_or_no(column.of_rows(arms >= 0), False)
    if visit.form["unlisted"] == "advised":
        said[np.setdiff1d(visit.weeks[step].row.allocation.activate, arms)] = REACHED
    differing = np.setdiff1d(np.flatnonzero((ticks != NOT_TICKED) & (ticks != said)), visit.standing.roster.erased)
    names = visit.standing.roster.names(differing.astype(np.int64))
    return [Notice(code="replaces_ticks", detail=Said("", "replaces_ticks", names=names))] * bool(names)


def outcomes_page(visit: Visit) -> Response:
    standing, form, step, receipt, doubts = visit.standing, visit.form, _step_asked(visit), None, []
    fields = ["id", "activated", *["observed"] * (len(standing.settings.states) > 1)]
    fields += ["reward"] * (standing.settings.rules.state_rewards is None)
    known = (remembered_mappings(standing.mappings), standing.roster.positions, standing.settings.states)
    choices = Choices.of(form, Kind(outcomes.TITLES, fields, *known, outcomes.TITLES, standing.mappings.values()))
    with visit.trying():
        row = visit.weeks[step].row
        options = FeedbackOptions(step, row.confirmed, dry_run=True, skip_unknown_arms=bool(form["skip_unknown"]))
        receipt = visit.do(credit_file, choices.upload, options)
        doubts = doubts_of([*receipt["warnings"], *against_the_ticks(visit, step, choices)])
        if choices.is_confirmed() and are_answered(doubts, form):
            options = options._replace(dry_run=False, unlisted="advised" if form["unlisted"] == "advised" else None)
            with visit.unless_since(TakenBack, Ticked, Reported, step=step):
                visit.do(credit_file, choices.upload, options)
            return visit.go_to(week=step + 1, done="ticked" if receipt["activated"] is None else "confirmed")
    return visit.render(
        "outcomes.html", choices=choices, receipt=receipt, doubts=doubts, row=visit.weeks[step].row, mark=choices.mark()
    )
