"""Warm starts. A row is known by its series, arm and step, so files may repeat, overlap or continue each other."""

from dataclasses import replace

import numpy as np

from fairrmab.contract.answers import HistoryReceipt
from fairrmab.deployments.cache.editing import Edit
from fairrmab.deployments.cache.registry import Registry
from fairrmab.deployments.checks import reward_fault
from fairrmab.deployments.commands.live_rows import without_live_rows
from fairrmab.deployments.log.events import Imported, Reported, Withdrawn
from fairrmab.deployments.log.imports import Rows, Series, merged, no_rows, series_of
from fairrmab.deployments.log.merging import FileRows, dates_of, imported, size_of
from fairrmab.engine.arrays import Ints
from fairrmab.engine.estimation.trails import Trails
from fairrmab.errors import Conflict, Invalid, NotFound, Said, in_parts
from fairrmab.files.columns import also_in
from fairrmab.files.dates import DAY
from fairrmab.files.history import UNKNOWN_ARM, HistoryFile, HistoryOptions, history_table, read_history, rolled_up
from fairrmab.files.upload import Upload
from fairrmab.store.journal import Change
from fairrmab.wording.words import counted, exact

_ROLL_UP = "`roll_up=last` (or sum, mean, max)"


def _rows_of(file: HistoryFile) -> Rows:
    rows = Rows(file.arms, file.steps.values, file.states, file.actions, file.rewards, np.arange(len(file.arms)))
    rows = merged([rows.pick(rows.arms != UNKNOWN_ARM)])
    if file.steps.days is None:
        return rows
    # The time of day only matters where it tells an arm's rows apart.
    days = file.steps.days[rows.origins]
    several_a_day = (np.diff(rows.arms) == 0) & (np.diff(days) == 0) & (np.diff(rows.steps) > 0)
    return rows if several_a_day.any() else rows._replace(steps=days)


def _row_number(file: HistoryFile, origin: int) -> int:
    return int(file.table.rows[file.origins[origin]])


def _others(file: HistoryFile, origins: Ints) -> str:
    return also_in(np.unique(file.table.rows[file.origins[origins]]).tolist())


def distinct_rows(file: HistoryFile) -> Rows:
    """Sorted by arm and step."""
    rows = _rows_of(file)
    again = np.flatnonzero((np.diff(rows.arms) == 0) & (np.diff(rows.steps) == 0))
    first, second = rows.pick(again), rows.pick(again + 1)
    same_reward = (first.rewards == second.rewards) | (np.isnan(first.rewards) & np.isnan(second.rewards))
    clashes = np.flatnonzero((first.states != second.states) | (first.actions != second.actions) | ~same_reward)
    for clash in clashes[:1]:
        raise Invalid(
            Said(
                f"Row {_row_number(file, second.origins[clash])} has the same step and arm as row "
                f"{_row_number(file, first.origins[clash])}, with another state, action or reward. "
                f"Keep one of them, or make them one with {_ROLL_UP}.{_others(file, second.origins[clashes[1:]])}",
                "rows_clash",
                rows=[_row_number(file, part.origins[clash]) for part in (first, second)],
            )
        )
    return rows.pick(np.delete(np.arange(len(rows.arms)), again + 1))


def check_one_row_a_step(file: HistoryFile, rows: Rows, step_length: int, is_guess: bool) -> None:
    """Refuse second tries. They lie well within a step, or come in bursts that have set the guess at its length."""
    pairs = np.flatnonzero(np.diff(rows.arms) == 0)
    gaps = np.diff(rows.steps)[pairs]
    close = 4 * gaps <= step_length
    breaks = gaps[gaps >= max((20 if step_length < DAY else 4) * step_length, DAY / 2)]
    regular = step_length < DAY or (len(breaks) > 1 and np.quantile(breaks, 0.9) < 1.5 * np.quantile(breaks, 0.1))
    if is_guess and step_length < 3 * DAY and len(breaks) and regular and len(breaks) >= len(gaps) / 6:
        close = gaps < 1.5 * step_length
    for first in pairs[close][:1]:
        numbers = sorted(_row_number(file, origin) for origin in rows.origins[first : first + 2])
        raise Invalid(
            Said(
                f"Rows {numbers[0]} and {numbers[1]} are of one arm, and seem to lie within one step, as a second try "
                f"does. "
                f"Make them one with `step_days=7`, or whatever a step lasts, and {_ROLL_UP}. "
                "If each row is a step of its own, give that shorter length as `step_days`.",
                "rows_too_close",
                rows=numbers,
            )
        )


def asked_length(file: HistoryFile, options: HistoryOptions, known_length: int) -> int:
    """In seconds, or 0."""
    for option in ("step_days", "start") if file.steps.days is None else ():
        if getattr(options, option):
            raise Invalid(
                Said(f"{option}: it applies to dates, and this file numbers its steps. Leave it out.", "needs_dates")
            )
    if options.start and not options.roll_up:
        raise Invalid(
            Said("start: it says where the steps of `roll_up` begin. Give both, or neither.", "start_needs_joining")
        )
    asked = max(1, round(options.step_days * DAY)) if options.step_days else 0
    if asked and known_length and not known_length / 1.5 < asked < known_length * 1.5:
        raise Conflict(
            Said(
                f"step_days: earlier files had {exact(known_length / DAY)}. Use that, or give a `series` name.",
                "other_length",
                days=known_length / DAY,
            )
        )
    return asked


