"""Decides a step from its sheet, and answers with the call list."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from fairrmab.contract.answers import Notice, SheetReceipt
from fairrmab.contract.requests import SheetRequest
from fairrmab.deployments.cache.editing import Edit
from fairrmab.deployments.cache.registry import Registry
from fairrmab.deployments.commands.calendars import When
from fairrmab.deployments.commands.calls import may_have_failed, open_calls
from fairrmab.deployments.commands.decide import decide_observed
from fairrmab.deployments.commands.feedback_file import outcomes_in
from fairrmab.deployments.commands.repeating import step_asked_for
from fairrmab.deployments.commands.sheet_warnings import (
    about_outcomes,
    about_the_list,
    same_outcomes_as_before,
    unlisted_warning,
)
from fairrmab.deployments.commands.states import cuts_at
from fairrmab.deployments.commands.step_request import Asked, on_roster_in, row_of, step_reported_on, with_options
from fairrmab.deployments.log.events import TakenBack
from fairrmab.deployments.log.reading import Step
from fairrmab.deployments.reports.call_lists import Contacts, call_list, is_gone, stored_contacts
from fairrmab.deployments.reports.understanding import answer_to, repeats, understood
from fairrmab.deployments.state.dates import day_text
from fairrmab.deployments.state.timeline import either
from fairrmab.engine.arrays import AnyArray, Codes, Ints, Mask
from fairrmab.engine.estimation.counts import UNOBSERVED
from fairrmab.engine.floors.allocation import StepOptions
from fairrmab.engine.floors.ledger import FAILED, UNKNOWN
from fairrmab.engine.record.row import Observation
from fairrmab.errors import Invalid
from fairrmab.files.columns import trimmed
from fairrmab.files.sheet import ListDay, Sheet, read_sheet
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


def _observation_in(sheet: Sheet, on_roster: Mask, outcomes: Codes | None) -> Observation:
    """A retired arm's row tells only of the step before."""

    def by_arm(values: AnyArray | None, blank: float, dtype: type) -> AnyArray:
        cells: AnyArray = np.full(len(on_roster), blank, dtype)
        if values is not None:
            cells[sheet.arms] = values
        return cells

    observed = by_arm(sheet.observed, UNOBSERVED, np.int8)
    scores = by_arm(sheet.scores, np.nan, np.float64)
    return Observation(
        options=StepOptions(scores=None if np.isnan(scores).all() else scores),
        states=by_arm(sheet.states, UNOBSERVED, np.int8),
        rewards=by_arm(sheet.rewards, np.nan, np.float64),
        outcomes=outcomes,
        unavailable=np.flatnonzero(on_roster & by_arm(sheet.barred, False, np.bool_)),
        observed=observed if (observed >= 0).any() else None,
    )


def _with_the_unticked(edit: Edit, asked: Asked, outcome: int) -> Observation:
    """Gives that outcome to the calls of the list before that neither a tick nor this request speaks of."""
    deployment, observation = edit.deployment, asked.observation
    log_before = edit.log.followed_by(TakenBack(asked.step))  # The request may be a repeat.
    row = log_before.row_of(asked.reports_on, deployment.setup.n_arms)
    row = row.with_report(observation.rewards, None, observation.calls)
    arms = open_calls(deployment, row)
    if outcome == FAILED:
        arms = may_have_failed(deployment, row, arms)
    outcomes = np.full(len(row.sent), UNKNOWN, np.int8) if observation.outcomes is None else observation.outcomes.copy()
    outcomes[arms] = outcome
    return observation._replace(outcomes=outcomes)


def _as_asked(edit: Edit, asked: Asked, request: SheetRequest, extras: PageExtras, marked: Ints | None) -> Asked:
    observation = asked.observation
    if asked.reports_on >= 0 and extras.unticked != UNKNOWN:
        observation = _with_the_unticked(edit, asked, extras.unticked)
    observation = with_options(edit.deployment, When(asked.step, observation.day), observation, request, marked)
    away = edit.deployment.with_other_ids().roster.locate(extras.unavailable, "unavailable")
    return asked._replace(observation=observation._replace(unavailable=either(observation.unavailable, away)))


