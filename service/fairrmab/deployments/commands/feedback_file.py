"""Takes a file about an earlier step as feedback, as when the calls of weeks ago are confirmed.

An empty cell says nothing, also in a correction.
"""

from typing import Literal, NamedTuple

import numpy as np

from fairrmab.contract.answers import FeedbackFileReceipt
from fairrmab.contract.requests import Feedback
from fairrmab.deployments.cache.editing import Edit
from fairrmab.deployments.cache.registry import Registry
from fairrmab.deployments.commands.feedback import check_decided, take_feedback
from fairrmab.deployments.commands.sheet_warnings import reached_off_the_list, unlisted_warning
from fairrmab.deployments.commands.states import cuts_at
from fairrmab.deployments.state.deployment import Deployment
from fairrmab.engine.arrays import Ints
from fairrmab.errors import Invalid
from fairrmab.files.outcomes import read_outcomes, shared_with_sheets
from fairrmab.files.sheet import Sheet
from fairrmab.files.upload import Mappings, Upload
from fairrmab.wording.message import Message


class FeedbackOptions(NamedTuple):
    step: int
    correct: bool = False
    unlisted: Literal["advised", "not_reached"] | None = None  # what became of advised arms that the file leaves out
    dry_run: bool = False
    skip_unknown_arms: bool = False


def remembered_mappings(mappings: dict[str, Mappings]) -> Mappings | None:
    """How the last such file was read, or else as much of the weekly sheet's reading as applies."""
    return mappings.get("feedback") or shared_with_sheets(mappings.get("sheet"))


def _states_in(sheet: Sheet, deployment: Deployment) -> dict[str, str]:
    given = sheet.states >= 0
    labels = [deployment.settings.states[code] for code in sheet.states[given].tolist()]
    return dict(zip(deployment.roster.names(sheet.arms[given]), labels, strict=True))


def _rewards_in(sheet: Sheet, deployment: Deployment) -> dict[str, float]:
    if sheet.rewards is None:
        return {}
    given = ~np.isnan(sheet.rewards)
    return dict(zip(deployment.roster.names(sheet.arms[given]), sheet.rewards[given].tolist(), strict=True))


def _feedback_in(sheet: Sheet, deployment: Deployment, unlisted: Ints, options: FeedbackOptions) -> Feedback:
    """`unlisted` are the advised arms that the file leaves out."""
    states = _states_in(sheet, deployment)
    rewards = _rewards_in(sheet, deployment)
    activated = None
    if sheet.activated is not None:
        assumed = unlisted if options.unlisted == "advised" else np.empty(0, np.int64)
        activated = deployment.roster.names(np.union1d(assumed, sheet.arms[sheet.activated]))
    if activated is None and not states and not rewards:
        raise Invalid(Message("feedback_file_reports_nothing"))
    return Feedback.model_construct(
        step=options.step, rewards=rewards or None, states=states or None, activated=activated, correct=options.correct
    )


def credit_file(
    registry: Registry, deployment_id: str, upload: Upload, options: FeedbackOptions
) -> FeedbackFileReceipt:
    def action(edit: Edit) -> FeedbackFileReceipt:
        deployment = edit.deployment
        roster = deployment.roster
        check_decided(deployment, options.step)
        terms = deployment.terms._replace(state_cuts=cuts_at(edit, options.step))
        sheet = read_outcomes(upload, terms, remembered_mappings(deployment.mappings), options.skip_unknown_arms)
        decided = edit.log.step(options.step).decided
        unlisted = np.setdiff1d(decided.in_order(), [*sheet.arms, *roster.erased])
        feedback = _feedback_in(sheet, deployment, unlisted, options)
        with sheet.table.naming_rows(roster.names(sheet.arms)):
            receipt = take_feedback(edit, feedback, options.dry_run, edit.remembering("feedback", sheet.table.mappings))
        warnings = []
        if len(unlisted) and feedback.activated is not None and not options.unlisted:
            warnings.append(unlisted_warning(roster.names(unlisted), options.step))
        warnings += reached_off_the_list(sheet, decided)
        return {
            **receipt,
            "dry_run": options.dry_run,
            "activated": None if feedback.activated is None else len(feedback.activated),
            "warnings": warnings,
            "file": sheet.table.reading(),
        }

    return registry.edit(deployment_id, action)
