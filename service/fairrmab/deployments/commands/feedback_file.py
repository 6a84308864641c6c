"""Taking in a file about an earlier step, as when the calls of weeks ago are confirmed."""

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
from fairrmab.errors import Invalid, Said
from fairrmab.files.outcomes import read_outcomes, shared_with_sheets
from fairrmab.files.sheet import Sheet
from fairrmab.files.upload import Mappings, Upload


class FeedbackOptions(NamedTuple):
    step: int
    correct: bool = False
    unlisted: Literal["advised", "not_reached"] | None = None
    dry_run: bool = False
    skip_unknown_arms: bool = False


def remembered_mappings(mappings: dict[str, Mappings]) -> Mappings | None:
    return mappings.get("feedback") or shared_with_sheets(mappings.get("sheet"))


def _feedback_in(sheet: Sheet, deployment: Deployment, standing: Ints, options: FeedbackOptions) -> Feedback:
    """An empty cell says nothing, also in a correction. `standing` are the arms whose advice counts as carried out."""
    names, labels, seen = deployment.roster.names, deployment.settings.states, sheet.states >= 0
    states = dict(zip(names(sheet.arms[seen]), map(labels.__getitem__, sheet.states[seen]), strict=True))
    rewards = np.full(len(seen), np.nan) if sheet.rewards is None else sheet.rewards
    earned = dict(zip(names(sheet.arms[~np.isnan(rewards)]), rewards[~np.isnan(rewards)].tolist(), strict=True))
    activated = None if sheet.activated is None else names(np.union1d(standing, sheet.arms[sheet.activated]))
    if activated is None and not states and not earned:
        raise Invalid(
            Said(
                "The file reports nothing. Fill in who was reached, as yes or no, or their rewards or states.",
                "file_says_nothing",
            )
        )
    return Feedback.model_construct(
        step=options.step, rewards=earned or None, states=states or None, activated=activated, correct=options.correct
    )


def credit_file(
    registry: Registry, deployment_id: str, upload: Upload, options: FeedbackOptions
) -> FeedbackFileReceipt:
    def action(edit: Edit) -> FeedbackFileReceipt:
        deployment, step = edit.deployment, options.step
        check_decided(deployment, step)
        terms, roster = deployment.terms._replace(state_cuts=cuts_at(edit, step)), deployment.roster
        sheet = read_outcomes(upload, terms, remembered_mappings(deployment.mappings), options.skip_unknown_arms)
        unlisted = np.setdiff1d((decided := edit.log.step(step).decided).in_order(), [*sheet.arms, *roster.erased])
        feedback = _feedback_in(sheet, deployment, unlisted if options.unlisted == "advised" else unlisted[:0], options)
        with sheet.table.naming_rows(roster.names(sheet.arms)):
            receipt = take_feedback(edit, feedback, options.dry_run, edit.remembering("feedback", sheet.table.mappings))
        unasked = len(unlisted) and feedback.activated is not None and not options.unlisted
        return {
            **receipt,
            "dry_run": options.dry_run,
            "activated": None if feedback.activated is None else len(feedback.activated),
            "warnings": [unlisted_warning(roster.names(unlisted), step)] * bool(unasked)
            + reached_off_the_list(sheet, decided),
            "file": sheet.table.reading(),
        }

    return registry.edit(deployment_id, action)