def decide_without_a_sheet(registry: Registry, deployment_id: str, request: SheetRequest, extras: PageExtras) -> None:
    """On what ticks and earlier sheets have told."""

    def action(edit: Edit) -> None:
        step, day = step_asked_for(edit, request)
        n_arms = edit.deployment.setup.n_arms
        nothing = Observation(np.full(n_arms, UNOBSERVED, np.int8), rewards=np.full(n_arms, np.nan), day=day)
        asked = Asked(step, nothing, step_reported_on(edit, step, tells_of_calls=True), request.date is not None)
        asked = _as_asked(edit, asked, request, extras, marked=None)
        decide_observed(edit, asked, request.dry_run, edit.preferring(extras.preferences))

    registry.edit(deployment_id, action)


def _kept_of(sheet: Sheet, arms: Ints) -> Contacts:
    lines = np.flatnonzero(np.isin(sheet.arms, arms)).tolist() if sheet.kept else []
    by_arm = {
        int(sheet.arms[line]): {
            column.title: unguarded(trimmed(column.values[column.codes[line]])) for column in sheet.kept
        }
        for line in lines
    }
    return Contacts([column.title for column in sheet.kept], by_arm)


def _list_day(edit: Edit, step: int, day: int) -> ListDay:
    day = day or edit.log.step(step).row.day
    calendar = edit.deployment.calendar
    if calendar is None or step < calendar.first_step:
        return ListDay(day, range(day, day + 1))
    return ListDay(day, range(calendar.first_day(step), calendar.first_day(step + 1)))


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
        step, day = step_asked_for(edit, request)
        deployment, roster = edit.deployment, edit.deployment.roster
        on_roster = on_roster_in(edit, step)
        terms = deployment.with_other_ids().terms._replace(state_cuts=cuts_at(edit, step))
        sheet = read_sheet(
            upload, terms, _list_day(edit, step, day), keep, deployment.mappings, request.skip_unknown_arms
        )
        is_told_otherwise = extras.unticked != UNKNOWN
        reports_on = step_reported_on(edit, step, tells_of_calls=sheet.outcomes is not None or is_told_otherwise)
        before = row_of(edit, reports_on)
        observation = _observation_in(sheet, on_roster, outcomes_in(sheet, deployment, before, request.unlisted))
        asked = Asked(step, observation._replace(day=day), reports_on, request.date is not None)
        asked = _as_asked(
            edit, asked, request, extras, marked=None if sheet.include is None else sheet.arms[sheet.include]
        )

        remembered = edit.remembering("sheet", sheet.table.mappings, None if extras.preferences else step)
        is_a_repeat = step < deployment.record.step
        with sheet.table.naming_rows(roster.ids[arm] for arm in sheet.arms):
            also = edit.preferring(extras.preferences) + remembered
            decided, of_the_step = decide_observed(edit, asked, request.dry_run, also)

        listing = edit.log.step(step) if is_a_repeat else Step(0, 0.0, decided, decided.row())
        to_call = listing.listed()
        gone = to_call[is_gone(deployment, step)[to_call]] if is_a_repeat else to_call[:0]
        arms = to_call[~np.isin(to_call, gone)]
        contacts = _kept_of(sheet, arms).beside(stored_contacts(edit.journal.session, deployment, arms))
        calls = call_list(roster.ids, listing, arms, contacts)
        warnings = repeats(edit.log, decided) or same_outcomes_as_before(edit.log, sheet, before)
        if not request.unlisted and not is_told_otherwise:
            warnings += unlisted_warning(deployment, sheet, before)
        warnings += about_outcomes(deployment, sheet, before, is_told_otherwise)
        retired = np.setdiff1d(sheet.arms[~on_roster[sheet.arms] & (sheet.states >= 0)], roster.erased)
        warnings += about_the_list(sheet, calls, roster.names(retired.astype(np.int64)), roster.names(gone))
        if sheet.kept and (names := roster.names(to_call[~np.isin(to_call, [*sheet.arms, *gone])])):
            warnings.append(Notice(code="not_in_sheet", detail=Message("listed_arms_have_no_row", names=names)))
        return {
            **answer_to(decided, deployment.settings, roster),
            "date": day_text(decided.day),
            "dry_run": request.dry_run,
            "understood": understood(decided, deployment),
            "warnings": _without_the_explained(warnings + of_the_step),
            "without_outcome": roster.names(open_calls(deployment, decided.report().written_into(before))),
            "call_list": calls,
            "file": sheet.table.reading(),
        }

    return registry.edit(deployment_id, action)
