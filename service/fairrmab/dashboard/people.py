"""Who is on the roster? The People tab lists and searches them, and has a form to add one person."""

from typing import Any, NamedTuple

import numpy as np
from starlette.responses import Response

from fairrmab.dashboard import standings
from fairrmab.dashboard.boxes import Form, storable_text
from fairrmab.dashboard.usual_promise import fields_for_newcomers, usual_promise_in_words
from fairrmab.dashboard.visit import Visit
from fairrmab.deployments.commands.enrol import upsert_arms
from fairrmab.deployments.log.events import Changed
from fairrmab.deployments.paging import Page
from fairrmab.deployments.standing.standing import Standing
from fairrmab.deployments.state.deployment import CONTACT_TITLES
from fairrmab.engine.arrays import Ints, Mask, mask_of
from fairrmab.errors import Invalid
from fairrmab.files.names import Names
from fairrmab.files.personal import looks_personal
from fairrmab.limits import MAX_CONTACT_LENGTH
from fairrmab.wording.message import Message

PEOPLE_PER_PAGE = 25


class PersonInBrief(NamedTuple):
    id: str
    group: str | None
    last_call: standings.LastCall
    due: str
    trouble: str


class Filter(NamedTuple):
    label: str
    arms: Mask


def _id_in(names: Names, text: str) -> str:
    """A known id, or one that could be added."""
    try:
        name = names.id_in(text)
    except ValueError as error:
        raise Invalid(Message("form_unfit_id", reason=error.args[0])) from None
    if name in names.known:
        return name
    if twins := names.lookalikes(name):
        raise Invalid(Message("form_id_lookalike", name=name, twin=twins[0]))
    return storable_text(name)


def typed_ids(visit: Visit, box: str) -> list[str]:
    """Ids of people on the roster, typed with commas or line breaks between. An id may itself hold a comma."""
    names = Names(visit.standing.roster.positions)
    found = []
    for line in visit.form[box].splitlines():
        texts = [line] if line.strip() in names.known else [text for text in line.split(",") if text.strip()]
        for text in texts:
            name = _id_in(names, text)
            if name not in names.known:
                raise Invalid(Message("form_unknown_id", name=name, box=box))
            found.append(name)
    return list(dict.fromkeys(found))


def in_brief(visit: Visit, arms: Ints) -> list[PersonInBrief]:
    standing = visit.standing
    return [
        PersonInBrief(
            id=standing.roster.ids[arm],
            group=standing.roster.labels["group"][standing.setup.columns["group"][arm]],
            last_call=standings.last_call(visit.weeks, arm),
            due=standings.next_due(visit.weeks, arm),
            trouble=standings.trouble(standing, arm),
        )
        for arm in arms.tolist()
    ]


def longest_waiting_first(standing: Standing, among: Mask) -> Ints:
    arms = np.flatnonzero(among)
    return arms[np.argsort(-standing.waited[arms], kind="stable")]


def _is_erased(standing: Standing) -> Mask:
    roster = standing.roster
    return mask_of(np.array(roster.erased, np.int64), len(roster.ids))[: len(standing.enrolled)]


def people_page(visit: Visit) -> Response:
    standing = visit.standing
    erased = _is_erased(standing)
    filters = {
        "": Filter("On the roster", standing.enrolled),
        "overdue": Filter("Overdue", standings.is_overdue(standing)),
        "silent": Filter("Not answering", standing.not_answering),
        "left": Filter("Have left", standing.has_left & ~erased),
    }
    if standing.yet_to_join.any():
        filters["coming"] = Filter("Yet to join", standing.yet_to_join)
    show = visit.query.get("show", "")
    if show not in filters:
        show = ""
    among = filters[show].arms
    search = visit.query.get("search", "").strip()
    if search:
        searched = among if show else ~erased  # Without a filter, a search also finds those who have left.
        among = searched & standing.matching(search)
    arms = longest_waiting_first(standing, among) if show in ("overdue", "silent") else np.flatnonzero(among)
    span, next_cursor = Page(PEOPLE_PER_PAGE, visit.query.get("cursor")).span(len(arms))
    return visit.render(
        "people.html",
        filters={name: (label, int(mask.sum())) for name, (label, mask) in filters.items()},
        show=show,
        search=search,
        found=in_brief(visit, arms[span.start : span.stop]),
        has_groups=bool(standing.settings.rules.groups),
        n_found=len(arms),
        span=span,
        previous_cursor=str(max(0, span.start - PEOPLE_PER_PAGE)) if span.start else None,
        next_cursor=next_cursor,
    )


