"""The pages that set up a programme.

The first takes a roster, the second asks a few questions, and the third says what the answers come to. Nothing is
stored until that is confirmed.
"""

import base64
from typing import Any

from starlette.responses import RedirectResponse, Response

from fairrmab.contract.requests import DeploymentSpec
from fairrmab.dashboard import calendars
from fairrmab.dashboard.boxes import Form, storable_text
from fairrmab.dashboard.choosing import Choices, doubts_of
from fairrmab.dashboard.roster import ROSTER_FIELDS, titles_option
from fairrmab.dashboard.rules import nouns_in, promise_in, rules_in
from fairrmab.dashboard.usual_promise import promises_in_words
from fairrmab.dashboard.visit import Visit, link
from fairrmab.deployments.commands.create import create, founded
from fairrmab.deployments.scope import KEY_IN_USE
from fairrmab.deployments.state.deployment import MADE_IN_THE_BROWSER
from fairrmab.errors import Invalid
from fairrmab.files import roster
from fairrmab.files.cells import NOT_A_VALUE
from fairrmab.files.columns import word_in
from fairrmab.files.features import feature_kinds
from fairrmab.files.writing import csv_lines
from fairrmab.limits import MAX_GROUPS, MAX_NAME_LENGTH, MAX_STATES
from fairrmab.wording.message import Message
from fairrmab.wording.rules import what_calls_allow
from fairrmab.wording.words import USUAL_NOUNS, Words

STEPS_PER_PLAN = 4  # A programme that is run by hand has few steps, and each should teach it something.
IDS_SHOWN = 3
_DEFAULTS = {
    "states": "lapsed, engaged",
    "rest": 0,
    "most_often": 100,
    "tries": 2,
    **calendars.DEFAULTS,
    "best_result": 1,
    **{f"noun.{noun}": noun for noun in USUAL_NOUNS},
}
_OWN_PROMISE_FIELDS = ("min_share", "max_gap", "first_gap")
# The summary sets these fields itself, or has no use for them. It carries all others on.
_NOT_CARRIED_ON = ("token", "seen", "then", "file_name", "file_data", "file", "shown", "answer", "features")


def _groups_in(choices: Choices) -> list[str]:
    """Each in its first spelling."""
    if not choices.columns.get("group"):
        return []
    names: dict[str, str] = {}
    for cell in choices.by_title[choices.columns["group"]].values:
        if word_in(cell) not in NOT_A_VALUE:
            names.setdefault(word_in(cell), storable_text(cell))
    if len(names) > MAX_GROUPS:
        raise Invalid(Message("form_too_many_groups"))
    return list(names.values())


def _name_in(visit: Visit) -> str:
    name = visit.form["name"]
    if not name.strip(".") or "/" in name or len(name) > MAX_NAME_LENGTH or not name.isprintable():
        raise Invalid(Message("form_unfit_name", most=MAX_NAME_LENGTH, box="name"))
    if not KEY_IN_USE.get().sees(name):
        raise Invalid(Message("key_limited", box="name"))
    with visit.registry.journal() as journal:
        # A second press of Create would find the programme that the first one made.
        if visit.form["then"] != "confirm" and journal.head(name):
            raise Invalid(Message("name_taken", name=name, box="name"))
    return name


def _aim_in(form: Form) -> dict[str, Any]:
    """Either results are reported, or the states are worth from 0 to 1 in even steps."""
    states = [storable_text(label) for label in form["states"].split(",") if label.strip()]
    if len(states) > MAX_STATES:
        raise Invalid(Message("form_too_many_states", most=MAX_STATES, box="states"))
    if form["aim"] == "results":
        return {"states": states or 1, "reward_range": [0, form.required_number("best_result")]}
    if len(states) < 2:
        raise Invalid(Message("form_too_few_states", box="states"))
    return {"states": states, "state_rewards": [place / (len(states) - 1) for place in range(len(states))]}


