"""What in a step's sheet might leave a false record of who was reached, or put the wrong people on a list."""

from collections.abc import Iterator

import numpy as np

from fairrmab.contract.answers import CallList, Notice
from fairrmab.deployments.log.events import Decided
from fairrmab.errors import Said
from fairrmab.files.doubts import may_tell_availability, may_tell_who_was_reached
from fairrmab.files.sheet import Sheet
from fairrmab.files.writing import LONGEST_CELL
from fairrmab.wording.words import counted, quoted, some_of


def unlisted_warning(unlisted: list[str], step: int) -> Notice:
    return Notice(
        code="unlisted_not_reached",
        detail=Said(
            f"The sheet leaves out {counted(len(unlisted), 'arm')} advised in step {step}: "
            f"{some_of(unlisted, 5)}. They count as not reached. With `unlisted=advised` their advice stands.",
            "unlisted",
            names=unlisted,
        ),
    )


def reached_off_the_list(sheet: Sheet, before: Decided) -> list[Notice]:
    reached = sheet.arms[:0] if sheet.activated is None else sheet.arms[sheet.activated]
    if 2 * (strangers := len(np.setdiff1d(reached, before.with_reserves()))) <= len(reached):
        return []
    detail = Said(
        f"Of the {counted(len(reached), 'arm')} that the sheet has as reached, {strangers:,} were not on the "
        f"list of step {before.step}. Is it a file of another step?",
        "reached_not_listed",
        reached=len(reached),
        strangers=strangers,
    )
    return [Notice(code="reached_not_listed", detail=detail)]


def _assumed(sheet: Sheet, before: Decided) -> Iterator[Notice]:
    taken = f"All advice of step {before.step} is assumed to have been carried out"
    if column := sheet.table.columns.get("activated"):
        yield Notice(
            code="activated_assumed",
            detail=Said(
                f"{taken}: the column {quoted(column.title)} is empty.", "reached_column_empty", title=column.title
            ),
        )
    elif titles := may_tell_who_was_reached(sheet.table.unread):
        yield Notice(
            code="activated_assumed",
            detail=Said(
                f"{taken}: there is no `activated` column, and {some_of(titles, 5)} was not read. If "
                f"{quoted(titles[0])} says who was reached, give `column=activated={titles[0][:40]}`.",
                "calls_not_read",
                titles=titles,
            ),
        )


def about_outcomes(sheet: Sheet, before: Decided | None, is_confirmed: bool, n_states: int) -> Iterator[Notice]:
    """`is_confirmed` tells whether the step `before` was so without this sheet."""
    is_open = before is not None and not is_confirmed and bool(before.activate.any())
    if before is not None and is_open and sheet.activated is None:
        yield from _assumed(sheet, before)
    if before is not None:
        yield from reached_off_the_list(sheet, before)
    seen = any(states is not None and (states >= 0).any() for states in (sheet.states, sheet.observed))
    earned = sheet.rewards is not None and not np.isnan(sheet.rewards).all()
    if not (seen or earned) and sheet.activated is None and (is_open or n_states > 1):
        detail = Said(
            "The sheet gives no state, no reward, and nobody as reached or not. Is it a blank one?", "sheet_blank"
        )
        yield Notice(code="nothing_reported", detail=detail)


def about_the_list(sheet: Sheet, calls: CallList, retired: list[str]) -> Iterator[Notice]:
    if sheet.available is None and (titles := may_tell_availability(sheet.table.unread)):
        yield Notice(
            code="available_assumed",
            detail=Said(
                f"Everyone is taken to be available, and {some_of(titles, 5)} was not read. "
                f"If {quoted(titles[0])} says who can be called, give `column=available={titles[0][:40]}`.",
                "absence_not_read",
                titles=titles,
            ),
        )
    if retired:
        yield Notice(
            code="retired_listed",
            detail=Said(
                f"These have retired, and cannot be advised: {some_of(retired, 5)}.", "have_left", names=retired
            ),
        )
    if sheet.kept and (long := [row[0] for row in calls["rows"] if max(map(len, row)) > LONGEST_CELL]):
        detail = f"A workbook cuts a kept cell of {some_of(long, 5)} at {LONGEST_CELL:,} characters. CSV does not."
        yield Notice(code="cell_too_long", detail=detail)