def _label_in(form: Form, box: str, standing: Standing) -> str | None:
    """A group or class that exists is taken as it is, since tidying its name would make another."""
    if form.verbatim(box) in standing.roster.labels[box]:
        return form.verbatim(box) or None
    return storable_text(form[box]) if form[box] else None


def _feature_in(form: Form, box: str, name: str, feature_kind: str) -> float | str | bool | None:
    if not form[box]:
        return None
    if feature_kind == "a number":
        return form.number(box, of=name)
    if feature_kind == "text":
        return storable_text(form[box])
    return form[box] == "yes"


def _features_of(standing: Standing) -> list[tuple[str, str]]:
    """Each one's name and kind. Its box is named for its place here."""
    return [(name, feature_kind) for name, (feature_kind, _) in standing.roster.features.table.items()]


def details_in(form: Form, standing: Standing) -> dict[str, Any]:
    """An arm's fields, as far as the form has boxes for them. An empty box takes one away."""
    arm: dict[str, Any] = {box: _label_in(form, box, standing) for box in ("group", "class") if box in form}
    features = {
        name: _feature_in(form, f"feature.{place}", name, feature_kind)
        for place, (name, feature_kind) in enumerate(_features_of(standing))
        if f"feature.{place}" in form
    }
    if features:
        arm["features"] = features
    titles = standing.preferences.get(CONTACT_TITLES) or ()
    boxes = {title: f"contact.{place}" for place, title in enumerate(titles) if f"contact.{place}" in form}
    if any(len(form[box]) > MAX_CONTACT_LENGTH for box in boxes.values()):
        raise Invalid(Message("contact_too_long", most=MAX_CONTACT_LENGTH))
    if boxes:
        arm["contact"] = {title: form[box] for title, box in boxes.items()}
    if "own_every" in form:
        every = form.whole("own_every")
        arm |= {"min_share": 0.0 if every else None, "max_gap": every}  # It takes the place of the usual promise.
    return arm


def details_asked(standing: Standing) -> dict[str, Any]:
    """What a template needs to show the boxes that `details_in` reads."""
    return {
        "groups": [group.id for group in standing.settings.rules.groups],
        "has_classes": len(standing.roster.labels["class"]) > 1,
        "features": _features_of(standing),
        "contact_titles": standing.preferences.get(CONTACT_TITLES) or (),
        "can_promise": not standing.settings.is_published,
    }


def _new_id(visit: Visit) -> str:
    positions = visit.standing.roster.positions
    name = _id_in(Names(positions), visit.form["id"])
    if name in positions:
        if not visit.standing.has_left[positions[name]]:
            raise Invalid(Message("id_known", name=name, box="id"))
        raise Invalid(Message("id_left", name=name, box="id"))
    if looks_personal(name) and not visit.form["personal"]:
        raise Invalid(Message("id_personal", name=name, box="id"))
    return name


def _add(visit: Visit) -> Response:
    name = _new_id(visit)
    given = {field: value for field, value in details_in(visit.form, visit.standing).items() if value is not None}
    arm = fields_for_newcomers(visit.standing.setup) | given
    with visit.unless_since(Changed):
        visit.do(upsert_arms, [{"id": name} | arm], dry_run=False, resume=[name])  # Even an id that was erased.
    return visit.go_to(arm=name, done="added")


def add_page(visit: Visit) -> Response:
    with visit.showing_refusals():
        if visit.form.fields:
            return _add(visit)
    usual = usual_promise_in_words(visit.standing.setup, visit.words)
    return visit.render("add.html", usual=usual, **details_asked(visit.standing))
