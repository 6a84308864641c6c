"""The page that adds, renames and removes groups, and sets the least and most calls that each gets in a week."""

from typing import Any

import numpy as np
from starlette.responses import Response

from fairrmab.contract.requests import DeploymentChange
from fairrmab.dashboard.boxes import Form, check_names_differ, storable_text
from fairrmab.dashboard.visit import Visit
from fairrmab.deployments.commands.change import Beside, change_settings
from fairrmab.deployments.log.events import Changed
from fairrmab.deployments.state.settings import shown_rules
from fairrmab.errors import Invalid
from fairrmab.limits import MAX_GROUPS
from fairrmab.wording.message import Message


def groups_of(visit: Visit) -> list[dict[str, Any]]:
    """As the API gives and takes them."""
    return list(shown_rules(visit.standing.settings.rules)["groups"])


def set_groups(visit: Visit, groups: list[dict[str, Any]], renamed: dict[str, str] | None = None) -> None:
    if len(groups) > MAX_GROUPS:
        raise Invalid(Message("form_too_many_groups"))
    known = [group["id"] for group in groups_of(visit)]
    names = [group["id"] for group in groups]
    check_names_differ([name for name in names if name in known], [name for name in names if name not in known])
    visit.do(change_settings, DeploymentChange.model_validate({"groups": groups}), Beside(renamed_groups=renamed))


def _save(visit: Visit) -> Response:
    form = visit.form
    groups: list[dict[str, Any]] = []
    new_names = {}
    with visit.unless_since(Changed):
        for place, group in enumerate(groups_of(visit)):
            if f"name.{place}" not in form or form[f"remove.{place}"]:
                continue
            typed = form[f"name.{place}"]
            name = group["id"] if typed == group["id"].strip() else storable_text(typed)
            new_names[group["id"]] = name
            least = form.whole(f"least.{place}", of=name)
            most = form.whole(f"most.{place}", of=name)
            groups.append({"id": name, "min_per_step": least, "max_per_step": most})
        groups += [{"id": storable_text(name)} for name in form["new"].splitlines() if name.strip()]
        set_groups(visit, groups, new_names)
    return visit.go_to(page="groups", done="saved")


def _stored_boxes(visit: Visit) -> dict[str, Any]:
    boxes = {}
    for place, group in enumerate(groups_of(visit)):
        boxes[f"name.{place}"] = group["id"]
        boxes[f"least.{place}"] = group["min_per_step"]
        boxes[f"most.{place}"] = group["max_per_step"]
    return boxes


def groups_page(visit: Visit) -> Response:
    standing = visit.standing
    with visit.showing_refusals():
        if visit.form.fields:
            return _save(visit)
    setup = standing.setup
    sizes = np.bincount(setup.columns["group"][setup.enrolled], minlength=len(standing.roster.labels["group"]))
    typed = Form() if visit.is_outdated else visit.form
    return visit.render(
        "groups.html",
        form=typed.with_defaults(_stored_boxes(visit)),
        groups=[(group.id, int(sizes[group.number])) for group in setup.rules.groups],
        can_bound=not standing.settings.is_published,
    )
