"""Setting up a programme: its roster, a few questions, and what they come to before anything is created."""

from typing import Any

from starlette.responses import RedirectResponse, Response

from fairrmab.contract.requests import DeploymentSpec
from fairrmab.dashboard.boxes import Form, refuse
from fairrmab.dashboard.choosing import Choices, Kind
from fairrmab.dashboard.roster import ROSTER_FIELDS, feature_option
from fairrmab.dashboard.rules import STEPS_PER_PLAN, fit_text, nouns_in, promise_in, promises_in_words, rules_in
from fairrmab.dashboard.sentences import what_calls_allow
from fairrmab.dashboard.visit import Visit, link
from fairrmab.deployments.commands.create import create, founded
from fairrmab.deployments.scope import KEY_IN_USE
from fairrmab.files import roster
from fairrmab.files.cells import NOT_A_VALUE
from fairrmab.files.columns import word_in
from fairrmab.files.features import feature_kinds
from fairrmab.files.writing import csv_lines
from fairrmab.limits import MAX_GROUPS, MAX_NAME_LENGTH, MAX_STATES
from fairrmab.wording.words import USUAL_NOUNS, Words

_AT_FIRST: dict[str, object] = {"states": "lapsed, engaged", "rest": 0, "most_often": 100, "tries": 2, "best_result": 1}
_AT_FIRST |= {f"noun.{noun}": noun for noun in USUAL_NOUNS}


def _groups_in(choices: Choices) -> list[str]:
    if not (choices.preview and choices.columns["group"]):
        return []
    names: dict[str, str] = {}
    for cell in choices.preview.columns[choices.columns["group"]].values:
        if word_in(cell) not in NOT_A_VALUE:
            names.setdefault(word_in(cell), fit_text(cell))
    if len(names) > MAX_GROUPS:
        refuse("too_large")
    return list(names.values())


def _name_in(visit: Visit) -> str:
    name = visit.form["name"]
    if not name.strip(".") or "/" in name or len(name) > MAX_NAME_LENGTH or not name.isprintable():
        refuse("unfit_name", box="name")
    if not KEY_IN_USE.get().sees(name):
        refuse("key_limited", box="name")
    with visit.registry.journal() as journal:
        if visit.form["then"] != "confirm" and journal.head(name):  # A second press of Create finds its own.
            refuse("name_taken", name=name, box="name")
    return name


def _aim_in(form: Form) -> dict[str, Any]:
    states = [fit_text(label) for label in form["states"].split(",") if label.strip()]
    if len(states) > MAX_STATES:
        refuse("too_many_states", most=MAX_STATES, box="states")
    if form["aim"] == "results":
        return {"states": states or 1, "reward_range": [0, form.needed("best_result")]}
    if len(states) < 2:
        refuse("too_few_states", box="states")
    return {"states": states, "state_rewards": [place / (len(states) - 1) for place in range(len(states))]}


def _typed_roster(form: Form) -> tuple[str, bytes] | None:
    ids = [line.strip() for line in form["ids"].replace(",", "\n").splitlines() if line.strip()]
    return ("The ids that you typed", "".join(csv_lines([name] for name in ("Id", *ids))).encode()) if ids else None


def _checked(visit: Visit, choices: Choices, features: list[str]) -> Response:
    form, groups = visit.form, _groups_in(choices)
    arms, table = roster.read_roster(choices.upload, {}, {"group": groups}, feature_kinds(feature_option(features), {}))
    fields = {"id": _name_in(visit), "episode_length": STEPS_PER_PLAN, "budget": form.needed("budget")}
    fields |= promise_in(form) | _aim_in(form) | rules_in(form)
    if len(fields.get("state_cuts") or ()) >= MAX_STATES:  # type: ignore[arg-type]
        refuse("wrong_cuts", needed=len(form["states"].split(",")) - 1)
    spec = DeploymentSpec.model_validate(fields | {"arms": arms, "groups": [{"id": name} for name in groups] or None})
    with table.naming_rows(arm["id"] for arm in arms):
        if form["then"] == "confirm":
            create(visit.registry, spec, table.mappings, nouns_in(form))
            return RedirectResponse(link(deployment=spec.id, page="next", done="created"), 303)
        setup = (deployment := founded(spec)[0]).setup
    return visit.render(
        "new_summary.html",
        choices=choices,
        setup=setup,
        settings=deployment.settings,
        first_ids=deployment.roster.ids[:3],
        allowed=what_calls_allow(visit.words, setup.budget, setup.n_enrolled),
        promises=promises_in_words(setup, visit.words),
        stored=[column.title for column in table.columns.values()],
        own_promises=[
            column.title for name, column in table.columns.items() if name in ("min_share", "max_gap", "first_gap")
        ],
        notes=table.notes,
    )


def new_page(visit: Visit) -> Response:
    form, choices = visit.form, None
    if not form.fields:
        return visit.render("new.html", choices=None)
    form.file = form.file or _typed_roster(form)
    with visit.trying():
        choices = Choices.of(form, Kind(roster.TITLES, ROSTER_FIELDS, is_stored=True))
        visit.words, visit.error = Words(nouns_in(form)), choices.error
        if form["then"] in ("check", "confirm"):
            return _checked(visit, choices, choices.ticked("features", ()))
    features = choices.ticked("features", ()) if choices else []
    return visit.render("new.html", choices=choices, features=features, form=form.over(_AT_FIRST), mark="")
