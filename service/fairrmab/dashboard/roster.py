"""What would a roster file change? This page shows it, and updates the roster once that is confirmed."""

from dataclasses import replace

import numpy as np
from starlette.responses import Response

from fairrmab.dashboard.boxes import storable_text
from fairrmab.dashboard.choosing import Choices, doubts_of
from fairrmab.dashboard.groups import groups_of, set_groups
from fairrmab.dashboard.names import arms_by_row
from fairrmab.dashboard.usual_promise import fields_for_newcomers, usual_promise_in_words
from fairrmab.dashboard.visit import Visit
from fairrmab.deployments.commands.enrol import RosterOptions, import_roster
from fairrmab.deployments.log.events import Changed, Dated, Enrolled, Erased, Retired
from fairrmab.deployments.state.deployment import CONTACT_TITLES
from fairrmab.files import roster
from fairrmab.limits import MAX_ARMS
from fairrmab.wording.changes import moves_on_a_page
from fairrmab.wording.message import Message

ROSTER_FIELDS = ("id", "group", "class", "retired", "min_share")
MOST_GROUPS_OFFERED = 100
MOST_LEAVERS_OFFERED = 500


def titles_option(titles: list[str]) -> str:
    """The option parts titles by commas, and finds a column without its punctuation."""
    return ",".join(title.replace(",", " ") for title in titles)


def _unknown_groups(message: Message) -> list[str]:
    """Those that a refusal names, in any of its parts."""
    if message.code == "unknown_groups":
        return list(message.facts["names"])
    parts = [part for part in message.facts.get("parts", ()) if isinstance(part, Message)]
    return [name for part in parts for name in _unknown_groups(part)]


def _add_groups(visit: Visit) -> None:
    with visit.showing_refusals(), visit.unless_since(Changed):
        new = [{"id": storable_text(name)} for name in visit.form.all("new_group")]
        set_groups(visit, groups_of(visit) + new)


def _leavers_in(visit: Visit, choices: Choices) -> dict[str, str | None]:
    """Those in the file who were taken off the roster and could come back, each with the reason."""
    standing = visit.standing
    arms = np.unique(arms_by_row(visit, choices.ids))
    arms = np.setdiff1d(arms[arms >= 0], [*standing.roster.erased, *standing.timeline.duplicates]).astype(np.int64)
    arms = arms[~standing.setup.on_roster[arms]][:MOST_LEAVERS_OFFERED]
    return {standing.roster.ids[arm]: standing.timeline.reasons.get(arm) for arm in arms.tolist()}


def roster_page(visit: Visit) -> Response:
    form = visit.form
    if form["then"] == "add_groups":
        _add_groups(visit)
        visit = replace(visit.reloaded(), form=form, error=visit.error)
    standing = visit.standing
    has_groups = any(standing.roster.labels["group"])
    kind = roster.roster_kind(standing.roster.positions, has_groups, standing.timeline.calendar is not None)
    choices = Choices.of(form, kind, ROSTER_FIELDS, standing.mappings)
    features = choices.ticked("features", at_first=standing.roster.features.table)
    contact = choices.ticked("contact", at_first=standing.preferences.get(CONTACT_TITLES) or ())
    receipt = None
    back = form.all("back")
    leavers = {}
    with visit.showing_refusals():
        leavers = _leavers_in(visit, choices)
        options = RosterOptions(
            dry_run=True,
            resume=frozenset(back),
            retire_up_to=MAX_ARMS if form["many_left"] else 0,
            features=titles_option(features),
            contact=titles_option(contact),
            absent="retire" if form["absent"] else "keep",
            promise=fields_for_newcomers(standing.setup),
        )
        receipt = visit.do(import_roster, choices.upload, options)
        if choices.is_confirmed(features, contact, form["absent"], back):
            with visit.unless_since(Changed, Enrolled, Retired, Erased, Dated):
                visit.do(import_roster, choices.upload, options._replace(dry_run=False))
            return visit.go_to(page="people", done="roster")
    new_groups = _unknown_groups(visit.error.message) if visit.error else []
    return visit.render(
        "roster.html",
        choices=choices,
        receipt=receipt,
        doubts=doubts_of(receipt["warnings"]) if receipt else [],
        features=features,
        contact=contact,
        updates={name: moves_on_a_page(visit.words, moves) for name, moves in receipt["updated_arms"].items()}
        if receipt
        else {},
        mark=choices.mark(features, contact, form["absent"], back),
        leavers=leavers,
        new_groups=new_groups[:MOST_GROUPS_OFFERED],
        usual=usual_promise_in_words(standing.setup, visit.words),
    )
