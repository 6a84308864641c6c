"""The rules as a form asks for them, and as a request gives them."""

import json
import math
from typing import Any, TypeVar

import numpy as np
from pydantic import BaseModel, ValidationError

from fairrmab.contract.faults import described
from fairrmab.dashboard.visit import Form
from fairrmab.deployments.standing.standing import Standing
from fairrmab.engine.floors.limits import NEVER
from fairrmab.errors import Invalid, exact, quoted
from fairrmab.files.columns import plain
from fairrmab.limits import MAX_STEPS

_Model = TypeVar("_Model", bound=BaseModel)

STEPS_PER_PLAN = 4  # A programme that is run by hand has few steps, and each should teach it something.


def validated(model: type[_Model], fields: dict[str, Any]) -> _Model:
    try:
        return model.model_validate_json(json.dumps(fields))
    except ValidationError as error:
        raise Invalid(described(error.errors(include_input=False))) from None


def _number(text: str, name: str) -> float:
    try:
        if math.isfinite(value := float(plain(text).rstrip("% ").replace(",", "."))):
            return int(value) if value.is_integer() else value
    except ValueError:
        pass
    raise Invalid(f"{name}: {quoted(text)} is not a number.")


def number(form: Form, name: str) -> float | None:
    return _number(form[name], name) if form[name] else None


def promise_in(form: Form, standing: Standing | None = None) -> dict[str, Any]:
    """An arm's fields for "at least once in every so many steps". A floor alone would keep it only on average."""
    if (every := number(form, "every")) is not None and every < 1:
        raise Invalid("The promise: give 1 step or more, or leave it empty.")
    floor = 1 / every if every else 0.0
    if standing and standing.settings.is_published:
        return {"min_share": floor}
    usual = standing.settings.rules.max_gap if standing else number(form, "max_gap")
    return {"min_share": floor, "max_gap": int(min(every, usual or every, MAX_STEPS)) if every else None}


def holds_only_on_average(standing: Standing) -> bool:
    """Whether anyone has a floor and no longest wait."""
    limits = standing.setup.layout.limits
    return bool((standing.enrolled & (limits.min_share > 0) & (limits.max_gap == NEVER)).any())


def usual_promise(standing: Standing) -> str:
    """The steps between calls under the commonest floor."""
    floors, counts = np.unique(standing.setup.min_share[standing.enrolled], return_counts=True)
    return exact(round(1 / floors[counts.argmax()], 9)) if len(floors) and floors[counts.argmax()] else ""


def rules_in(form: Form) -> dict[str, Any]:
    """Those that the form asks about. An empty one takes its default."""
    defaults = {"budget": None, "retries": 2, "min_gap": 1, "max_gap": None, "half_life": None, "grace": STEPS_PER_PLAN}
    rules: dict[str, Any] = {
        name: number(form, name) if form[name] else usual for name, usual in defaults.items() if name in form
    }
    if "max_share" in form:
        rules["max_share"] = round(_number(form["max_share"] or "100", "max_share") / 100, 15)
    if "spend" in form:
        rules["spend"] = form["spend"]
    if "state_cuts" in form:
        cuts = form["state_cuts"].replace(";", " ").replace(", ", " ").split()
        rules["state_cuts"] = [_number(cut, "state_cuts") for cut in cuts] or None
    if "group" in form:
        rules["groups"] = [
            {"id": name, "min_per_step": number(form, f"least.{place}"), "max_per_step": number(form, f"most.{place}")}
            for place, name in enumerate(form.all("group"))
        ]
    return rules


def rules_form(standing: Standing) -> Form:
    """Filled in with the present rules."""
    rules = standing.settings.rules
    values: dict[str, float | None] = {
        name: getattr(rules, name) for name in ("retries", "min_gap", "max_gap", "half_life", "grace")
    }
    values |= {"budget": standing.summary.budget, "max_share": round(100 * rules.max_share, 13)}
    for place, group in enumerate(rules.groups):
        values |= {f"least.{place}": group.min_per_step or None, f"most.{place}": group.max_per_step}
    texts = {name: "" if value is None else exact(value) for name, value in values.items()}
    texts |= {
        "spend": rules.spend,
        "state_cuts": " ".join(map(exact, rules.state_cuts or ())),
        "every": usual_promise(standing),
    }
    return Form({name: [text] for name, text in texts.items()})