def _settings_in(visit: Visit) -> dict[str, Any]:
    form = visit.form
    settings: dict[str, Any] = {
        "id": _name_in(visit),
        "calendar": calendars.calendar_in(form),
        "episode_length": STEPS_PER_PLAN,
        "budget": form.required_number("budget"),
        **promise_in(form),
        **_aim_in(form),
        **rules_in(form),
    }
    if len(settings.get("state_cuts") or ()) >= MAX_STATES:
        raise Invalid(Message("form_wrong_cuts", needed=len(form["states"].split(",")) - 1))
    return settings


def _carry_typed_ids(form: Form) -> None:
    """As a file, so that they are read and checked as one is."""
    ids = [line.strip() for line in form["ids"].replace(",", "\n").splitlines() if line.strip()]
    if not ids:
        return
    lines = csv_lines([cell] for cell in ("Id", *ids))
    form.fields["file_name"] = ["The ids that you typed"]
    form.fields["file_data"] = [base64.b64encode("".join(lines).encode()).decode()]


def _answers_to_carry_on(form: Form) -> list[tuple[str, str]]:
    return [
        (name, text)
        for name, texts in form.fields.items()
        if name not in _NOT_CARRIED_ON and not name.startswith("column.")
        for text in texts
    ]


def _summarise_or_create(visit: Visit, choices: Choices) -> Response:
    form = visit.form
    features = choices.ticked("features")
    groups = _groups_in(choices)
    arms, table = roster.read_roster(
        choices.upload,
        {},
        {"group": groups},
        feature_kinds(titles_option(features), {}),
        has_a_calendar=True,
        contact=titles_option(choices.ticked("contact")),
    )
    spec = DeploymentSpec.model_validate(
        _settings_in(visit) | {"arms": arms, "groups": [{"id": name} for name in groups] or None}
    )
    with table.naming_rows(arm["id"] for arm in arms):
        if form["then"] == "confirm":
            create(visit.registry, spec, table.mappings, {**nouns_in(form), MADE_IN_THE_BROWSER: True})
            return RedirectResponse(link(deployment=spec.id, page="next", done="created"), 303)
        deployment, _ = founded(spec)
        setup = deployment.setup
    assert deployment.calendar
    return visit.render(
        "new_summary.html",
        choices=choices,
        features=features,
        answers=_answers_to_carry_on(form),
        setup=setup,
        settings=deployment.settings,
        first_ids=deployment.roster.ids[:IDS_SHOWN],
        allowed=what_calls_allow(visit.words, setup.budget, setup.n_enrolled),
        promises=promises_in_words(setup, visit.words),
        stored=[column.title for column in table.columns.values()],
        own_promises=[column.title for name, column in table.columns.items() if name in _OWN_PROMISE_FIELDS],
        notes=table.notes + table.effects,
        doubts=doubts_of(table.notices),
        calendar=calendars.calendar_in_words(visit.words, deployment.calendar),
    )


def _answer_to_the_form(visit: Visit) -> Response:
    form = visit.form
    choices = None
    with visit.showing_refusals():
        if form.file and form["ids"]:
            raise Invalid(Message("file_and_typed_ids", box="ids"))
        _carry_typed_ids(form)
        choices = Choices.of(form, roster.roster_kind(known=()), ROSTER_FIELDS, memory={})
        visit.words = Words.of(nouns_in(form), form["period"] or "week")
        visit.error = choices.error
        if form["then"] in ("check", "confirm"):
            return _summarise_or_create(visit, choices)
    features = choices.ticked("features") if choices else []
    return visit.render(
        "new.html",
        choices=choices,
        features=features,
        contact=choices.ticked("contact") if choices else [],
        form=form.with_defaults(_DEFAULTS),
        mark="",
        periods=calendars.PERIODS,
        zones=calendars.zones(),
    )


def new_page(visit: Visit) -> Response:
    if not visit.form.fields:
        return visit.render("new.html", choices=None)
    answer = _answer_to_the_form(visit)
    # Back shows the answer to a form only if the browser may keep it. These hold nothing but what that browser sent.
    answer.headers["cache-control"] = "private, no-cache"
    return answer
