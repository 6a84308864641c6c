"""Changing a running deployment's budget, grace and contact rules."""

import copy
from collections.abc import Mapping
from contextlib import nullcontext
from typing import Any, NamedTuple

import numpy as np

from fairrmab.contract.answers import DeploymentDetails
from fairrmab.contract.requests import DeploymentChange
from fairrmab.deployments.cache.editing import Edit
from fairrmab.deployments.cache.registry import Registry
from fairrmab.deployments.checks import check_distinct
from fairrmab.deployments.commands.calendars import calendar_asked, pass_ended_periods
from fairrmab.deployments.commands.callers import check_callers, check_nobody_is_left_out, with_groups_renamed
from fairrmab.deployments.commands.keys import revoke_callers_keys
from fairrmab.deployments.commands.lives import at_its_fullest
from fairrmab.deployments.commands.rules import (
    asked_rules,
    check_cuts,
    check_holdout,
    check_policy_keeps,
    check_rules_fit,
)
from fairrmab.deployments.log.events import Changed, Enrolled
from fairrmab.deployments.log.reading import with_changes
from fairrmab.deployments.paging import Page
from fairrmab.deployments.reports.impact import impact_of
from fairrmab.deployments.reports.listings import details
from fairrmab.deployments.standing.standing import Standing
from fairrmab.deployments.state.deployment import Deployment
from fairrmab.deployments.state.settings import CHANGEABLE, changed_rules, plain_rules
from fairrmab.deployments.state.timeline import Timeline
from fairrmab.engine.arm_columns import is_set, unset_value
from fairrmab.engine.setup import Enrolment, Setup
from fairrmab.errors import Invalid
from fairrmab.store.journal import Change
from fairrmab.wording.message import Message


def _moves(before: dict[str, Any], after: dict[str, Any]) -> list[list[Any]]:
    """Each changed setting, with its old and new values. Those of the lists can be long, and are in the log."""
    changed = [name for name, value in after.items() if value != before[name]]
    return [[name] if name in ("groups", "callers") else [name, before[name], after[name]] for name in changed]


def _check_holdout(before: Setup, after: Setup) -> None:
    running, share = before.rules.holdout, after.rules.holdout
    if running and share not in (0, running):
        raise Invalid(Message("holdout_running", share=running))
    if not running or after.budget < before.budget:
        check_holdout(share, 0 if running else after.n_enrolled, after.budget)


class Beside(NamedTuple):
    """What a page changes together with the settings."""

    own_promises_end: bool = False  # Every enrolled arm then has the deployment's floor and `max_gap`.
    renamed_groups: Mapping[str, str] | None = None  # If given, the arms of a group that is dropped also leave it.
    preferences: Mapping[str, Any] = {}


_NOTHING = Beside()


def _arms_reset(setup: Setup, beside: Beside) -> Enrolled | None:
    """The event that takes back arms' own promises, or their place in a group that is gone."""
    columns = {name: column.copy() for name, column in setup.columns.items()}
    changed = np.zeros(setup.n_arms, np.bool_)
    if beside.own_promises_end:
        for name in ("min_share", "max_gap"):
            changed |= is_set(name, columns[name])
            columns[name][:] = unset_value(name)
    if beside.renamed_groups is not None:
        dropped = ~np.isin(columns["group"], [0, *(group.number for group in setup.rules.groups)])
        changed |= dropped
        columns["group"][dropped] = 0
    arms = np.flatnonzero(changed & setup.on_roster)
    if not len(arms):
        return None
    return Enrolled(
        new_ids=[],
        new_labels={},
        arms=arms,
        columns={name: column[arms] for name, column in columns.items()},
        transitions=None,
        rewards=None,
        features=None,
        new_features={},
        sides=setup.sides_of(arms),
    )


def _group_labels(known: list[str | None], renamed: Mapping[str, str]) -> list[str | None]:
    labels = [renamed.get(name, name) if name else None for name in known]
    check_distinct([name for name in labels if name], "groups")
    return labels


