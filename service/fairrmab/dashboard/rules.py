"""The Rules tab, and how a form's boxes become a deployment's settings.

A form asks in a coordinator's terms. For example, "leave 1 week free" is a `min_gap` of 2, and "a call every 8 weeks"
is a `max_gap` of 8 or, on average, a `min_share` of 1/8.
"""

from typing import Any

from starlette.responses import RedirectResponse, Response

from fairrmab.contract.requests import DeploymentChange
from fairrmab.dashboard.boxes import Form, storable_text
from fairrmab.dashboard.calendars import calendar_in_words
from fairrmab.dashboard.usual_promise import count_own_promises, deployments_own, promises_in_words, promises_of
from fairrmab.dashboard.visit import Visit, link
from fairrmab.deployments.commands.change import Beside, change_settings
from fairrmab.deployments.commands.delete import delete
from fairrmab.deployments.log.events import Changed, Enrolled
from fairrmab.deployments.standing.standing import Standing
from fairrmab.engine.floors.limits import NEVER
from fairrmab.engine.setup import Setup
from fairrmab.errors import Invalid
from fairrmab.wording.message import Message
from fairrmab.wording.rules import what_calls_allow
from fairrmab.wording.words import USUAL_NOUNS, exact

# A kind of promise that the form can keep, but not make. It is offered only to a programme that has it.
_BOTH_KINDS = "At least that often, with the average until the {weeks} change"


def promise_in(form: Form) -> dict[str, Any]:
    if form["promise"] == "none":
        return {"min_share": 0.0, "max_gap": None}
    every = form.number("every")
    if every is None:
        raise Invalid(Message("every_empty", box="every"))
    if form["promise"] == "average":
        return {"min_share": 1 / every, "max_gap": None}
    if every != int(every):
        raise Invalid(Message("every_not_whole", box="every"))
    return {"min_share": 0.0, "max_gap": every}


def nouns_in(form: Form) -> dict[str, Any]:
    """The programme's own words for person, call and week, as preferences."""
    own = {noun: storable_text(form[f"noun.{noun}"] or noun) for noun in USUAL_NOUNS}
    return {"nouns": None if own == USUAL_NOUNS else own}


def rules_in(form: Form) -> dict[str, Any]:
    """Those that the form has boxes for, apart from the promise."""
    rules: dict[str, Any] = {}
    if "budget" in form:
        rules["budget"] = form.required_number("budget")
    if "first" in form:
        rules["first_gap"] = form.whole("first")
    if "rest" in form:
        rules["min_gap"] = (form.number("rest") or 0) + 1
    if "most_often" in form:
        rules["max_share"] = form.share("most_often")
    if "tries" in form:
        rules["retries"] = form.required_number("tries")
    if "late" in form:
        rules["grace"] = form.required_number("late")
    if "fading" in form:
        rules["half_life"] = form.number("fading")
    if "spend" in form:
        rules["spend"] = "useful" if form["spend"] == "useful" else "all"
    if "cuts" in form:
        rules["state_cuts"] = form.numbers("cuts") or None
    return rules


def _stored_promise(setup: Setup) -> dict[str, Any]:
    """The one that everyone has, or else the one of those who have none of their own."""
    usual, *others = promises_of(setup)
    if others:
        usual = deployments_own(setup)
    if usual.max_gap < NEVER:
        return {"promise": "both" if usual.min_share else "gap", "every": float(usual.max_gap)}
    if usual.min_share:
        return {"promise": "average", "every": round(1 / usual.min_share, 2)}
    return {"promise": "none", "every": None}


def _stored_rules(standing: Standing) -> Form:
    """The form as it is before anything is typed."""
    rules = standing.settings.rules
    boxes = {
        "budget": standing.summary.budget,
        **_stored_promise(standing.setup),
        "first": rules.first_gap,
        "rest": rules.min_gap - 1,
        "most_often": round(100.0 * rules.max_share, 13),
        "tries": rules.retries,
        "late": rules.grace,
        "fading": rules.half_life,
        "spend": rules.spend,
        "cuts": " ".join(map(exact, rules.state_cuts or ())),
    }
    nouns = {f"noun.{noun}": own for noun, own in (standing.preferences.get("nouns") or USUAL_NOUNS).items()}
    return Form().with_defaults(boxes | nouns)


def _delete(visit: Visit) -> Response:
    if visit.form["name"] != visit.deployment.strip():
        raise Invalid(Message("name_differs"))
    visit.do(delete)
    return RedirectResponse(link(done="deleted"), 303)


def _save(visit: Visit, stored: Form) -> Response:
    form = visit.form
    changed = Form({name: texts for name, texts in form.fields.items() if form[name] != stored[name]})
    has_a_new_promise = "promise" in changed or "every" in changed
    if has_a_new_promise and form["every"] and form["promise"] == stored["promise"] == "none":
        raise Invalid(Message("every_unused", box="every"))
    all_have_the_same = len(promises_of(visit.standing.setup)) == 1
    rules = promise_in(form) if has_a_new_promise else {}
    rules |= {"budget": visit.standing.summary.budget} | rules_in(changed)
    beside = Beside(
        own_promises_end=bool(form["for_all"]) or (has_a_new_promise and all_have_the_same), preferences=nouns_in(form)
    )
    visit.do(change_settings, DeploymentChange.model_construct(**rules), beside)
    return visit.go_to(page="rules", done="saved")


def rules_page(visit: Visit) -> Response:
    standing = visit.standing
    stored = _stored_rules(standing)
    if visit.form.fields:
        with visit.showing_refusals(), visit.unless_since(Changed, Enrolled):
            return _delete(visit) if visit.form["then"] == "delete" else _save(visit, stored)
    promise_kinds = {"both": visit.words(_BOTH_KINDS)} if stored["promise"] == "both" else {}
    if not standing.settings.is_published:
        promise_kinds["gap"] = "At least that often"
    return visit.render(
        "rules.html",
        form=Form(stored.fields | visit.form.edited().fields),
        stored=stored,
        settings=standing.settings,
        promises=promises_in_words(standing.setup, visit.words),
        allowed=what_calls_allow(visit.words, standing.summary.budget, standing.summary.n_arms),
        promise_kinds=promise_kinds,
        n_own_promises=count_own_promises(standing.setup),
        calendar=calendar_in_words(visit.words, visit.weeks.calendar) if visit.weeks.calendar else None,
    )
