"""Changing a running deployment's budget, grace and contact rules."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from fairrmab.contract.answers import DeploymentDetails
from fairrmab.contract.requests import DeploymentChange
from fairrmab.deployments.cache.editing import Edit
from fairrmab.deployments.cache.registry import Registry
from fairrmab.deployments.checks import check_distinct
from fairrmab.deployments.commands.rules import (
    asked_rules,
    check_cuts,
    check_holdout,
    check_policy_keeps,
    check_rules_fit,
)
from fairrmab.deployments.log.events import Changed, Enrolled
from fairrmab.deployments.paging import Page
from fairrmab.deployments.reports.impact import impact_of
from fairrmab.deployments.reports.listings import details
from fairrmab.deployments.standing.standing import Standing
from fairrmab.deployments.state.settings import CHANGEABLE, changed_rules, plain_rules
from fairrmab.engine.arm_columns import is_set, unset_value
from fairrmab.engine.setup import Enrolment, Setup
from fairrmab.errors import Invalid, Said
from fairrmab.store.journal import Change
from fairrmab.wording.words import counted, exact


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
        raise Invalid(
            Said(
                f"holdout: one of {exact(running)} is running, and no arm may change side. End it with 0 first.",
                "comparison_running",
            )
        )
    if not running or after.budget < before.budget:
        check_holdout(share, 0 if running else after.n_enrolled, after.budget)


class Beside(NamedTuple):
    """What a page changes together with the settings."""

    own_promises_end: bool = False  # Every enrolled arm then has the deployment's floor and `max_gap`.
    renamed_groups: Mapping[str, str] | None = None  # If given, the arms of a group that is dropped also leave it.
    preferences: Mapping[str, Any] = {}


_NOTHING = Beside()


def _arms_changed(setup: Setup, beside: Beside) -> Enrolled | None:
    columns = {name: column.copy() for name, column in setup.columns.items()}
    changed = np.zeros(setup.n_arms, np.bool_)
    for name in ("min_share", "max_gap") if beside.own_promises_end else ():
        changed |= is_set(name, columns[name])
        columns[name][:] = unset_value(name)
    if beside.renamed_groups is not None:
        changed |= (dropped := ~np.isin(columns["group"], [0, *(group.number for group in setup.rules.groups)]))
        columns["group"][dropped] = 0
    if not len(arms := np.flatnonzero(changed & setup.enrolled)):
        return None
    own = {name: column[arms] for name, column in columns.items()}
    return Enrolled([], {}, arms, own, None, None, None, {}, setup.sides_of(arms))


def _group_labels(known: list[str | None], renamed: Mapping[str, str]) -> list[str | None]:
    labels = [renamed.get(name, name) if name else None for name in known]
    check_distinct([name for name in labels if name], "groups")
    return labels


def change_settings(
    registry: Registry, deployment_id: str, request: DeploymentChange, beside: Beside = _NOTHING
) -> DeploymentDetails:
    given = request.model_fields_set
    if not given:
        raise Invalid(f"Nothing would change. Give any of budget, {', '.join(CHANGEABLE)}.")

    def action(edit: Edit) -> None:
        deployment, before = edit.deployment, edit.deployment.setup
        labels = _group_labels(deployment.roster.labels["group"], beside.renamed_groups or {})
        asked = asked_rules(request, filter(given.__contains__, CHANGEABLE), labels)
        present = plain_rules(before.rules, CHANGEABLE)
        event = Changed(
            request.budget if "budget" in given else before.budget,
            {name: value for name, value in asked.items() if value != present[name]},
        )
        after = before.changing(event.budget, changed_rules(before.rules, event.rules), deployment.record.step)
        events = edit.preferring(beside.preferences)
        if of_arms := _arms_changed(after, beside):
            after = after.enrolling(Enrolment(of_arms.arms, of_arms.columns, sides=of_arms.sides))
        elif not event.rules and event.budget == before.budget:
            if events:
                edit.carry_out(*events)
            return
        check_cuts(after.rules)
        check_policy_keeps(deployment.settings.policy, after.rules, after.columns)
        check_rules_fit(after, deployment.roster.ids.__getitem__, before)
        _check_holdout(before, after)
        detail = _in_words({"budget": before.budget} | present, {"budget": event.budget} | event.rules)
        if of_arms:
            events.append(of_arms)
            detail = f"{detail} Fields of {counted(len(of_arms.arms), 'arm')} were taken back.".strip()
        if event.rules.get("holdout"):
            event.sides = after.sides_of(np.flatnonzero(after.enrolled))
            detail += (
                f" The one before ended thus: {impact_of(Standing(deployment))['sentence']}" if before.holdout else ""
            )
        edit.carry_out(*events, event, change=Change("settings_changed", detail))

    registry.edit(deployment_id, action)
    return details(registry.standing(deployment_id), Page())


def prefer(registry: Registry, deployment_id: str, values: Mapping[str, Any]) -> None:
    registry.edit(deployment_id, lambda edit: edit.carry_out(*events) if (events := edit.preferring(values)) else None)
