"""The pages for a team: who the callers are, whom each serves, their leave, and the link to their own list."""

import math
from typing import Any, NamedTuple

from starlette.responses import Response

from fairrmab.contract.requests import DeploymentChange
from fairrmab.dashboard.boxes import Form, check_names_differ, storable_text
from fairrmab.dashboard.life import absence_in_words, absences_asked
from fairrmab.dashboard.visit import Visit
from fairrmab.deployments.commands.change import change_settings
from fairrmab.deployments.commands.contacts import forget_contacts
from fairrmab.deployments.commands.keys import callers_keys, make_key, revoke_callers_keys
from fairrmab.deployments.log.events import Changed
from fairrmab.deployments.standing.standing import Standing
from fairrmab.deployments.standing.warnings import no_caller_warnings
from fairrmab.deployments.state.callers import shown_caller
from fairrmab.deployments.state.dates import day_text, parse_near_day
from fairrmab.deployments.state.deployment import CONTACT_TITLES
from fairrmab.errors import Invalid, NotFound
from fairrmab.limits import MAX_ABSENCES, MAX_CALLERS
from fairrmab.wording.changes import serves_in_words
from fairrmab.wording.message import Message

MOST_VALUES_OFFERED = 300  # of one field


class Field(NamedTuple):
    """Something by which a caller can be limited."""

    name: str
    label: str
    values: list[str]


def _callers_of(visit: Visit) -> list[dict[str, Any]]:
    return [shown_caller(caller) for caller in visit.standing.settings.rules.callers]


def _set_callers(visit: Visit, callers: list[dict[str, Any]]) -> None:
    if len(callers) > MAX_CALLERS or any(len(caller.get("away", ())) > MAX_ABSENCES for caller in callers):
        raise Invalid(Message("form_too_many_groups"))
    with visit.unless_since(Changed):
        visit.do(change_settings, DeploymentChange.model_validate({"callers": callers}))


def _add(visit: Visit) -> None:
    """Each newcomer gets an equal part of the calls."""
    callers = _callers_of(visit)
    names = [storable_text(name) for name in visit.form["new"].splitlines() if name.strip()]
    if not names:
        raise Invalid(Message("form_needs_a_caller", box="new"))
    check_names_differ([caller["id"] for caller in callers], names)
    capacity = math.ceil(visit.standing.summary.budget / (len(callers) + len(names)))
    _set_callers(visit, [*callers, *({"id": name, "capacity": capacity} for name in names)])


def _coming_leave(visit: Visit, caller: dict[str, Any]) -> dict[str, str]:
    """By its first day."""
    calendar = visit.weeks.calendar
    first_day = day_text(calendar.first_day(max(0, visit.weeks.next_step - 1))) if calendar else ""
    return {one["from"]: absence_in_words(one) for one in caller["away"] if not one["to"] or one["to"] >= first_day}


def _team_page(visit: Visit) -> Response:
    with visit.showing_refusals():
        if visit.form["then"] == "forget":
            if not visit.form["sure"]:
                raise Invalid(Message("not_sure"))
            visit.do(forget_contacts)
            return visit.go_to(page="callers", done="forgotten")
        if visit.form.fields:
            _add(visit)
            return visit.go_to(page="callers", done="saved")
    standing = visit.standing
    return visit.render(
        "callers.html",
        callers=[
            (caller, serves_in_words(caller["serves"]), ". ".join(_coming_leave(visit, caller).values()))
            for caller in _callers_of(visit)
        ],
        budget=standing.summary.budget,
        places=standing.setup.places,
        left_out=no_caller_warnings(standing.setup, standing.roster.ids.__getitem__),
        contact_titles=standing.preferences.get(CONTACT_TITLES),
        can_have_callers=not standing.settings.is_published,
    )


def _fields_of(standing: Standing, serves: dict[str, list[str]]) -> list[Field]:
    """A value that a caller serves is offered even while nobody has it."""
    roster = standing.roster
    known = {name: values for name, (kind, values) in roster.features.table.items() if kind == "text"}
    known["group"] = [group.id for group in standing.settings.rules.groups]
    known["class"] = roster.labels["class"][1:]
    labels = {"group": "Group", "class": standing.words("Kind of {person}")}
    fields = []
    for name, values in sorted(known.items(), key=lambda item: item[0] not in labels):
        in_use = [value for value in values if value and not value.startswith("erased-")]
        offered = sorted({*serves.get(name, ()), *(in_use if len(in_use) <= MOST_VALUES_OFFERED else ())})
        if offered:
            fields.append(Field(name, labels.get(name, name), offered))
    return fields


def _ticked(form: Form, field: Field) -> list[str]:
    return [value for value in field.values if value in form.all(f"serves.{field.name}")]


def _as_edited(visit: Visit, caller: dict[str, Any]) -> dict[str, Any]:
    """Leave that is over is dropped."""
    form = visit.form
    for box in ("away_from", "away_to"):
        if form[box]:
            parse_near_day(form[box], box)
    return {
        "id": caller["id"],
        "capacity": form.required_number("capacity"),
        "serves": {
            field.name: ticked
            for field in _fields_of(visit.standing, caller["serves"])
            if (ticked := _ticked(form, field))
        },
        "away": absences_asked(form, caller["away"]),
    }


def _act(visit: Visit, caller: dict[str, Any]) -> Response:
    name = caller["id"]
    match visit.form["then"]:
        case "link":
            made = make_key(visit.registry, name, "caller", [visit.deployment])
            return _show_caller(visit, caller, new_link=f"{visit.origin}call#{made.key}")
        case "revoke":
            with visit.registry.database.session() as session:
                revoke_callers_keys(session, visit.deployment, [name])
            return visit.go_to(page="callers", caller=name, done="revoked")
        case "remove":
            _set_callers(visit, [other for other in _callers_of(visit) if other["id"] != name])
        case _:
            edited = _as_edited(visit, caller)
            _set_callers(visit, [edited if other["id"] == name else other for other in _callers_of(visit)])
    return visit.go_to(page="callers", done="saved")


def _show_caller(visit: Visit, caller: dict[str, Any], new_link: str | None = None) -> Response:
    leave = _coming_leave(visit, caller)
    ticked = {f"serves.{field}": values for field, values in caller["serves"].items()} | {"absence": list(leave)}
    is_to_be_mended = visit.error and not visit.is_outdated and "capacity" in visit.form
    with visit.registry.database.session() as session:
        n_links = sum(key.caller == caller["id"] for key in callers_keys(session, visit.deployment))
    return visit.render(
        "caller.html",
        form=visit.form if is_to_be_mended else Form(ticked).with_defaults({"capacity": caller["capacity"]}),
        caller_id=caller["id"],
        fields=_fields_of(visit.standing, caller["serves"]),
        leave=leave,
        has_a_calendar=visit.weeks.calendar is not None,
        n_links=n_links,
        new_link=new_link,
    )


def callers_page(visit: Visit) -> Response:
    if "caller" not in visit.query:
        return _team_page(visit)
    caller = next((one for one in _callers_of(visit) if one["id"] == visit.query["caller"]), None)
    if caller is None:
        raise NotFound(Message("form_no_such_page"))
    with visit.showing_refusals():
        if visit.form.fields:
            return _act(visit, caller)
    return _show_caller(visit, caller)
