"""The rules as a form asks for them, and the pages that change them and the groups."""

from typing import Any

import numpy as np
from starlette.responses import RedirectResponse, Response

from fairrmab.contract.requests import DeploymentChange
from fairrmab.dashboard.boxes import Form, refuse
from fairrmab.dashboard.sentences import what_calls_allow
from fairrmab.dashboard.visit import Visit
from fairrmab.deployments.commands.change import Beside, change_settings
from fairrmab.deployments.commands.delete import delete
from fairrmab.deployments.log.events import Changed, Enrolled
from fairrmab.deployments.reports.report import first_gap_in_words, promise_in_words
from fairrmab.deployments.standing.standing import Standing
from fairrmab.deployments.state.settings import shown_rules
from fairrmab.engine.floors.limits import NEVER
from fairrmab.engine.setup import Setup
from fairrmab.files.names import tidied
from fairrmab.limits import MAX_GROUPS, MAX_NAME_LENGTH
from fairrmab.wording.words import USUAL_NOUNS, Words, exact

STEPS_PER_PLAN = 4  # A programme that is run by hand has few steps, and each should teach it something.
PROMISES_SHOWN = 5
# Kinds of promise that the form can keep, but not make.
_AS_IT_STANDS = {
    "own": "Each keeps their own",
    "both": "At least that often, with the average until the {weeks} change",
}


def fit_text(text: str) -> str:
    if not (text := tidied(text)) or len(text) > MAX_NAME_LENGTH or "\0" in text:
        refuse("unfit_text", text=text)
    return text


def promises_of(setup: Setup) -> list[tuple[int, float, int]]:
    """How many have each floor and gap, the commonest first. An empty roster has the deployment's own."""
    return sorted(setup.promises, reverse=True) or [(0, setup.rules.min_share, setup.rules.max_gap or NEVER)]


def promises_in_words(setup: Setup, words: Words) -> list[str]:
    found, lines = promises_of(setup), []
    for count, share, gap in found[:PROMISES_SHOWN]:
        who = "Everyone" if len(found) == 1 else words.count(count, "person")
        lines.append(f"{who}: {promise_in_words(words, share, gap, setup.rules.grace)}")
    others = sum(count for count, *_ in found[PROMISES_SHOWN:])
    if others:
        lines.append(words("{n:person} more: promises of their own.", n=others))
    if setup.rules.first_gap:
        lines.append(f"Newcomers: {first_gap_in_words(words, setup.rules.first_gap)}")
    return lines


def for_newcomers(setup: Setup) -> dict[str, Any]:
    """The fields that give one the commonest promise, where the deployment's own would not."""
    _, share, gap = promises_of(setup)[0]
    if (share, gap) == (setup.rules.min_share, setup.rules.max_gap or NEVER):
        return {}
    return {"min_share": share, "max_gap": gap} if gap < NEVER else {"min_share": share}


def promise_in(form: Form) -> dict[str, Any]:
    """At least once in so many weeks is a gap, and once on average a floor."""
    if form["promise"] == "none":
        return {"min_share": 0.0, "max_gap": None}
    if (every := form.number("every")) is None:
        refuse("every_empty", box="every")
    if form["promise"] == "average":
        return {"min_share": 1 / every, "max_gap": None}
    if every % 1:
        refuse("every_not_whole", box="every")
    return {"min_share": 0.0, "max_gap": every}


def nouns_in(form: Form) -> dict[str, Any]:
    own = {noun: fit_text(form[f"noun.{noun}"] or noun) for noun in USUAL_NOUNS}
    return {"nouns": None if own == USUAL_NOUNS else own}


def rules_in(form: Form) -> dict[str, Any]:
    """Those that the form asks about, apart from the promise."""
    readers = {
        "budget": ("budget", lambda: form.needed("budget")),
        "first": ("first_gap", lambda: form.whole("first")),
        "rest": ("min_gap", lambda: (form.number("rest") or 0) + 1),
        "most_often": ("max_share", lambda: round(form.needed("most_often") / 100, 15)),
        "tries": ("retries", lambda: form.needed("tries")),
        "late": ("grace", lambda: form.needed("late")),
        "fading": ("half_life", lambda: form.number("fading")),
        "spend": ("spend", lambda: "useful" if form["spend"] == "useful" else "all"),
        "cuts": ("state_cuts", lambda: form.numbers("cuts") or None),
    }
    return {name: read() for box, (name, read) in readers.items() if box in form}  # type: ignore[no-untyped-call]


