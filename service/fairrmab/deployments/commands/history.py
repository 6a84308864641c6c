"""Imports a file of past records to learn from, and withdraws one.

A row is known by its series, arm and step, so files may repeat, overlap or continue each other.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from fairrmab.contract.answers import HistoryReceipt
from fairrmab.deployments.cache.editing import Edit
from fairrmab.deployments.cache.registry import Registry
from fairrmab.deployments.checks import reward_fault
from fairrmab.deployments.commands.live_rows import without_live_rows
from fairrmab.deployments.log.events import Imported, Reported, Withdrawn
from fairrmab.deployments.log.imports import HistoryRows, Series, merged, no_rows, series_of
from fairrmab.deployments.log.merging import FileRows, dates_of, imported, size_of
from fairrmab.engine.arrays import Ints
from fairrmab.engine.estimation.trails import Trails
from fairrmab.engine.rules import Rules
from fairrmab.errors import Conflict, Invalid, NotFound
from fairrmab.files.columns import also_in
from fairrmab.files.dates import DAY
from fairrmab.files.history import UNKNOWN_ARM, HistoryFile, HistoryOptions, history_table, read_history, rolled_up
from fairrmab.files.upload import Upload
from fairrmab.store.journal import Change
from fairrmab.wording.message import Message, joined


def _rows_of(file: HistoryFile) -> HistoryRows:
    rows = HistoryRows(
        arms=file.arms,
        steps=file.steps.values,
        states=file.states,
        actions=file.actions,
        rewards=file.rewards,
        origins=np.arange(len(file.arms)),
    )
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


def distinct_rows(file: HistoryFile) -> HistoryRows:
    """Sorted by arm and step. A row that is there twice counts once, and two that differ are refused."""
    rows = _rows_of(file)
    again = np.flatnonzero((np.diff(rows.arms) == 0) & (np.diff(rows.steps) == 0))
    first, second = rows.pick(again), rows.pick(again + 1)
    same_reward = (first.rewards == second.rewards) | (np.isnan(first.rewards) & np.isnan(second.rewards))
    clashes = np.flatnonzero((first.states != second.states) | (first.actions != second.actions) | ~same_reward)
    if len(clashes):
        raise Invalid(
            Message(
                "rows_clash",
                first=_row_number(file, first.origins[clashes[0]]),
                second=_row_number(file, second.origins[clashes[0]]),
                others=_others(file, second.origins[clashes[1:]]),
            )
        )
    return rows.pick(np.delete(np.arange(len(rows.arms)), again + 1))


def _comes_in_bursts(gaps: Ints, guessed_length: int) -> bool:
    """Whether short gaps, such as those between a week's tries, are parted by longer ones at a regular pace."""
    if guessed_length >= 3 * DAY:
        return False
    within_a_day = guessed_length < DAY
    breaks = gaps[gaps >= max((20 if within_a_day else 4) * guessed_length, DAY / 2)]
    if not len(breaks) or len(breaks) < len(gaps) / 6:
        return False
    return within_a_day or bool(len(breaks) > 1 and np.quantile(breaks, 0.9) < 1.5 * np.quantile(breaks, 0.1))


def check_one_row_a_step(file: HistoryFile, rows: HistoryRows, step_length: int, is_guess: bool) -> None:
    """Refuse second tries. They lie well within a step, or come in bursts that have set the guess at its length."""
    pairs = np.flatnonzero(np.diff(rows.arms) == 0)
    gaps = np.diff(rows.steps)[pairs]
    too_close = (
        gaps < 1.5 * step_length if is_guess and _comes_in_bursts(gaps, step_length) else 4 * gaps <= step_length
    )
    if too_close.any():
        place = pairs[too_close][0]
        first, second = sorted(_row_number(file, origin) for origin in rows.origins[place : place + 2])
        raise Invalid(Message("rows_too_close", first=first, second=second))


def asked_length(file: HistoryFile, options: HistoryOptions, known_length: int) -> int:
    """Of a step, in seconds. 0 where none is asked for."""
    if file.steps.days is None and (options.step_days or options.start):
        raise Invalid(Message("option_needs_dates", option="step_days" if options.step_days else "start"))
    if options.start and not options.roll_up:
        raise Invalid(Message("start_needs_roll_up"))
    asked = max(1, round(options.step_days * DAY)) if options.step_days else 0
    if asked and known_length and not known_length / 1.5 < asked < known_length * 1.5:
        raise Conflict(Message("other_step_length", days=known_length / DAY))
    return asked


def _check_rewards(file: HistoryFile, rules: Rules, is_rolled_up: bool) -> None:
    fault = reward_fault(rules, np.where(file.arms == UNKNOWN_ARM, np.nan, file.rewards), file.actions)
    if not fault:
        return
    places, why = fault
    of_a_sum = Message("cell_part_of_sum", total=file.rewards[places[0]]) if is_rolled_up else ""
    first, *others = file.origins[places]
    raise file.table.columns["reward"].refusal_at(
        first, joined(of_a_sum, why, also_in(file.table.rows[others].tolist()))
    )


