"""Decides a step from its sheet, and answers with the call list."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from fairrmab.contract.answers import CallList, Notice, SheetReceipt
from fairrmab.contract.requests import SheetRequest
from fairrmab.deployments.cache.editing import Edit
from fairrmab.deployments.cache.registry import Registry
from fairrmab.deployments.commands.calls import may_have_failed, open_calls
from fairrmab.deployments.commands.decide import decide_observed
from fairrmab.deployments.commands.feedback_file import outcomes_in
from fairrmab.deployments.commands.sheet_warnings import about_outcomes, about_the_list, unlisted_warning
from fairrmab.deployments.commands.states import cuts_at
from fairrmab.deployments.commands.step_request import either, enrolled_in, row_of, step_asked, with_options
from fairrmab.deployments.log.events import Decided, TakenBack
from fairrmab.deployments.reports.understanding import answer_to, repeats, understood
from fairrmab.deployments.state.dates import day_text
from fairrmab.deployments.state.roster import Roster
from fairrmab.engine.arrays import AnyArray, Codes, Ints, Mask
from fairrmab.engine.estimation.counts import NOT_ENROLLED, UNOBSERVED
from fairrmab.engine.floors.ledger import FAILED, UNKNOWN
from fairrmab.engine.record.row import Observation
from fairrmab.errors import Invalid
from fairrmab.files.columns import Column, trimmed
from fairrmab.files.sheet import Sheet, read_sheet
from fairrmab.files.upload import Upload
from fairrmab.files.writing import unguarded
from fairrmab.wording.message import Message

MOST_KEPT = 50


class PageExtras(NamedTuple):
    """What only a page can ask of a step."""

    unavailable: Sequence[str] = ()  # beside those that the sheet marks
    unticked: int = UNKNOWN  # the outcome for all calls of the step before that have none
    preferences: Mapping[str, Any] = {}  # With any, the sheet's words also outlast its being taken back.


_NO_EXTRAS = PageExtras()


def _kept_titles(keep: Sequence[str]) -> list[str]:
    titles = dict.fromkeys(title.strip() for part in keep for title in part.split(","))
    kept = [title for title in titles if title]
    if len(kept) > MOST_KEPT:
        raise Invalid(Message("too_many_kept", most=MOST_KEPT))
    return kept


def _observation_in(sheet: Sheet, enrolled: Mask, outcomes: Codes | None) -> Observation:
    """A retired arm's row tells only of the step before."""

    def by_arm(values: AnyArray | None, blank: float, dtype: type) -> AnyArray:
        cells: AnyArray = np.full(len(enrolled), blank, dtype)
        if values is not None:
            cells[sheet.arms] = values
        return cells

    observed = by_arm(sheet.observed, UNOBSERVED, np.int8)
    return Observation(
        states=np.where(enrolled, by_arm(sheet.states, UNOBSERVED, np.int8), np.int8(NOT_ENROLLED)),
        rewards=by_arm(sheet.rewards, np.nan, np.float64),
        outcomes=outcomes,
        unavailable=np.flatnonzero(enrolled & ~by_arm(sheet.available, True, np.bool_)),
        observed=observed if (observed >= 0).any() else None,
    )


def _with_the_unticked(edit: Edit, step: int, observation: Observation, outcome: int) -> Observation:
    """Gives that outcome to the calls of the step before that neither a tick nor this request speaks of."""
    deployment = edit.deployment
    log_before = replace(edit.log, pending=[TakenBack(step)])  # The request may be a repeat.
    row = log_before.row_of(step - 1, deployment.setup.n_arms).with_report(observation.rewards, None, observation.calls)
    arms = open_calls(deployment, row)
    if outcome == FAILED:
        arms = may_have_failed(deployment, row, arms)
    outcomes = np.full(len(row.sent), UNKNOWN, np.int8) if observation.outcomes is None else observation.outcomes.copy()
    outcomes[arms] = outcome
    return observation._replace(outcomes=outcomes)


def _as_asked(
    edit: Edit, step: int, observation: Observation, request: SheetRequest, extras: PageExtras, marked: Ints | None
) -> Observation:
    if step and extras.unticked != UNKNOWN:
        observation = _with_the_unticked(edit, step, observation, extras.unticked)
    observation = with_options(edit.deployment, step, observation, request, marked)
    away = edit.deployment.roster.locate(extras.unavailable, "unavailable")
    return observation._replace(unavailable=either(observation.unavailable, away))


