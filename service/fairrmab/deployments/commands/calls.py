"""Reads and checks what a request says of one step's calls: who was reached, and who was not.

`outcomes` speaks for the arms that it names, and `activated` for everyone. The same checks apply whether they come with
the request for the next step or later, as feedback.
"""

from collections.abc import Mapping

import numpy as np

from fairrmab.deployments.commands.states import read_arms
from fairrmab.deployments.state.deployment import Deployment
from fairrmab.engine.arrays import Codes, Ints, Mask, mask_of
from fairrmab.engine.estimation.counts import NOT_ENROLLED
from fairrmab.engine.floors.ledger import FAILED, REACHED, UNKNOWN
from fairrmab.engine.record.row import CallReport, Row
from fairrmab.errors import Invalid
from fairrmab.wording.message import Message

OUTCOME_OF = {True: REACHED, False: FAILED, None: UNKNOWN}


def _read_outcomes(deployment: Deployment, given: Mapping[str, bool | None] | None) -> Codes | None:
    if not given:
        return None
    arms = deployment.roster.locate(given, "outcomes")
    outcomes = np.array([OUTCOME_OF[value] for value in given.values()], np.int8)
    by_arm = np.full(deployment.setup.n_arms, UNKNOWN, np.int8)
    np.maximum.at(by_arm, arms, outcomes)  # An arm may be named under two ids.
    return by_arm


def _erased_with_a_call(deployment: Deployment, row: Row) -> Ints | None:
    """Leaving one of them out of `activated` does not say that the call failed."""
    if not deployment.roster.erased:
        return None
    erased: Ints = np.array(deployment.roster.erased)
    had_a_call: Mask = row.listed[erased] | (row.actions[erased] > 0)
    return erased[had_a_call]


def read_calls(
    deployment: Deployment, row: Row, activated: list[str] | None, outcomes: Mapping[str, bool | None] | None
) -> CallReport:
    reached = read_arms(deployment, activated, "activated")
    by_arm = _read_outcomes(deployment, outcomes)
    if reached is None:
        return CallReport(outcomes=by_arm)
    if by_arm is not None:
        disagree = (by_arm != UNKNOWN) & ((by_arm == REACHED) != mask_of(reached, len(by_arm)))
        if disagree.any():
            raise Invalid(Message("outcomes_contradict_activated", name=deployment.roster.ids[disagree.argmax()]))
    return CallReport(activated=reached, unnamed=_erased_with_a_call(deployment, row), outcomes=by_arm)


def check_calls(deployment: Deployment, row: Row, calls: CallReport) -> None:
    """Only an arm that was enrolled in the step can have been reached in it."""
    by_outcome = None if calls.outcomes is None else np.flatnonzero(calls.outcomes == REACHED)
    for field, reached in (("activated", calls.activated), ("outcomes", by_outcome)):
        if reached is None:
            continue
        not_enrolled = reached[row.states[reached] == NOT_ENROLLED]
        if len(not_enrolled):
            name = deployment.roster.ids[not_enrolled[0]]
            code = "erased_before_step" if not_enrolled[0] in deployment.roster.erased else "not_enrolled_in_step"
            message = Message(code, field=field, name=name, step=row.step)
            raise Invalid(message).about("activated", name)


def open_calls(deployment: Deployment, row: Row) -> Ints:
    """The advised arms without an outcome. An erased one is left out, since nobody can be asked about it."""
    return np.setdiff1d(row.assumed, deployment.roster.erased).astype(np.int64)


def may_have_failed(deployment: Deployment, row: Row, arms: Ints) -> Ints:
    """Those that can be marked as failed wholesale. Where only an activation earns, a reward rules that out."""
    if deployment.settings.rules.passive_rewards:
        return arms
    has_earned = np.abs(row.all_rewards[arms]) > 0
    return arms[~has_earned]