def _events(
    edit: Edit, file: HistoryFile, options: HistoryOptions, imports: list[Imported]
) -> tuple[list[Reported], Imported]:
    rules, series, dated = edit.deployment.settings.rules, series_of(imports), file.steps.days is not None
    earlier, known_length = series.get((options.series, dated), Series(no_rows(), 0))
    asked = asked_length(file, options, known_length)
    if options.roll_up:
        first_day = int(earlier.steps.min()) if len(earlier.steps) else None
        file = rolled_up(file, options, rules.state_cuts, asked or known_length, first_day)
    if fault := reward_fault(rules, np.where(file.arms == UNKNOWN_ARM, np.nan, file.rewards), file.actions):
        added = (
            Said(
                f"is part of a step's sum of {exact(file.rewards[fault[0][0]])}, which ",
                "cell_part_of_sum",
                total=file.rewards[fault[0][0]],
            )
            if options.roll_up
            else ""
        )
        first, *others = file.origins[fault[0]]
        raise file.table.columns["reward"].refusal_at(
            first, in_parts(added, fault[1], also_in(file.table.rows[others].tolist()))
        )
    rows = distinct_rows(file)
    whole, reports = FileRows(options.series, dated, asked, rows), list[Reported]()
    if not dated and not options.series:
        rows, reports = without_live_rows(edit, rows, series)
    filled = sum(len(np.union1d(report.seen_arms, report.rewarded_arms)) for report in reports)
    if live := len(whole.rows.arms) - len(rows.arms):
        blanks = f", and {filled:,} of them fill blanks in it" if filled else ""
        file.table.notes.append(
            Said(
                f"{counted(live, 'row')} repeat this deployment's own history{blanks}. "
                "If they are of another period, give `series`.",
                "rows_of_own_weeks",
                rows=live,
            )
        )
    event, clashes = imported(whole._replace(rows=rows), series)
    if dated:
        check_one_row_a_step(file, rows, event.step_length, is_guess=not (asked or known_length))
    if len(clashes):
        raise Conflict(
            Said(
                f"Row {_row_number(file, clashes.min())} has the same step and arm as a row imported before, "
                "with another state, action or reward. Remove the row or withdraw that import, or if this file covers "
                f"another period, give it a `series` name.{_others(file, np.sort(clashes)[1:])}",
                "clashes_with_import",
                row=_row_number(file, clashes.min()),
            )
        )
    return reports, replace(
        event,
        digest=whole.digest,
        filled_steps=[report.step for report in reports],
        filled_rows=filled,
        name=options.name,
    )


def _receipt(edit: Edit, file: HistoryFile, reports: list[Reported], event: Imported, dry_run: bool) -> HistoryReceipt:
    skipped, settings, rules = file.arms == UNKNOWN_ARM, edit.deployment.settings, edit.deployment.settings.rules
    new_rows = int(event.new.sum()) + event.filled_rows
    earning = (event.states >= 0) & event.new & ~np.isnan(event.rewards) & ((event.actions > 0) | rules.passive_rewards)
    gaps = 0 if settings.is_published else Trails(**event.trails).n_gaps
    if event.new.any() and not event.n_transitions:
        outcome = "all is learned across gaps" if gaps else "no transition was learned"
        file.table.notes.append(
            Said(f"No arm has states at two consecutive steps, so {outcome}.", "no_two_weeks_running")
        )
        if not event.dated:
            file.table.notes.append(
                Said("If the steps are a spreadsheet's date numbers, title their column `date`.", "may_be_dates")
            )
    return {
        "import": None,
        "dry_run": dry_run,
        "rows": len(skipped),
        "new_rows": new_rows,
        "repeated_rows": int((~skipped).sum()) - new_rows,
        "skipped_rows": int(skipped.sum()),
        "arms": int(np.count_nonzero(np.bincount(file.arms[~skipped]))),
        "transitions": event.n_transitions,
        "gaps": gaps,
        "rewards": int(earning.sum()) + sum(len(report.rewards) for report in reports),
        "step_days": event.step_length / DAY if event.dated and event.step_length else None,
        **dates_of(event),
        "file": file.table.reading(),
    }


def import_history(
    registry: Registry, deployment_id: str, upload: Upload, options: HistoryOptions, dry_run: bool
) -> HistoryReceipt:
    def action(edit: Edit) -> HistoryReceipt:
        terms, imports = edit.deployment.terms, {number: old for number, _, old in edit.log.imports.values()}
        table = history_table(upload, options, terms, edit.deployment.mappings.get("history"))
        file = read_history(table, options, terms)
        reports, event = _events(edit, file, options, list(imports.values()))
        receipt, n_rows = _receipt(edit, file, reports, event, dry_run), size_of(event)
        if options.roll_up:
            receipt["repeated_rows"] = n_rows - receipt["new_rows"]
        receipt["import"] = next((number for number, old in imports.items() if old.digest == event.digest), None)
        remembered = edit.remembering("history", table.mappings)
        if not dry_run and (reports or (n_rows and receipt["import"] is None)):
            detail = f"History was imported: {counted(n_rows, 'row')}, {receipt['new_rows']:,} of them new."
            receipt["import"] = number = edit.deployment.head.revision + len(remembered) + len(reports) + 1
            events = [*remembered, *(replace(report, source=number) for report in reports), event]
            edit.amend(events, Change("history_imported", detail), stored="snapshot")
        elif not dry_run and remembered:
            edit.carry_out(*remembered)
        return receipt

    return registry.edit(deployment_id, action)


def withdraw_import(registry: Registry, deployment_id: str, number: int) -> None:
    def action(edit: Edit) -> None:
        if number in (log := edit.log).withdrawn:
            return
        if number not in log.imports:
            raise NotFound(
                Said(f"There is no import {number}. GET /deployments/{{id}}/history lists them.", "changed_since")
            )
        detail = f"Import {number}, of {counted(size_of(log.imports[number].event), 'row')}, was withdrawn."
        edit.amend([Withdrawn(number)], Change("history_withdrawn", detail))

    registry.edit(deployment_id, action)
