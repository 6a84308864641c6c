"""Turns a step's request into the engine's `Observation`, and checks that against the deployment.

Reading turns names into positions, and is all that a retry needs. Checking is for a step that is yet to be decided.
"""

from collections.abc import Mapping, Sized
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fairrmab.contract.requests import DecideRequest, StepRequest
from fairrmab.deployments.cache.editing import Edit
from fairrmab.deployments.commands.calendars import When
from fairrmab.deployments.commands.calls import check_calls, read_calls
from fairrmab.deployments.commands.repeating import request_digest
from fairrmab.deployments.commands.rewards import check_agreement, check_rewards, read_rewards
from fairrmab.deployments.commands.states import (
    check_late_states,
    read_arms,
    read_late_states,
    read_states,
    with_measurements,
)
from fairrmab.deployments.state.deployment import Deployment
from fairrmab.deployments.state.timeline import either
from fairrmab.engine.arrays import Floats, Ints, Mask, padded, spread
from fairrmab.engine.estimation.counts import NOT_ENROLLED, UNOBSERVED
from fairrmab.engine.floors.allocation import StepOptions
from fairrmab.engine.floors.ledger import REACHED
from fairrmab.engine.floors.team.shifts import Shifts
from fairrmab.engine.record.row import Observation, Row
from fairrmab.errors import Invalid
from fairrmab.wording.message import Message


def row_of(edit: Edit, step: int) -> Row:
    """With a cell for every arm that there is now."""
    record = edit.deployment.record
    return record.latest if step == record.latest.step else edit.log.row_of(step, record.setup.n_arms)


def on_roster_in(edit: Edit, step: int) -> Mask:
    """Whatever their dates say. It has a cell for every arm that there is now."""
    setup = edit.deployment.setup
    if step == edit.deployment.record.step:
        return setup.on_roster
    return padded(edit.log.step(step).decided.states != NOT_ENROLLED, setup.n_arms)


def step_reported_on(edit: Edit, step: int, tells_of_calls: bool) -> int:
    """The last before it that was asked for. What callers tell is of the last that had any calls."""
    deployment = edit.deployment
    if step < deployment.record.step:
        return edit.log.step(step).decided.report().step
    progress = deployment.progress
    if tells_of_calls and progress.last_with_calls >= 0:
        return progress.last_with_calls
    return progress.last_asked if progress.last_asked >= 0 else step - 1


class Asked(NamedTuple):
    """A request for a step, in the engine's terms. Its states are as they were sent."""

    step: int
    observation: Observation
    reports_on: int
    has_a_date: bool


def _read_group_budgets(deployment: Deployment, step: int, given: Mapping[str, int] | None) -> dict[int, int]:
    """By the number of each group's label. A step that is sent again may name a group that has since been removed."""
    if not given:
        return {}
    if step < deployment.record.step:
        known = {name: number for number, name in enumerate(deployment.roster.labels["group"]) if name}
    else:
        known = {group.id: group.number for group in deployment.settings.rules.groups}
    for name in given:
        if name not in known:
            raise Invalid(Message("budget_for_unknown_group", name=name, groups=list(known)))
    return {known[name]: most for name, most in given.items()}


def _read_capacities(deployment: Deployment, step: int, given: Mapping[str, int] | None) -> dict[str, int]:
    """A step that is sent again may name a caller who has since gone."""
    known = [caller.id for caller in deployment.settings.rules.callers]
    for name in given or ():
        if name not in known and step >= deployment.record.step:
            raise Invalid(Message("unknown_caller", field="capacities", name=name, callers=known))
    return dict(given or {})


def _read_scores(deployment: Deployment, given: Mapping[str, float] | list[float] | None) -> Floats | None:
    if not given:
        return None
    names, values = deployment.roster.ids_and_values(given)
    scores = np.full(deployment.setup.n_arms, np.nan)
    np.fmax.at(scores, deployment.roster.locate(names, "scores"), list(values))  # An arm may be named under two ids.
    return scores


def with_options(
    deployment: Deployment, when: When, observation: Observation, request: StepRequest, marked: Ints | None = None
) -> Observation:
    """Adds what is asked of the list. `marked` are arms that a sheet includes, beside those that the request names."""
    options = observation.options._replace(
        include=either(read_arms(deployment.with_other_ids(), request.include, "include"), marked),
        group_budgets=_read_group_budgets(deployment, when.step, request.group_budgets),
        capacities=_read_capacities(deployment, when.step, request.capacities),
        reserves=request.reserves,
        ranked=request.ranked,
        request_digest=request_digest(deployment, request),
    )
    observation = observation._replace(budget=request.budget, options=options, day=when.day)
    if deployment.calendar is None or not deployment.calendar.is_closed(when.step):
        return observation
    if request.budget or options.include is not None:
        raise Invalid(Message("period_is_closed", day=deployment.calendar.first_day(when.step)))
    return observation._replace(budget=0, options=options._replace(reserves=0 if request.reserves else None))