def _checked(deployment: Deployment, after: Setup, timeline: Timeline) -> Setup:
    """That the callers and the promises fit. It comes back with the names that its callers use."""
    before, roster = deployment.setup, copy.copy(deployment.roster)
    check_callers(after.rules, roster.features.table, timeline)
    roster.labels = dict(roster.labels)
    roster.add_groups(after.rules.groups)
    after = after.naming(roster.value_names())
    for fullest in at_its_fullest(after, deployment.timeline, deployment.record.step):
        as_it_was = before.with_enrolled(fullest.enrolled)
        check_nobody_is_left_out(fullest, roster.ids.__getitem__, as_it_was)
        check_rules_fit(fullest, roster.ids.__getitem__, as_it_was)
    return after


def change_settings(
    registry: Registry, deployment_id: str, request: DeploymentChange, beside: Beside = _NOTHING
) -> DeploymentDetails:
    given = request.model_fields_set
    if not given:
        raise Invalid(Message("nothing_to_change", fields=["budget", *CHANGEABLE, "calendar"]))

    def action(edit: Edit) -> None:
        pass_ended_periods(edit)
        deployment, before = edit.deployment, edit.deployment.setup
        scheduled = calendar_asked(deployment, request.calendar) if "calendar" in given else []
        labels = _group_labels(deployment.roster.labels["group"], beside.renamed_groups or {})
        asked = asked_rules(request, [name for name in CHANGEABLE if name in given], labels, before.rules.callers)
        if beside.renamed_groups:
            asked["callers"] = with_groups_renamed(before.rules.callers, beside.renamed_groups)
        present = plain_rules(before.rules, CHANGEABLE)
        event = Changed(
            request.budget if "budget" in given else before.budget,
            {name: value for name, value in asked.items() if value != present[name]},
        )
        after = before.changing(event.budget, changed_rules(before.rules, event.rules), deployment.record.step)
        events = [*edit.preferring(beside.preferences), *scheduled]
        if of_arms := _arms_reset(after, beside):
            after = after.enrolling(Enrolment(of_arms.arms, of_arms.columns, sides=of_arms.sides))
        elif not event.rules and event.budget == before.budget:
            if events:
                edit.carry_out(
                    *events, change=Change("settings_changed", {"moves": [["calendar"]]}) if scheduled else None
                )
            return
        check_cuts(after.rules)
        check_policy_keeps(deployment.settings.policy, after.rules, after.columns)
        after = _checked(deployment, after, with_changes(deployment.timeline, scheduled))
        _check_holdout(before, after)
        moves = _moves({"budget": before.budget} | present, {"budget": event.budget} | event.rules)
        facts: dict[str, Any] = {"moves": [*moves, ["calendar"]] if scheduled else moves}
        if of_arms:
            events.append(of_arms)
            facts["arms_reset"] = len(of_arms.arms)
        if event.rules.get("holdout"):
            event.sides = after.sides_of(np.flatnonzero(after.on_roster))
            if before.holdout:  # Its totals are about to be replaced, so its result is kept as it was given.
                facts["previous_result"] = impact_of(Standing(deployment))["sentence"]
        gone = {caller.id for caller in before.rules.callers} - {caller.id for caller in after.rules.callers}
        with edit.journal.session.writing() if gone else nullcontext():
            edit.carry_out(*events, event, change=Change("settings_changed", facts))
            if gone:
                revoke_callers_keys(edit.journal.session, deployment_id, gone)

    registry.edit(deployment_id, action)
    return details(registry.standing(deployment_id), Page())


def prefer(registry: Registry, deployment_id: str, values: Mapping[str, Any]) -> None:
    """Stores what the pages are to remember."""

    def action(edit: Edit) -> None:
        if events := edit.preferring(values):
            edit.carry_out(*events)

    registry.edit(deployment_id, action)
