"""The roster as a list to search, and adding one person to it."""

from typing import Any

import numpy as np
from starlette.responses import Response

from fairrmab.dashboard import standings
from fairrmab.dashboard.boxes import refuse
from fairrmab.dashboard.presets import looks_personal
from fairrmab.dashboard.rules import fit_text, for_newcomers, promises_of
from fairrmab.dashboard.visit import Visit
from fairrmab.deployments.commands.enrol import upsert_arms
from fairrmab.deployments.log.events import Changed
from fairrmab.deployments.paging import Page
from fairrmab.deployments.reports.report import promise_in_words
from fairrmab.deployments.standing.standing import Standing
from fairrmab.engine.arrays import Ints, Mask, mask_of
from fairrmab.files.names import Names

ROWS_PER_PAGE = 25


def _id_in(names: Names, text: str) -> str:
    try:
        name = names.id_in(text)
    except ValueError as error:
        refuse("unfit_id", reason=error.args[0])
    if name not in names.known and (twins := names.lookalikes(name)):
        refuse("id_lookalike", name=name, twin=twins[0])
    return name if name in names.known else fit_text(name)


def typed_ids(visit: Visit, box: str) -> list[str]:
    """Of people on the roster, with commas or line breaks between. An id may itself hold a comma."""
    names, found = Names(visit.standing.roster.positions), []
    for line in visit.form[box].splitlines():
        for text in [line] if line.strip() in names.known else filter(str.strip, line.split(",")):
            if (name := _id_in(names, text)) not in names.known:
                refuse("unknown_id", name=name, box=box)
            found.append(name)
    return list(dict.fromkeys(found))


def rows_for(visit: Visit, arms: Ints) -> list[dict[str, Any]]:
    standing, roster = visit.standing, visit.standing.roster
    return [
        {
            "id": roster.ids[arm],
            "group": roster.labels["group"][standing.setup.columns["group"][arm]],
            "last": standings.last_call(visit.weeks, arm),
            "due": standings.next_due(visit.weeks, arm),
            "trouble": standings.trouble(standing, arm),
        }
        for arm in arms.tolist()
    ]


def longest_waiting_first(standing: Standing, among: Mask) -> Ints:
    arms = among.nonzero()[0]
    return arms[(-standing.waited[arms]).argsort(kind="stable")]


def people_page(visit: Visit) -> Response:
    standing, search = visit.standing, visit.query.get("search", "").strip()
    erased = mask_of(np.array(standing.roster.erased, np.int64), len(standing.roster.ids))[: len(standing.enrolled)]
    filters = {
        "": ("On the roster", standing.enrolled),
        "overdue": ("Overdue", standings.is_overdue(standing)),
        "silent": ("Not answering", standings.is_not_answering(standing)),
        "left": ("Have left", ~standing.enrolled & ~erased),
    }
    show = visit.query.get("show", "") if visit.query.get("show") in filters else ""
    among = ~erased if search and not show else filters[show][1]
    among = among & standing.matching(search) if search else among
    arms = longest_waiting_first(standing, among) if show in ("overdue", "silent") else among.nonzero()[0]
    span, next_cursor = Page(ROWS_PER_PAGE, visit.query.get("cursor")).span(len(arms))
    return visit.render(
        "people.html",
        filters={name: (label, int(mask.sum())) for name, (label, mask) in filters.items()},
        show=show,
        search=search,
        rows=rows_for(visit, arms[span.start : span.stop]),
        has_groups=bool(standing.settings.rules.groups),
        n_found=len(arms),
        span=span,
        previous_cursor=str(max(0, span.start - ROWS_PER_PAGE)) if span.start else None,
        next_cursor=next_cursor,
    )


def details_in(visit: Visit) -> dict[str, Any]:
    """An arm's labels and features, as far as the form has them. An empty box takes one away."""
    form, roster = visit.form, visit.standing.roster
    arm: dict[str, Any] = {}
    for name in filter(form.__contains__, ("group", "class")):
        arm[name] = (
            form.fields[name][-1]
            if form.fields[name][-1] in roster.labels[name]
            else form[name] and fit_text(form[name])
        )
        arm[name] = arm[name] or None
    for place, (name, (kind, _)) in enumerate(roster.features.table.items()):
        if (box := f"feature.{place}") in form:
            text = form[box]
            value = (
                form.number(box, name)
                if kind == "a number"
                else text and fit_text(text)
                if kind == "text"
                else text == "yes"
            )
            arm.setdefault("features", {})[name] = value if text else None
    if "own_every" in form:
        every = form.whole("own_every")
        arm |= {"min_share": 0.0 if every else None, "max_gap": every}  # It takes the place of the usual promise.
    return arm


def details_asked(standing: Standing) -> dict[str, Any]:
    return {
        "groups": [group.id for group in standing.settings.rules.groups],
        "has_kinds": len(standing.roster.labels["class"]) > 1,
        "features": [(name, kind) for name, (kind, _) in standing.roster.features.table.items()],
        "can_promise": not standing.settings.is_published,
    }


def _add(visit: Visit) -> Response:
    standing, positions = visit.standing, visit.standing.roster.positions
    if (name := _id_in(Names(positions), visit.form["id"])) in positions:
        refuse("id_known" if standing.enrolled[positions[name]] else "id_left", name=name, box="id")
    if looks_personal(name) and not visit.form["personal"]:
        refuse("id_personal", name=name, box="id")
    given = {field: value for field, value in details_in(visit).items() if value is not None}
    arm = for_newcomers(standing.setup) | given
    with visit.unless_since(Changed):
        visit.do(upsert_arms, [{"id": name} | arm], False, resume=False)
    return visit.go_to(arm=name, done="added")


def add_page(visit: Visit) -> Response:
    with visit.trying():
        if visit.form.fields:
            return _add(visit)
    setup = visit.standing.setup
    usual = promise_in_words(visit.words, *promises_of(setup)[0][1:], setup.rules.grace)
    return visit.render("add.html", usual=usual, **details_asked(visit.standing))
