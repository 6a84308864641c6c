"""Warns of what in a step's sheet might leave a false record of who was reached, or put the wrong people on a list."""

from collections.abc import Iterator

import numpy as np

from fairrmab.contract.answers import CallList, Notice
from fairrmab.deployments.commands.calls import open_calls
from fairrmab.deployments.log.reading import Log
from fairrmab.deployments.reports.understanding import STEPS_COMPARED
from fairrmab.deployments.state.deployment import Deployment
from fairrmab.engine.floors.ledger import FAILED, REACHED
from fairrmab.engine.record.row import Row
from fairrmab.files.sheet import Sheet
from fairrmab.files.suggesting import may_tell_who_was_reached
from fairrmab.files.writing import LONGEST_CELL
from fairrmab.wording.message import Message


def unlisted_warning(deployment: Deployment, sheet: Sheet, row: Row) -> list[Notice]:
    """About the calls that still have no outcome, although the file gives others'."""
    if sheet.outcomes is None:
        return []
    names = deployment.roster.names(np.setdiff1d(open_calls(deployment, row), sheet.arms))
    if not names:
        return []
    return [Notice(code="unlisted_assumed", detail=Message("advised_arms_unlisted", names=names, step=row.step))]


def already_reached(deployment: Deployment, sheet: Sheet, row: Row) -> list[Notice]:
    if sheet.outcomes is None:
        return []
    arms = np.unique(sheet.arms[(sheet.outcomes == FAILED) & (row.all_outcomes[sheet.arms] == REACHED)])
    if not len(arms):
        return []
    detail = Message("failed_after_reached", names=deployment.roster.names(arms), step=row.step)
    return [Notice(code="already_reached", detail=detail)]


def reached_off_the_list(sheet: Sheet, before: Row) -> list[Notice]:
    """Where more than half of those reached were not on the list, the sheet may be of another step."""
    if sheet.outcomes is None:
        return []
    reached = np.unique(sheet.arms[sheet.outcomes == REACHED])
    off_the_list = int(np.count_nonzero(~before.listed[reached]))
    if 2 * off_the_list <= len(reached):
        return []
    detail = Message("reached_mostly_off_the_list", reached=len(reached), off_the_list=off_the_list, step=before.step)
    return [Notice(code="reached_not_listed", detail=detail)]


def same_outcomes_as_before(log: Log, sheet: Sheet, row: Row) -> list[Notice]:
    """Where it has as reached just those of one of the last few steps, and some are not on this list."""
    if sheet.outcomes is None:
        return []
    reached = np.unique(sheet.arms[sheet.outcomes == REACHED])
    if not len(reached) or row.listed[reached].all():
        return []
    for earlier in reversed(log.steps(range(max(0, row.step - STEPS_COMPARED), row.step))):
        if np.array_equal(reached, np.flatnonzero(earlier.row.all_outcomes == REACHED)):
            detail = Message("repeats_outcomes", step=earlier.row.step, day=earlier.row.day)
            return [Notice(code="repeats_step", detail=detail)]
    return []


def _advice_assumed(sheet: Sheet, before: Row) -> Iterator[Notice]:
    """For a sheet that does not say who was reached, and looks as if it were meant to."""
    if column := sheet.table.columns.get("activated"):
        detail = Message("activated_column_empty", title=column.title, step=before.step)
        yield Notice(code="activated_assumed", detail=detail)
    elif titles := may_tell_who_was_reached(sheet.table):
        detail = Message("activated_column_unread", titles=titles, step=before.step)
        yield Notice(code="activated_assumed", detail=detail)


def _is_blank(sheet: Sheet) -> bool:
    has_states = any(states is not None and (states >= 0).any() for states in (sheet.states, sheet.observed))
    has_rewards = sheet.rewards is not None and not np.isnan(sheet.rewards).all()
    return not has_states and not has_rewards and sheet.outcomes is None


def about_outcomes(deployment: Deployment, sheet: Sheet, before: Row, is_told_otherwise: bool) -> Iterator[Notice]:
    """`is_told_otherwise` where the request settles the calls of the step before without the sheet."""
    awaits_report = not is_told_otherwise and len(open_calls(deployment, before)) > 0
    if awaits_report and sheet.outcomes is None:
        yield from _advice_assumed(sheet, before)
    if before.step >= 0:
        yield from reached_off_the_list(sheet, before)
        yield from already_reached(deployment, sheet, before)
    if _is_blank(sheet) and (awaits_report or len(deployment.settings.states) > 1):
        yield Notice(code="nothing_reported", detail=Message("sheet_reports_nothing"))


def about_the_list(sheet: Sheet, calls: CallList, retired: list[str], gone: list[str]) -> Iterator[Notice]:
    if gone:
        yield Notice(code="left_since", detail=Message("listed_arms_have_left", names=gone))
    yield from sheet.table.notices
    if retired:
        yield Notice(code="retired_listed", detail=Message("retired_arms_on_sheet", names=retired))
    if sheet.kept:
        names = [cells[0] for cells in calls["rows"] if any(len(cell) > LONGEST_CELL for cell in cells)]
        if names:
            yield Notice(code="cell_too_long", detail=Message("kept_cell_too_long", names=names, longest=LONGEST_CELL))
