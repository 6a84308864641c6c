"""Changing a running deployment's budget, grace and contact rules."""

from typing import Any

import numpy as np

from fairrmab.contract.answers import DeploymentDetails
from fairrmab.contract.requests import DeploymentChange
from fairrmab.deployments.cache.editing import Edit
from fairrmab.deployments.cache.registry import Registry
from fairrmab.deployments.commands.rules import (
    asked_rules,
    check_cuts,
    check_holdout,
    check_policy_keeps,
    check_rules_fit,
)
from fairrmab.deployments.log.events import Changed
from fairrmab.deployments.paging import Page
from fairrmab.deployments.reports.impact import impact_of
from fairrmab.deployments.reports.listings import details
from fairrmab.deployments.standing.standing import Standing
from fairrmab.deployments.state.settings import CHANGEABLE, changed_rules, plain_rules
from fairrmab.engine.setup import Setup
from fairrmab.errors import Invalid, exact
from fairrmab.store.journal import Change


def _in_words(before: dict[str, Any], after: dict[str, Any]) -> str:
    def shown(value: Any) -> str:
        return "none" if value is None else str(value)

    return " ".join(
        "The groups were changed." if name == "groups" else f"{name} went from {shown(before[name])} to {shown(value)}."
        for name, value in after.items()
        if value != before[name]
    )


def _check_holdout(before: Setup, after: Setup) -> None:
    running, share = before.rules.holdout, after.rules.holdout
    if running and share not in (0, running):
        raise Invalid(f"holdout: one of {exact(running)} is running, and no arm may change side. End it with 0 first.")
    if not running or after.budget < before.budget:
        check_holdout(share, 0 if running else after.n_enrolled, after.budget)


def change_settings(registry: Registry, deployment_id: str, request: DeploymentChange) -> DeploymentDetails:
    given = request.model_fields_set
    if not given:
        raise Invalid(f"Nothing would change. Give any of budget, {', '.join(CHANGEABLE)}.")

    def action(edit: Edit) -> None:
        deployment, before = edit.deployment, edit.deployment.setup
        asked = asked_rules(request, filter(given.__contains__, CHANGEABLE), deployment.roster.labels["group"])
        present = plain_rules(before.rules, CHANGEABLE)
        event = Changed(
            request.budget if "budget" in given else before.budget,
            {name: value for name, value in asked.items() if value != present[name]},
        )
        if not event.rules and event.budget == before.budget:
            return
        after = before.changing(event.budget, changed_rules(before.rules, event.rules), deployment.record.step)
        check_cuts(after.rules)
        check_policy_keeps(deployment.settings.policy, after.rules, after.columns)
        check_rules_fit(after, deployment.roster.ids.__getitem__, before)
        _check_holdout(before, after)
        detail = _in_words({"budget": before.budget} | present, {"budget": event.budget} | event.rules)
        if event.rules.get("holdout"):
            event.sides = after.sides_of(np.flatnonzero(after.enrolled))
            detail += (
                f" The one before ended thus: {impact_of(Standing(deployment))['sentence']}" if before.holdout else ""
            )
        edit.carry_out(event, change=Change("settings_changed", detail))

    registry.edit(deployment_id, action)
    return details(registry.standing(deployment_id), Page())
