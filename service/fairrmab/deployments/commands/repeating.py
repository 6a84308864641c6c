"""A request for a step that has been decided. If it says what it said then, it gets the stored answer."""

from dataclasses import replace

import numpy as np

from fairrmab.contract.requests import StepRequest
from fairrmab.deployments.cache.editing import Edit
from fairrmab.deployments.commands.calendars import NO_DAY, When, step_to_decide
from fairrmab.deployments.log.events import Decided
from fairrmab.deployments.state.deployment import Deployment
from fairrmab.engine.arrays import AnyArray, padded
from fairrmab.engine.estimation.counts import UNOBSERVED
from fairrmab.engine.floors.ledger import FAILED
from fairrmab.engine.record.row import Observation
from fairrmab.errors import Conflict
from fairrmab.wording.message import Message


def request_digest(deployment: Deployment, request: StepRequest) -> str | None:
    """The id itself is not stored, since it may name a person."""
    return None if request.request_id is None else deployment.settings.digest_of(request.request_id)


def step_asked_for(edit: Edit, request: StepRequest) -> When:
    """An id that has been answered asks for its step again."""
    digest = request_digest(edit.deployment, request)
    answered = None if digest is None else edit.log.step_of_request(digest)
    if answered is None:
        return step_to_decide(edit, request.step, request.date)
    is_picked_by_date = edit.deployment.calendar is not None and request.date is not None
    step = answered if request.step is None and not is_picked_by_date else request.step
    expected = edit.deployment.record.step
    when = step_to_decide(edit, step, request.date)
    if when.step != answered:
        fields = ["date" if request.step is None else "step"]
        raise Conflict(Message("request_id_reused", step=answered, fields=fields), expected_step=expected)
    return when


def _cells_sent(decided: Decided, deployment: Deployment) -> dict[str, AnyArray | None]:
    """By field, what the request said of each arm that can still be named. The roster may have changed since."""
    n_arms = deployment.setup.n_arms
    nothing = np.empty(0, np.int8)
    reached = decided.said_reached()
    outcomes = decided.calls().outcomes
    scores = decided.options.scores
    cells = {
        "scores": None if scores is None else padded(scores, n_arms, np.nan),
        "states": padded(decided.states, n_arms, UNOBSERVED).clip(UNOBSERVED),
        "rewards": padded(decided.earlier_rewards(), n_arms, np.nan),
        "observed": padded(nothing if decided.observed is None else decided.observed, n_arms, UNOBSERVED),
        "activated": None if reached is None else padded(reached, n_arms),
        "outcomes": None if outcomes is None else padded(outcomes == FAILED, n_arms),
        "unavailable": padded(nothing if decided.unavailable is None else decided.unavailable, n_arms),
    }
    erased = deployment.roster.erased
    return {field: None if own is None else np.delete(own, erased) for field, own in cells.items()}


def _options_asked(decided: Decided, deployment: Deployment) -> dict[str, object]:
    """An option that is empty or 0 asks as little as one that is left out. `ranked` only orders the answer."""
    options = {}
    for name, value in decided.options._asdict().items():
        if name in ("ranked", "scores", "request_digest"):
            continue
        if isinstance(value, np.ndarray):  # of arms
            value = np.setdiff1d(value, deployment.roster.erased).tolist()
        options[name] = value or None
    return options


def _same_cells(first: AnyArray | None, second: AnyArray | None) -> bool:
    if first is None or second is None:
        return first is second
    return np.array_equal(first, second, equal_nan=True)


def repeated_step(edit: Edit, step: int, observation: Observation) -> Decided:
    deployment = edit.deployment
    then = edit.log.step(step).decided
    expected = deployment.record.step
    if then.listless:
        raise Conflict(Message("period_has_ended", step=step, day=then.day, expected=expected), expected_step=expected)
    digest = observation.options.request_digest
    if digest not in (None, then.options.request_digest):
        raise Conflict(Message("step_of_another_request", step=step, expected=expected), expected_step=expected)
    now = Decided.of(observation, then.row(), then.usual_budget)
    cells_then, cells_now = _cells_sent(then, deployment), _cells_sent(now, deployment)
    options_then, options_now = _options_asked(then, deployment), _options_asked(now, deployment)
    budget_now = then.usual_budget if observation.budget is None else observation.budget

    if then.outcomes is None or now.outcomes is None:  # Then only who was reached is compared.
        del cells_then["outcomes"]
    differing = [field for field in cells_then if not _same_cells(cells_then[field], cells_now[field])]
    if now.activated is None and now.outcomes is not None:  # A difference is named by the field that was sent.
        differing = list(dict.fromkeys("outcomes" if field == "activated" else field for field in differing))
    if budget_now != then.budget:
        differing.append("budget")
    differing += [name for name in options_then if options_then[name] != options_now[name]]
    if observation.day not in (NO_DAY, then.day):
        differing.append("date")
    if differing and digest:
        raise Conflict(Message("request_id_reused", step=step, fields=differing), expected_step=expected)
    if differing:
        raise Conflict(Message("step_differs", step=step, fields=differing, expected=expected), expected_step=expected)
    return replace(then, options=then.options._replace(ranked=now.options.ranked))