def decide_without_a_sheet(registry: Registry, deployment_id: str, request: SheetRequest, extras: PageExtras) -> None:
    """On what ticks and earlier sheets have told."""

    def action(edit: Edit) -> None:
        step = step_asked(edit.deployment, request)
        setup = edit.deployment.setup
        nothing = Observation(states=setup.unseen.copy(), rewards=np.full(setup.n_arms, np.nan))
        observation = _as_asked(edit, step, nothing, request, extras, marked=None)
        decide_observed(edit, step, observation, request.dry_run, edit.preferring(extras.preferences))

    registry.edit(deployment_id, action)


def call_list(roster: Roster, decided: Decided, listed: Ints, kept: Sequence[Column]) -> CallList:
    """`listed` are the arms of the lines that the `kept` columns have, with −1 for a stranger. Reserves come last."""
    arms = decided.with_reserves()
    line_of = np.full(len(roster.ids) + 1, -1)  # The last place takes the strangers.
    line_of[listed] = np.arange(len(listed))
    titles = ["id", "forced"]
    columns = [roster.names(arms), np.where(decided.forced[arms], "yes", "no").tolist()]
    if decided.options.reserves:
        titles.append("reserve")
        columns.append(np.where(decided.activate[arms], "no", "yes").tolist())
    for column in kept:
        cells = (column.values[column.codes[line]] if line >= 0 else "" for line in line_of[arms].tolist())
        titles.append(column.title)
        columns.append([unguarded(trimmed(cell)) for cell in cells])
    return {"titles": titles, "rows": [list(cells) for cells in zip(*columns, strict=True)]}


def _without_the_explained(warnings: list[Notice]) -> list[Notice]:
    """An old sheet also has people as reached who were not on the list."""
    if any(warning["code"] == "repeats_step" for warning in warnings):
        return [warning for warning in warnings if warning["code"] != "reached_not_listed"]
    return warnings


def decide_sheet(
    registry: Registry, deployment_id: str, upload: Upload, request: SheetRequest, extras: PageExtras = _NO_EXTRAS
) -> SheetReceipt:
    keep = _kept_titles(request.keep)

    def action(edit: Edit) -> SheetReceipt:
        deployment, roster = edit.deployment, edit.deployment.roster
        step = step_asked(deployment, request)
        enrolled = enrolled_in(edit, step)
        before = row_of(edit, step - 1)
        terms = deployment.for_reports_on(before).terms._replace(state_cuts=cuts_at(edit, step))
        sheet = read_sheet(upload, terms, keep, deployment.mappings.get("sheet"), request.skip_unknown_arms)
        observation = _observation_in(sheet, enrolled, outcomes_in(sheet, deployment, before, request.unlisted))
        marked = None if sheet.include is None else sheet.arms[sheet.include]
        observation = _as_asked(edit, step, observation, request, extras, marked)

        remembered = edit.remembering("sheet", sheet.table.mappings, None if extras.preferences else step)
        with sheet.table.naming_rows(roster.ids[arm] for arm in sheet.arms):
            also = edit.preferring(extras.preferences) + remembered
            decided, of_a_cut = decide_observed(edit, step, observation, request.dry_run, also)

        calls = call_list(roster, decided, sheet.arms, sheet.kept)
        warnings = repeats(edit.log, decided)
        is_told_otherwise = extras.unticked != UNKNOWN
        if not request.unlisted and not is_told_otherwise:
            warnings += unlisted_warning(deployment, sheet, before)
        warnings += about_outcomes(deployment, sheet, before, is_told_otherwise)
        retired = np.setdiff1d(sheet.arms[~enrolled[sheet.arms] & (sheet.states >= 0)], roster.erased)
        warnings += about_the_list(sheet, calls, roster.names(retired.astype(np.int64)))
        return {
            **answer_to(decided, deployment.settings, roster),
            "date": day_text(decided.day),
            "dry_run": request.dry_run,
            "understood": understood(decided, deployment.settings),
            "warnings": _without_the_explained(warnings + of_a_cut),
            "without_outcome": roster.names(open_calls(deployment, decided.written_into(before))),
            "call_list": calls,
            "file": sheet.table.reading(),
        }

    return registry.edit(deployment_id, action)
