"""Deciding a step from its sheet, and answering with the call list."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from fairrmab.contract.answers import CallList, SheetReceipt
from fairrmab.deployments.cache.editing import Edit
from fairrmab.deployments.cache.registry import Registry
from fairrmab.deployments.checks import check_distinct
from fairrmab.deployments.commands.decide import decide_observed, enrolled_in, step_asked
from fairrmab.deployments.commands.sheet_warnings import about_outcomes, about_the_list, unlisted_warning
from fairrmab.deployments.commands.states import cuts_at
from fairrmab.deployments.commands.ticking import with_ticks
from fairrmab.deployments.commands.wishes import read_group_budgets
from fairrmab.deployments.log.events import Decided
from fairrmab.deployments.log.ticks import NOT_TICKED
from fairrmab.deployments.reports.understanding import answer_to, repeats, understood
from fairrmab.deployments.state.dates import day_in, day_text
from fairrmab.deployments.state.roster import Roster
from fairrmab.engine.arrays import AnyArray, Ints, Mask, mask_of, padded
from fairrmab.engine.estimation.counts import NOT_ENROLLED, UNOBSERVED
from fairrmab.engine.floors.allocation import StepOptions
from fairrmab.engine.record.row import Observation
from fairrmab.errors import Invalid, Said
from fairrmab.files.columns import Column, trimmed
from fairrmab.files.sheet import Sheet, read_sheet
from fairrmab.files.upload import Upload
from fairrmab.files.writing import unguarded

MOST_KEPT = 50


class SheetOptions(NamedTuple):
    step: int | None = None
    budget: int | None = None
    keep: Sequence[str] = ()
    unlisted: Literal["advised", "not_reached"] | None = None
    dry_run: bool = False
    include: Sequence[str] = ()  # beside those that the sheet marks
    group_budgets: Mapping[str, int] = {}
    reserves: int | None = None
    ranked: bool = False
    date: str | None = None
    skip_unknown_arms: bool = False
    # Only pages give these.
    unavailable: Sequence[str] = ()  # beside those that the sheet marks
    unticked: int = NOT_TICKED  # Any other confirms the step before from its ticks, unless the sheet does.
    preferences: Mapping[str, Any] | None = None  # With them, the sheet's words also outlast its being taken back.


def kept_titles(option: Sequence[str]) -> list[str]:
    return list(dict.fromkeys(filter(None, (title.strip() for part in option for title in part.split(",")))))


def _by_arm(sheet: Sheet, values: AnyArray | None, n_arms: int, blank: float, dtype: type) -> AnyArray:
    spread: AnyArray = np.full(n_arms, blank, dtype)
    if values is not None:
        spread[sheet.arms] = values
    return spread


def _observation(sheet: Sheet, enrolled: Mask, standing: Mask, budget: int | None) -> Observation:
    """`standing` are the arms whose advice counts as carried out. A retired arm's row tells only of the step before."""
    n_arms = len(enrolled)
    states = np.where(enrolled, _by_arm(sheet, sheet.states, n_arms, UNOBSERVED, np.int8), np.int8(NOT_ENROLLED))
    observed = _by_arm(sheet, sheet.observed, n_arms, UNOBSERVED, np.int8)
    unavailable = np.flatnonzero(enrolled & ~_by_arm(sheet, sheet.available, n_arms, True, np.bool_))
    activated = np.flatnonzero(standing | _by_arm(sheet, sheet.activated, n_arms, False, np.bool_))
    return Observation(
        states,
        _by_arm(sheet, sheet.rewards, n_arms, np.nan, np.float64),
        None if sheet.activated is None else activated,
        unavailable if len(unavailable) else None,
        budget,
        observed if (observed >= 0).any() else None,
    )


def _with_named(edit: Edit, marked: Ints | None, names: Sequence[str], field: str) -> Ints | None:
    arms = np.union1d([] if marked is None else marked, edit.deployment.roster.locate(names, field))
    return arms.astype(np.int64) if len(arms) else None


def _as_asked(
    edit: Edit, step: int, observation: Observation, included: Ints | None, options: SheetOptions
) -> Observation:
    if step and options.unticked != NOT_TICKED and observation.activated is None:
        observation = with_ticks(edit, step, observation, options.unticked)
    check_distinct(options.include, "include")
    include = _with_named(edit, included, options.include, "include")
    group_budgets = read_group_budgets(edit.deployment, step, options.group_budgets)
    return observation._replace(
        unavailable=_with_named(edit, observation.unavailable, options.unavailable, "unavailable"),
        options=StepOptions(include, group_budgets, options.reserves, options.ranked),
        day=0 if options.date is None else day_in(options.date, "date"),
    )