def _check_length(edit: Edit, given: Sized | None, field: str, steps: range) -> None:
    """A list may end where the roster did in one of those steps."""
    n_arms = edit.deployment.setup.n_arms
    if not isinstance(given, list) or len(given) == n_arms:
        return
    earlier = edit.log.steps(range(max(0, steps.start), steps.stop))
    if all(len(given) != len(step.row.sent) for step in earlier):
        raise Invalid(Message("list_of_wrong_length", field=field, values=len(given), arms=n_arms))


def read_request(edit: Edit, when: When, request: DecideRequest) -> Asked:
    step = when.step
    edit = replace(edit, deployment=edit.deployment.with_other_ids())
    deployment = edit.deployment
    tells_of_calls = deployment.calendar is not None and bool(request.outcomes or request.activated)
    reports_on = step_reported_on(edit, step, tells_of_calls)
    row_before = row_of(edit, reports_on)
    _check_length(edit, request.states, "states", range(step, step + 1))
    _check_length(edit, request.scores or None, "scores", range(step, step + 1))
    _check_length(edit, request.rewards, "rewards", range(step - 1, step + 1))
    arms, codes = read_states(deployment, with_measurements(edit, step, request.states, request.measurements), "states")
    calls = read_calls(deployment, row_before, request.activated, request.outcomes)
    rewards = read_rewards(deployment, request.rewards or {})
    if isinstance(request.rewards, list):  # It cannot leave out an arm that was not enrolled.
        rewards[(rewards == 0) & (row_before.sent == NOT_ENROLLED)] = np.nan
    observation = Observation(
        states=spread(arms, codes, deployment.setup.n_arms, UNOBSERVED),
        rewards=rewards,
        activated=calls.activated,
        unnamed=calls.unnamed,
        outcomes=calls.outcomes,
        unavailable=read_arms(deployment, request.unavailable or None, "unavailable"),
        observed=read_late_states(deployment, request.observed, "observed"),
        options=StepOptions(scores=_read_scores(deployment, request.scores)),
    )
    return Asked(step, with_options(deployment, when, observation, request), reports_on, request.date is not None)


def check_the_step_before(deployment: Deployment, row: Row, observation: Observation) -> None:
    rewards, calls, observed = observation.rewards, observation.calls, observation.observed
    assert rewards is not None
    if row.step < 0:
        names_a_call = calls.activated is not None and len(calls.activated) > 0
        has_an_outcome = calls.outcomes is not None and bool((calls.outcomes == REACHED).any())
        if names_a_call or has_an_outcome or not np.isnan(rewards).all():
            raise Invalid(Message("outcomes_before_step_0"))
        if observed is not None:
            raise Invalid(Message("observed_before_step_0"))
    if observed is not None:
        check_late_states(deployment, row.step, observed, row.states, "observed")
    check_calls(deployment, row, calls)
    if row.rewards is not None:
        check_agreement(deployment, row.step, rewards, row.rewards)
    check_rewards(deployment, row.with_report(rewards, None, calls))


def check_included(deployment: Deployment, observation: Observation) -> None:
    """Against the observation as the engine gets it, with everyone's dates applied."""
    included = observation.options.include
    if included is None:
        return
    setup, roster = deployment.setup, deployment.roster
    is_out = observation.states[included] == NOT_ENROLLED
    if retired := roster.names(included[is_out]):
        raise Invalid(Message("included_has_retired", name=retired[0])).about("include", retired[0])
    if observation.unavailable is not None and (
        away := roster.names(np.intersect1d(included, observation.unavailable))
    ):
        raise Invalid(Message("included_is_unavailable", name=away[0])).about("include", away[0])
    budget = setup.budget if observation.budget is None else observation.budget
    if len(included) > budget:
        raise Invalid(Message("too_many_included", names=roster.names(included), budget=budget))
    if setup.team:
        room = Shifts.of(setup.team, observation.outlook.capacities, observation.options.capacities, budget).room()
        if names := roster.names(included[~room.admit(setup.team.crews[included])]):
            raise Invalid(Message("included_have_no_caller", names=names)).about("include", names[0])