def _events(
    edit: Edit, file: HistoryFile, options: HistoryOptions, imports: list[Imported]
) -> tuple[list[Reported], Imported]:
    """Reports for the rows that fill blanks in the deployment's own steps, and the import of the others."""
    rules = edit.deployment.settings.rules
    series = series_of(imports)
    dated = file.steps.days is not None
    earlier, known_length = series.get((options.series, dated), Series(no_rows(), 0))
    asked = asked_length(file, options, known_length)
    if options.roll_up:
        first_day = int(earlier.steps.min()) if len(earlier.steps) else None
        file = rolled_up(file, options, rules.state_cuts, asked or known_length, first_day)
    _check_rewards(file, rules, is_rolled_up=bool(options.roll_up))
    whole = FileRows(series=options.series, dated=dated, asked_length=asked, rows=distinct_rows(file))
    rows = whole.rows
    reports: list[Reported] = []
    if not dated and not options.series:
        rows, reports = without_live_rows(edit, rows, series)
    filled = sum(len(np.union1d(report.seen_arms, report.rewarded_arms)) for report in reports)
    if n_live := len(whole.rows.arms) - len(rows.arms):
        file.table.notes.append(Message("rows_of_own_steps", rows=n_live, filled=filled))
    event, clashes = imported(whole._replace(rows=rows), series)
    if dated:
        check_one_row_a_step(file, rows, event.step_length, is_guess=not (asked or known_length))
    if len(clashes):
        first, *others = np.sort(clashes)
        others_named = _others(file, np.array(others, np.int64))
        raise Conflict(Message("clashes_with_import", row=_row_number(file, first), others=others_named))
    filled_steps = [report.step for report in reports]
    return reports, replace(
        event, digest=whole.digest, filled_steps=filled_steps, filled_rows=filled, name=options.name
    )


def _receipt(edit: Edit, file: HistoryFile, reports: list[Reported], event: Imported, dry_run: bool) -> HistoryReceipt:
    settings = edit.deployment.settings
    skipped = file.arms == UNKNOWN_ARM
    new_rows = int(event.new.sum()) + event.filled_rows
    can_earn = (event.actions > 0) | settings.rules.passive_rewards
    earning = (event.states >= 0) & event.new & ~np.isnan(event.rewards) & can_earn
    gaps = 0 if settings.is_published else Trails(**event.trails).n_gaps
    if event.new.any() and not event.n_transitions:
        file.table.notes.append(Message("no_transitions", has_gaps=gaps > 0))
        if not event.dated:
            file.table.notes.append(Message("steps_may_be_dates"))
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


def _facts_of(event: Imported) -> dict[str, Any]:
    return {"rows": size_of(event), "name": event.name, **dates_of(event)}


def import_history(
    registry: Registry, deployment_id: str, upload: Upload, options: HistoryOptions, dry_run: bool
) -> HistoryReceipt:
    def action(edit: Edit) -> HistoryReceipt:
        terms = edit.deployment.terms
        imports = {number: logged.event for number, logged in edit.log.imports.items()}
        table = history_table(upload, options, terms, edit.deployment.mappings)
        file = read_history(table, options, terms)
        reports, event = _events(edit, file, options, list(imports.values()))
        receipt = _receipt(edit, file, reports, event, dry_run)
        n_rows = size_of(event)
        if options.roll_up:
            receipt["repeated_rows"] = n_rows - receipt["new_rows"]
        receipt["import"] = next((number for number, old in imports.items() if old.digest == event.digest), None)
        remembered = edit.remembering("history", table.mappings)
        if not dry_run and (reports or (n_rows and receipt["import"] is None)):
            change = Change("history_imported", _facts_of(event) | {"new_rows": receipt["new_rows"]})
            receipt["import"] = number = edit.deployment.head.revision + len(remembered) + len(reports) + 1
            events = [*remembered, *(replace(report, source=number) for report in reports), event]
            edit.amend(events, change, stored="snapshot")
        elif not dry_run and remembered:
            edit.carry_out(*remembered)
        return receipt

    return registry.edit(deployment_id, action)


def withdraw_import(registry: Registry, deployment_id: str, number: int) -> None:
    def action(edit: Edit) -> None:
        log = edit.log
        if number in log.withdrawn:
            return
        if number not in log.imports:
            raise NotFound(Message("no_such_import", number=number))
        facts = {"number": number} | _facts_of(log.imports[number].event)
        edit.amend([Withdrawn(number)], Change("history_withdrawn", facts))

    registry.edit(deployment_id, action)
