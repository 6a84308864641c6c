"""Takes a file about an earlier step as feedback, as when the calls of weeks ago are confirmed.

It speaks only for the people whom it names, so several callers' files add up. An empty state or reward says nothing,
also in a correction.
"""

from typing import NamedTuple

import numpy as np

from fairrmab.contract.answers import FeedbackFileReceipt
from fairrmab.contract.requests import Feedback, Unlisted
from fairrmab.deployments.cache.editing import Edit
from fairrmab.deployments.cache.registry import Registry
from fairrmab.deployments.commands.calendars import step_to_report_on
from fairrmab.deployments.commands.calls import may_have_failed
from fairrmab.deployments.commands.feedback import take_feedback
from fairrmab.deployments.commands.retire import retire
from fairrmab.deployments.commands.sheet_warnings import (
    already_reached,
    reached_off_the_list,
    same_outcomes_as_before,
    unlisted_warning,
)
from fairrmab.deployments.commands.states import cuts_at
from fairrmab.deployments.commands.step_request import row_of
from fairrmab.deployments.log.events import known_outcomes
from fairrmab.deployments.state.deployment import Deployment
from fairrmab.engine.arrays import Codes, spread
from fairrmab.engine.floors.ledger import FAILED, REACHED, UNKNOWN
from fairrmab.engine.record.row import Row
from fairrmab.errors import Invalid
from fairrmab.files.dates import today
from fairrmab.files.sheet import Sheet, read_outcomes
from fairrmab.files.upload import Upload
from fairrmab.wording.message import Message


class FeedbackOptions(NamedTuple):
    step: int | None
    date: str | None = None
    correct: bool = False
    unlisted: Unlisted | None = None  # what became of advised arms that the file leaves out
    dry_run: bool = False
    skip_unknown_arms: bool = False


def _states_in(sheet: Sheet, deployment: Deployment) -> dict[str, str]:
    given = sheet.states >= 0
    labels = [deployment.settings.states[code] for code in sheet.states[given].tolist()]
    return dict(zip(deployment.roster.names(sheet.arms[given]), labels, strict=True))


def _rewards_in(sheet: Sheet, deployment: Deployment) -> dict[str, float]:
    if sheet.rewards is None:
        return {}
    given = ~np.isnan(sheet.rewards)
    return dict(zip(deployment.roster.names(sheet.arms[given]), sheet.rewards[given].tolist(), strict=True))


def outcomes_in(sheet: Sheet, deployment: Deployment, row: Row, unlisted: Unlisted | None) -> Codes | None:
    """Of that row's step, by arm. None where the file says nothing of calls."""
    if sheet.outcomes is None:
        return None
    outcomes = spread(sheet.arms, sheet.outcomes, len(row.sent), UNKNOWN)
    if sheet.table.columns["activated"].is_reversed:  # Whoever was not called has no "no answer" either.
        outcomes[~row.listed] = UNKNOWN
    if unlisted in ("failed", "not_reached"):
        left_out = np.setdiff1d(row.allocation.activate, [*sheet.arms, *deployment.roster.erased])
        outcomes[may_have_failed(deployment, row, left_out.astype(np.int64))] = FAILED
    return outcomes


def _feedback_in(sheet: Sheet, deployment: Deployment, row: Row, options: FeedbackOptions) -> Feedback:
    states = _states_in(sheet, deployment)
    rewards = _rewards_in(sheet, deployment)
    outcomes = {}
    arms, known = known_outcomes(outcomes_in(sheet, deployment, row, options.unlisted))
    if arms is not None and known is not None:
        outcomes = dict(zip(deployment.roster.names(arms), (known == REACHED).tolist(), strict=True))
    if not (outcomes or states or rewards):
        raise Invalid(Message("feedback_file_reports_nothing"))
    return Feedback.model_construct(
        step=row.step, outcomes=outcomes, rewards=rewards, states=states, correct=options.correct
    )


def credit_file(
    registry: Registry, deployment_id: str, upload: Upload, options: FeedbackOptions
) -> FeedbackFileReceipt:
    def action(edit: Edit) -> FeedbackFileReceipt:
        step = step_to_report_on(edit, options.step, options.date)
        deployment = edit.deployment
        roster = deployment.roster
        row = row_of(edit, step)
        terms = deployment.with_other_ids().terms._replace(state_cuts=cuts_at(edit, step))
        sheet = read_outcomes(upload, terms, today(), deployment.mappings, options.skip_unknown_arms)
        feedback = _feedback_in(sheet, deployment, row, options)
        with sheet.table.naming_rows(roster.names(sheet.arms)):
            receipt = take_feedback(edit, feedback, options.dry_run, edit.remembering("feedback", sheet.table.mappings))
        warnings = same_outcomes_as_before(edit.log, sheet, row) or reached_off_the_list(sheet, row)
        warnings += sheet.table.notices
        if not options.dry_run:
            retire(edit, sheet.arms[sheet.barred])
        if not options.unlisted:
            warnings += unlisted_warning(deployment, sheet, row)
        if not options.correct:
            warnings += already_reached(deployment, sheet, row)
        outcomes = feedback.outcomes or {}
        listed = set(roster.names(np.flatnonzero(row.listed)))
        return {
            **receipt,
            "dry_run": options.dry_run,
            "activated": sum(map(bool, outcomes.values())) if outcomes else None,
            "failed": sum(not reached and name in listed for name, reached in outcomes.items()),
            "warnings": warnings,
            "file": sheet.table.reading(),
        }

    return registry.edit(deployment_id, action)
