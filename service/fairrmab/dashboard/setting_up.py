"""The pages that create a programme, and change its rules."""

from dataclasses import replace
from typing import Any

import numpy as np
from starlette.responses import RedirectResponse, Response

from fairrmab.contract.requests import DeploymentChange, DeploymentSpec
from fairrmab.dashboard import rule_forms
from fairrmab.dashboard.choosing import Choices, Kind
from fairrmab.dashboard.people import ROSTER_LABELS, feature_option
from fairrmab.dashboard.visit import Form, Visit
from fairrmab.dashboard.week import sheet_page
from fairrmab.deployments.commands.change import change_settings
from fairrmab.deployments.commands.create import create
from fairrmab.deployments.commands.delete import delete
from fairrmab.deployments.commands.enrol import give_newcomers, upsert_arms
from fairrmab.errors import Invalid
from fairrmab.files import roster
from fairrmab.files.cells import NOT_A_VALUE
from fairrmab.files.columns import word_in
from fairrmab.files.features import feature_kinds
from fairrmab.files.names import tidied


def _groups_in(choices: Choices) -> list[str]:
    if not (choices.preview and choices.columns["group"]):
        return []
    cells = reversed(choices.preview.columns[choices.columns["group"]].values)
    return [name for word, name in {word_in(cell): tidied(cell) for cell in cells}.items() if word not in NOT_A_VALUE][
        ::-1
    ]


def _settings_in(form: Form) -> dict[str, Any]:
    states = [label.strip() for label in form["states"].split(",") if label.strip()]
    if not form["name"] or not form["budget"] or len(states) < 2:
        raise Invalid("Give the programme a name, the number of calls in a step, and two or more states.")
    worth = {label: place / (len(states) - 1) for place, label in enumerate(states)}
    best = rule_forms.number(form, "best_result") or 1
    aim = {"reward_range": [0, best]} if form["aim"] == "results" else {"state_rewards": worth}
    return (
        {"id": form["name"], "states": states, "episode_length": rule_forms.STEPS_PER_PLAN}
        | aim
        | rule_forms.rules_in(form)
    )


def new_page(visit: Visit) -> Response:
    """Once it is created, its roster serves as the first sheet."""
    form = visit.form
    if not form.fields:
        return visit.render("new.html", choices=None)
    choices, read = Choices.of(form, Kind(roster.TITLES, ROSTER_LABELS | {"group": "Team or area"})), None
    features = choices.ticked("features", ())
    with visit.trying():
        groups, kinds = _groups_in(choices), feature_kinds(feature_option(features), {})
        arms, table = roster.read_roster(choices.upload, {}, {"group": groups}, kinds)
        give_newcomers(arms, promise := rule_forms.promise_in(form), (), table.notes)
        if promise["max_gap"]:  # It was made to everyone, also to those with a share of their own.
            arms = [{"max_gap": promise["max_gap"]} | arm for arm in arms]
        read = {"rows": len(arms), "notes": [note for note in table.notes if note != roster.NO_FLOORS]}
        if form["then"] == "confirm" and choices.is_reviewed:
            fields = _settings_in(form) | {"arms": arms, "groups": [{"id": name} for name in groups] or None}
            with table.naming_rows(arm["id"] for arm in arms):
                create(visit.registry, rule_forms.validated(DeploymentSpec, fields), table.mappings)
            same_file = Form(
                {"sheet": [form["sheet"]], "encoding": [form["encoding"]], "id": [choices.columns["id"]]},
                (choices.name, choices.file.data),
            )
            return sheet_page(replace(visit, deployment=form["name"], form=same_file, query={"done": "created"}))
    return visit.render("new.html", choices=choices, read=read, features=features, mark="")


def _apply(visit: Visit) -> Response:
    form, standing = visit.form, visit.standing
    if form["then"] == "delete":
        if form["name"] != visit.deployment.strip():
            raise Invalid("The name that you typed is not this programme's, so nothing was deleted.")
        delete(visit.registry, visit.deployment)
        return RedirectResponse("./?done=deleted", 303)
    if form["then"] == "promise":
        promise, ids = rule_forms.promise_in(form, standing), standing.roster.names(np.flatnonzero(standing.enrolled))
        visit.do(upsert_arms, [{"id": name} | promise for name in ids], False, resume=False)
    else:
        visit.do(change_settings, rule_forms.validated(DeploymentChange, rule_forms.rules_in(form)))
    return visit.go_to(page="rules", done="saved")


def rules_page(visit: Visit) -> Response:
    present = rule_forms.rules_form(visit.standing)
    with visit.trying():
        if visit.form.fields:
            return _apply(visit)
    form, on_average = Form(present.fields | visit.form.fields), rule_forms.holds_only_on_average(visit.standing)
    return visit.render("rules.html", settings=visit.standing.settings, form=form, on_average=on_average)