def decide_without_a_sheet(registry: Registry, deployment_id: str, options: SheetOptions) -> None:
    """On what ticks and earlier sheets have told."""

    def action(edit: Edit) -> None:
        step, setup = step_asked(edit.deployment, options.step), edit.deployment.setup
        nothing = Observation(setup.unseen.copy(), np.full(setup.n_arms, np.nan), budget=options.budget)
        preferred = edit.preferring(options.preferences or {})
        decide_observed(edit, step, _as_asked(edit, step, nothing, None, options), options.dry_run, preferred)

    registry.edit(deployment_id, action)


def call_list(roster: Roster, decided: Decided, listed: Ints, kept: Sequence[Column]) -> CallList:
    """`listed` are the arms of the rows that the `kept` columns have, with −1 for a stranger. Reserves come last."""
    arms, rows = decided.with_reserves(), np.full(len(roster.ids) + 1, -1)
    rows[listed] = np.arange(len(listed))
    columns = [roster.names(arms), np.where(decided.forced[arms], "yes", "no").tolist()]
    titles = ["id", "forced"]
    if decided.asked_reserves:
        titles.append("reserve")
        columns.append(np.where(decided.activate[arms], "no", "yes").tolist())
    for column in kept:
        cells = (column.values[column.codes[row]] if row >= 0 else "" for row in rows[arms].tolist())
        columns.append([unguarded(trimmed(cell)) for cell in cells])
    return {
        "titles": [*titles, *(column.title for column in kept)],
        "rows": list(map(list, zip(*columns, strict=True))),
    }


def decide_sheet(registry: Registry, deployment_id: str, upload: Upload, options: SheetOptions) -> SheetReceipt:
    if len(options.keep) > MOST_KEPT:
        raise Invalid(Said(f"keep: name up to {MOST_KEPT} columns.", "too_many_kept", most=MOST_KEPT))

    def action(edit: Edit) -> SheetReceipt:
        deployment, step = edit.deployment, step_asked(edit.deployment, options.step)
        roster, enrolled, n_arms = deployment.roster, enrolled_in(edit, step), deployment.setup.n_arms
        terms = deployment.terms._replace(state_cuts=cuts_at(edit, step))
        sheet = read_sheet(upload, terms, options.keep, deployment.mappings.get("sheet"), options.skip_unknown_arms)
        unlisted = np.zeros(n_arms, np.bool_)
        before = edit.log.step(step - 1) if step else None
        if before and sheet.activated is not None:
            unlisted = padded(before.decided.activate, n_arms) & ~mask_of(sheet.arms, n_arms)
        observation = _observation(sheet, enrolled, unlisted & (options.unlisted == "advised"), options.budget)
        included = np.flatnonzero(_by_arm(sheet, sheet.include, n_arms, False, np.bool_))
        observation = _as_asked(edit, step, observation, included, options)
        with sheet.table.naming_rows(map(roster.ids.__getitem__, sheet.arms)):
            remembered = edit.remembering("sheet", sheet.table.mappings, None if options.preferences else step)
            remembered = edit.preferring(options.preferences or {}) + remembered
            decided, of_a_cut = decide_observed(edit, step, observation, options.dry_run, remembered)
        unlisted[roster.erased] = False
        unasked = [] if options.unlisted else roster.names(np.flatnonzero(unlisted))
        retired = roster.names(sheet.arms[~enrolled[sheet.arms] & (sheet.states >= 0)])
        calls = call_list(roster, decided, sheet.arms, sheet.kept)
        is_confirmed = bool(before and before.row.confirmed) or options.unticked != NOT_TICKED
        warnings = [
            *repeats(edit.log, decided),
            *([unlisted_warning(unasked, step - 1)] if unasked else []),
            *about_outcomes(sheet, before and before.decided, is_confirmed, len(terms.states)),
            *about_the_list(sheet, calls, retired),
            *of_a_cut,
        ]
        if warnings and warnings[0]["code"] == "repeats_step":  # That explains the other.
            warnings = [warning for warning in warnings if warning["code"] != "reached_not_listed"]
        return {
            **answer_to(decided, deployment.settings, roster),
            "date": day_text(decided.day),
            "dry_run": options.dry_run,
            "understood": understood(decided, deployment.settings),
            "warnings": warnings,
            "call_list": calls,
            "file": sheet.table.reading(),
        }

    return registry.edit(deployment_id, action)
