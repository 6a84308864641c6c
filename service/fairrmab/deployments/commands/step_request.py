"""Turns a step's request into the engine's `Observation`, and checks that against the deployment.

Reading turns names into positions, and is all that a retry needs. Checking is for a step that is yet to be decided.
"""

import time
from collections.abc import Mapping, Sized

import numpy as np

from fairrmab.contract.requests import DecideRequest, StepRequest
from fairrmab.deployments.cache.editing import Edit
from fairrmab.deployments.commands.calls import check_calls, read_calls
from fairrmab.deployments.commands.rewards import check_agreement, check_rewards, read_rewards
from fairrmab.deployments.commands.states import (
    check_late_states,
    read_arms,
    read_late_states,
    read_states,
    with_measurements,
)
from fairrmab.deployments.reports.periods import dates_of_steps
from fairrmab.deployments.state.dates import day_at, day_text, parse_day
from fairrmab.deployments.state.deployment import Deployment
from fairrmab.engine.arrays import Ints, Mask
from fairrmab.engine.estimation.counts import NOT_ENROLLED
from fairrmab.engine.floors.allocation import StepOptions
from fairrmab.engine.floors.ledger import REACHED
from fairrmab.engine.record.row import Observation, Row
from fairrmab.errors import Conflict, Invalid
from fairrmab.wording.message import Message

NO_DAY = 0


def step_asked(deployment: Deployment, request: StepRequest) -> int:
    expected = deployment.record.step
    if request.step is None:
        return expected
    if request.step > expected:
        raise Conflict(Message("step_in_the_future", step=request.step, expected=expected), expected_step=expected)
    return request.step


def row_of(edit: Edit, step: int) -> Row:
    """With a cell for every arm that there is now."""
    record = edit.deployment.record
    return record.latest if step == record.latest.step else edit.log.row_of(step, record.setup.n_arms)


def enrolled_in(edit: Edit, step: int) -> Mask:
    """With a cell for every arm that there is now."""
    record = edit.deployment.record
    if step == record.step:
        return record.setup.enrolled
    return np.asarray(row_of(edit, step).sent != NOT_ENROLLED)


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


def with_options(
    deployment: Deployment, step: int, observation: Observation, request: StepRequest, marked: Ints | None = None
) -> Observation:
    """Adds what is asked of the list. `marked` are arms that a sheet includes, beside those that the request names."""
    options = StepOptions(
        include=either(read_arms(deployment, request.include, "include"), marked),
        group_budgets=_read_group_budgets(deployment, step, request.group_budgets),
        reserves=request.reserves,
        ranked=request.ranked,
    )
    day = NO_DAY if request.date is None else parse_day(request.date, "date")
    return observation._replace(budget=request.budget, options=options, day=day)


def either(first: Ints | None, second: Ints | None) -> Ints | None:
    """The arms that are in either, or None if there are none."""
    parts = [arms for arms in (first, second) if arms is not None and len(arms)]
    return np.unique(np.concatenate(parts)) if parts else None


def _check_length(edit: Edit, given: Sized | None, field: str, steps: range) -> None:
    """A list may end where the roster did in one of those steps."""
    n_arms = edit.deployment.setup.n_arms
    if not isinstance(given, list) or len(given) == n_arms:
        return
    earlier = edit.log.steps(range(max(0, steps.start), steps.stop))
    if all(len(given) != len(step.row.sent) for step in earlier):
        raise Invalid(Message("list_of_wrong_length", field=field, values=len(given), arms=n_arms))


def read_request(edit: Edit, step: int, request: DecideRequest) -> Observation:
    deployment = edit.deployment
    _check_length(edit, request.states, "states", range(step, step + 1))
    _check_length(edit, request.rewards, "rewards", range(step - 1, step + 1))
    arms, codes = read_states(deployment, with_measurements(edit, step, request.states, request.measurements), "states")
    states = deployment.setup.unseen.copy()
    states[arms] = codes
    row_before = row_of(edit, step - 1)
    as_before = deployment.for_reports_on(row_before)
    calls = read_calls(as_before, row_before, request.activated, request.outcomes)
    rewards = read_rewards(as_before, request.rewards or {})
    # A list cannot leave an arm out, so what it has for one that was not enrolled says nothing.
    if isinstance(request.states, list):
        states[~enrolled_in(edit, step)] = NOT_ENROLLED
    if isinstance(request.rewards, list):
        rewards[(rewards == 0) & ~enrolled_in(edit, step - 1)] = np.nan
    observation = Observation(
        states=states,
        rewards=rewards,
        activated=calls.activated,
        unnamed=calls.unnamed,
        outcomes=calls.outcomes,
        unavailable=read_arms(deployment, request.unavailable or None, "unavailable"),
        observed=read_late_states(as_before, request.observed, "observed"),
    )
    return with_options(deployment, step, observation, request)


def _checked_day(edit: Edit, asked: int) -> int:
    latest = edit.deployment.record.latest
    if asked == NO_DAY:
        return max(latest.day, day_at(time.time()))
    if asked < latest.day:
        dates = dates_of_steps(edit.log, latest.step + 1)
        raise Invalid(Message("date_too_early", date=day_text(asked), day=latest.day, dates=dates))
    return asked


def _check_states(deployment: Deployment, observation: Observation) -> None:
    retired = np.flatnonzero((observation.states != NOT_ENROLLED) & ~deployment.setup.enrolled)
    if len(retired):
        raise Invalid(Message("state_of_retired_arm", name=deployment.roster.ids[retired[0]]))


def _check_the_step_before(deployment: Deployment, observation: Observation) -> None:
    row = deployment.record.latest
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


def _check_included(deployment: Deployment, observation: Observation) -> None:
    included = observation.options.include
    if included is None:
        return
    setup, roster = deployment.setup, deployment.roster
    if retired := roster.names(included[~setup.enrolled[included]]):
        raise Invalid(Message("included_has_retired", name=retired[0])).about("include", retired[0])
    if away := roster.names(included[~setup.available(observation.unavailable)[included]]):
        raise Invalid(Message("included_is_unavailable", name=away[0])).about("include", away[0])
    budget = setup.budget if observation.budget is None else observation.budget
    if len(included) > budget:
        raise Invalid(Message("too_many_included", names=roster.names(included), budget=budget))


def checked(edit: Edit, observation: Observation) -> Observation:
    """For the next step. It gets its day."""
    deployment = edit.deployment
    observation = observation._replace(day=_checked_day(edit, observation.day))
    _check_states(deployment, observation)
    _check_the_step_before(deployment, observation)
    _check_included(deployment, observation)
    return observation
