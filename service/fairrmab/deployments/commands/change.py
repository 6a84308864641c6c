"""Changing a running deployment's budget, grace and contact rules."""

from typing import Any

import numpy as np

from fairrmab.contract.answers import DeploymentDetails
from fairrmab.contract.requests import DeploymentChange
from fairrmab.deployments.commands.rules import (
    asked_rules,
    check_cuts,
    check_holdout,
    check_policy_keeps,
    check_rules_fit,
)
from fairrmab.deployments.paging import Page
from fairrmab.deployments.reports.impact import impact_of
from fairrmab.deployments.reports.listings import details
from fairrmab.deployments.state.deployment import Deployment
from fairrmab.deployments.state.editing import Edit
from fairrmab.deployments.state.events import Changed
from fairrmab.deployments.state.registry import Registry
from fairrmab.deployments.state.settings import CHANGEABLE, changed_rules, plain_rules
from fairrmab.deployments.state.standing import Standing
from fairrmab.deployments.state.summary import summary_of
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


def _with_holdout(deployment: Deployment, event: Changed) -> str:
    """Checks it, and draws the sides of one that begins. Returns the result of any that this replaces."""
    memory, arms = deployment.memory, np.flatnonzero(deployment.memory.enrolled)
    share, running = event.rules.get("holdout", memory.rules.holdout), memory.rules.holdout
    if running and share not in (0, running):
        raise Invalid(f"holdout: one of {exact(running)} is running, and no arm may change side. End it with 0 first.")
    if not running or event.budget < memory.budget:
        check_holdout(share, 0 if running else len(arms), event.budget)
    if running or not share:
        return ""
    event.sides = memory.drawn_sides(share, arms, {name: values[arms] for name, values in memory.columns.items()})
    return (
        f" The one before ended thus: {impact_of(Standing(deployment, summary_of(deployment)))['sentence']}"
        if memory.holdout
        else ""
    )


def change_settings(registry: Registry, deployment_id: str, request: DeploymentChange) -> DeploymentDetails:
    given = request.model_fields_set
    if not given:
        raise Invalid(f"Nothing would change. Give any of budget, {', '.join(CHANGEABLE)}.")

    def action(edit: Edit) -> None:
        memory, roster = edit.deployment.memory, edit.deployment.roster
        asked = asked_rules(request, filter(given.__contains__, CHANGEABLE), roster.labels["group"])
        present = plain_rules(memory.rules, CHANGEABLE)
        event = Changed(
            request.budget if "budget" in given else memory.budget,
            {name: value for name, value in asked.items() if value != present[name]},
        )
        if event.rules or event.budget != memory.budget:
            rules = changed_rules(memory.rules, event.rules)
            check_cuts(rules)
            check_policy_keeps(edit.deployment.settings.policy, rules, memory.columns)
            check_rules_fit(rules.layout(memory.columns, memory.enrolled), event.budget, roster.ids.__getitem__, memory)
            changed = {"budget": event.budget} | event.rules
            detail = _in_words({"budget": memory.budget} | present, changed) + _with_holdout(edit.deployment, event)
            edit.carry_out(event, change=Change("settings_changed", detail))

    registry.edit(deployment_id, action)
    return details(registry.standing(deployment_id), Page())
