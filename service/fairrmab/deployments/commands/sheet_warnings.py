"""Warns of what in a step's sheet might leave a false record of who was reached, or put the wrong people on a list."""

from collections.abc import Iterator

import numpy as np

from fairrmab.contract.answers import CallList, Notice
from fairrmab.deployments.log.events import Decided
from fairrmab.files.doubts import may_tell_availability, may_tell_who_was_reached
from fairrmab.files.sheet import Sheet
from fairrmab.files.writing import LONGEST_CELL
from fairrmab.wording.message import Message


def unlisted_warning(unlisted: list[str], step: int) -> Notice:
    return Notice(code="unlisted_not_reached", detail=Message("advised_arms_unlisted", names=unlisted, step=step))


def reached_off_the_list(sheet: Sheet, before: Decided) -> list[Notice]:
    """Where more than half of those reached were not on the list, the sheet may be of another step."""
    if sheet.activated is None:
        return []
    reached = sheet.arms[sheet.activated]
    off_the_list = len(np.setdiff1d(reached, before.with_reserves()))
    if 2 * off_the_list <= len(reached):
        return []
    detail = Message("reached_mostly_off_the_list", reached=len(reached), off_the_list=off_the_list, step=before.step)
    return [Notice(code="reached_not_listed", detail=detail)]


def _advice_assumed(sheet: Sheet, before: Decided) -> Iterator[Notice]:
    """For a sheet that does not say who was reached, and looks as if it were meant to."""
    if column := sheet.table.columns.get("activated"):
        detail = Message("activated_column_empty", title=column.title, step=before.step)
        yield Notice(code="activated_assumed", detail=detail)
    elif titles := may_tell_who_was_reached(sheet.table.unread):
        detail = Message("activated_column_unread", titles=titles, step=before.step)
        yield Notice(code="activated_assumed", detail=detail)


def _is_blank(sheet: Sheet) -> bool:
    has_states = any(states is not None and (states >= 0).any() for states in (sheet.states, sheet.observed))
    has_rewards = sheet.rewards is not None and not np.isnan(sheet.rewards).all()
    return not has_states and not has_rewards and sheet.activated is None


def about_outcomes(sheet: Sheet, before: Decided | None, is_confirmed: bool, n_states: int) -> Iterator[Notice]:
    """`is_confirmed` tells whether the step `before` was so without this sheet."""
    awaits_report = False
    if before is not None:
        awaits_report = not is_confirmed and bool(before.activate.any())
        if awaits_report and sheet.activated is None:
            yield from _advice_assumed(sheet, before)
        yield from reached_off_the_list(sheet, before)
    if _is_blank(sheet) and (awaits_report or n_states > 1):
        yield Notice(code="nothing_reported", detail=Message("sheet_reports_nothing"))


def about_the_list(sheet: Sheet, calls: CallList, retired: list[str]) -> Iterator[Notice]:
    if sheet.available is None:
        titles = may_tell_availability(sheet.table.unread)
        if titles:
            yield Notice(code="available_assumed", detail=Message("available_column_unread", titles=titles))
    if retired:
        yield Notice(code="retired_listed", detail=Message("retired_arms_on_sheet", names=retired))
    if sheet.kept:
        names = [cells[0] for cells in calls["rows"] if any(len(cell) > LONGEST_CELL for cell in cells)]
        if names:
            yield Notice(code="cell_too_long", detail=Message("kept_cell_too_long", names=names, longest=LONGEST_CELL))