def _present(standing: Standing) -> Form:
    rules, ((_, share, gap), *others) = standing.settings.rules, promises_of(standing.setup)
    if others:
        kind, every = "own", None
    elif gap < NEVER:
        kind, every = "both" if share else "gap", float(gap)
    else:
        kind, every = ("average", round(1 / share, 2)) if share else ("none", None)
    values = {
        "budget": standing.summary.budget,
        "promise": kind,
        "every": every,
        "first": rules.first_gap,
        "rest": rules.min_gap - 1,
        "most_often": round(100.0 * rules.max_share, 13),
        "tries": rules.retries,
        "late": rules.grace,
        "fading": rules.half_life,
        "spend": rules.spend,
        "cuts": " ".join(map(exact, rules.state_cuts or ())),
    }
    return Form().over(values | {f"noun.{noun}": own for noun, own in standing.words.own.items()})


def _typed(form: Form) -> dict[str, list[str]]:
    """What differs from what the page showed."""
    return {name: texts for name, texts in form.fields.items() if form[name] != form[f"was.{name}"]}


def _save(visit: Visit, present: Form) -> Response:
    form = visit.form
    with visit.unless_since(Changed, Enrolled):
        if form["then"] == "delete":
            if form["name"] != visit.deployment.strip():
                refuse("name_differs")
            delete(visit.registry, visit.deployment)
            return RedirectResponse("./?done=deleted", 303)
        changed = {name: texts for name, texts in form.fields.items() if form[name] != present[name]}
        if is_new := form["promise"] != "own" and not changed.keys().isdisjoint(("promise", "every")):
            rules = promise_in(form)
        else:
            rules = {}
        if form["promise"] == "own" and form["every"]:
            refuse("every_unused", box="every")
        rules |= {"budget": visit.standing.summary.budget} | rules_in(Form(changed))
        visit.do(change_settings, DeploymentChange.model_construct(**rules), Beside(is_new, None, nouns_in(form)))
    return visit.go_to(page="rules", done="saved")


def rules_page(visit: Visit) -> Response:
    standing, present = visit.standing, _present(visit.standing)
    with visit.trying():
        if visit.form.fields:
            return _save(visit, present)
    return visit.render(
        "rules.html",
        form=Form(present.fields | _typed(visit.form)),
        present=present,
        settings=standing.settings,
        promises=promises_in_words(standing.setup, visit.words),
        allowed=what_calls_allow(visit.words, standing.summary.budget, standing.summary.n_arms),
        as_it_stands={kind: visit.words(text) for kind, text in _AS_IT_STANDS.items() if kind == present["promise"]},
    )


def set_groups(visit: Visit, groups: list[dict[str, Any]], renamed: dict[str, str] | None = None) -> None:
    if len(groups) > MAX_GROUPS:
        refuse("too_large")
    visit.do(change_settings, DeploymentChange.model_validate({"groups": groups}), Beside(renamed_groups=renamed))


def _save_groups(visit: Visit, present: list[dict[str, Any]]) -> Response:
    form, groups, renamed = visit.form, [], {}
    with visit.unless_since(Changed):
        for place, group in enumerate(present):
            if f"name.{place}" in form and not form[f"remove.{place}"]:
                is_same = form[f"name.{place}"] == group["id"].strip()
                name = renamed[group["id"]] = group["id"] if is_same else fit_text(form[f"name.{place}"])
                least, most = (form.whole(f"{box}.{place}", name) for box in ("least", "most"))
                groups.append({"id": name, "min_per_step": least, "max_per_step": most})
        groups += [{"id": fit_text(name)} for name in form["new"].splitlines() if name.strip()]
        set_groups(visit, groups, renamed)
    return visit.go_to(page="groups", done="saved")


def groups_page(visit: Visit) -> Response:
    setup, groups = visit.standing.setup, shown_rules(visit.standing.settings.rules)["groups"]
    with visit.trying():
        if visit.form.fields:
            return _save_groups(visit, groups)
    boxes = (("name", "id"), ("least", "min_per_step"), ("most", "max_per_step"))
    present = {f"{box}.{place}": group[field] for place, group in enumerate(groups) for box, field in boxes}
    sizes = np.bincount(setup.columns["group"][setup.enrolled], minlength=len(visit.standing.roster.labels["group"]))
    return visit.render(
        "groups.html",
        form=(Form() if visit.is_outdated else visit.form).over(present),
        groups=[(group.id, int(sizes[group.number])) for group in setup.rules.groups],
        can_bound=not visit.standing.settings.is_published,
    )
