"""Warm starts. A row is known by its series, arm and step, so files may repeat, overlap or continue each other."""

import numpy as np

from fairrmab.contract.answers import HistoryReceipt
from fairrmab.deployments.checks import reward_fault
from fairrmab.deployments.state.events import Imported
from fairrmab.deployments.state.imports import EARLIER_FILE, Rows, merged, stored_series
from fairrmab.deployments.state.registry import Edit, Registry
from fairrmab.engine.estimation.counts import UNOBSERVED
from fairrmab.engine.estimation.sightings import most_gaps
from fairrmab.errors import Conflict, Invalid
from fairrmab.files.dates import DAY
from fairrmab.files.history import UNKNOWN_ARM, HistoryFile, HistoryOptions, read_history


def _rows_of(file: HistoryFile) -> Rows:
    rows = Rows(file.arms, file.steps.values, file.states, file.actions, file.rewards, np.arange(len(file.arms)))
    rows = merged([rows.pick(rows.arms != UNKNOWN_ARM)])
    if file.steps.days is None:
        return rows
    # The time of day only matters where it tells an arm's rows apart.
    days = file.steps.days[rows.origins]
    several_a_day = (np.diff(rows.arms) == 0) & (np.diff(days) == 0) & (np.diff(rows.steps) > 0)
    return rows if several_a_day.any() else rows._replace(steps=days)


def _without_repeats(rows: Rows, file: HistoryFile) -> Rows:
    again = np.flatnonzero((np.diff(rows.arms) == 0) & (np.diff(rows.steps) == 0))
    first, second = rows.pick(again), rows.pick(again + 1)
    same_reward = (first.rewards == second.rewards) | (np.isnan(first.rewards) & np.isnan(second.rewards))
    clashes = np.flatnonzero((first.states != second.states) | (first.actions != second.actions) | ~same_reward)
    if len(clashes):
        numbers, earlier = file.table.rows, first.origins[clashes[0]]
        row = f"Row {numbers[second.origins[clashes[0]]]} has the same step and arm as"
        if earlier != EARLIER_FILE:
            raise Invalid(f"{row} row {numbers[earlier]}, with another state, action or reward. Keep one of them.")
        raise Conflict(
            f"{row} a row imported before, with another state, action or reward. "
            "Remove the row, or if this file covers another period, give it a `series` name."
        )
    keep = np.ones(len(rows.arms), np.bool_)
    keep[again + 1] = False
    return rows.pick(keep)


def _usual_gap(rows: Rows) -> int:
    """A step's length in seconds: the arms' short gaps, unless the calendar of the file as a whole is plainly finer."""
    own = np.diff(rows.steps)[np.diff(rows.arms) == 0]
    if not len(own):
        return 0
    own_gap, shared_gap = (int(np.sort(gaps)[(len(gaps) - 1) // 10]) for gaps in (own, np.diff(np.unique(rows.steps))))
    # Weekly calls that are spread over the weekdays make a daily calendar, and yet a step is a week.
    staggered = shared_gap < min(own_gap / 3, 7 * DAY)
    return int(np.median(own[own < 1.5 * own_gap].astype(np.float64))) if staggered else min(own_gap, shared_gap)


def _event(edit: Edit, file: HistoryFile, options: HistoryOptions) -> Imported:
    dated = file.steps.days is not None
    if options.step_days and not dated:
        raise Invalid("step_days: it applies to dates, and this file numbers its steps. Leave it out.")
    series = stored_series(edit.journal, edit.deployment.head.deployment)
    earlier, step_length = series.get((options.series, dated), ([], 0 if dated else 1))
    if options.step_days:
        asked = max(1, round(options.step_days * DAY))
        if step_length and not step_length / 1.5 < asked < step_length * 1.5:
            raise Conflict(f"step_days: earlier files had {step_length / DAY:g}. Use that, or give a `series` name.")
        step_length = step_length or asked
    rows = _without_repeats(merged([*earlier, _rows_of(file)]), file)
    step_length = step_length or _usual_gap(rows)
    new = rows.origins != EARLIER_FILE
    linked = rows.continued(step_length)[: len(new)] & (new | np.roll(new, -1))
    next_states = np.where(linked, np.roll(rows.states, -1), np.int8(UNOBSERVED))
    kept = new | linked
    number, memory = [*series, (options.series, dated)].index((options.series, dated)) + 1, edit.deployment.memory
    gaps = rows.gaps(step_length or 1, number)[-most_gaps(memory.n_arms, memory.rules.n_states) :]
    columns = (new[kept], *rows.pick(kept)[:5], next_states[kept], rows.ages(step_length or 1)[kept])
    return Imported(options.series, dated, step_length, *columns, gaps, number)


def import_history(
    registry: Registry, deployment_id: str, data: bytes, options: HistoryOptions, dry_run: bool
) -> HistoryReceipt:
    def action(edit: Edit) -> HistoryReceipt:
        settings, rules = edit.deployment.settings, edit.deployment.settings.rules
        reward_range = None if rules.state_rewards else rules.reward_range
        file = read_history(data, options, edit.deployment.roster.positions, settings.state_codes, reward_range)
        skipped = file.arms == UNKNOWN_ARM
        if fault := reward_fault(rules, np.where(skipped, np.nan, file.rewards), file.actions):
            raise file.table.columns["reward"].refusal_at(*fault)
        event = _event(edit, file, options)
        seen, new_rows = event.states >= 0, int(event.new.sum())
        transitions = int((seen & (event.next_states >= 0)).sum())
        earning = seen & event.new & ~np.isnan(event.rewards) & ((event.actions > 0) | rules.passive_rewards)
        gaps = len(event.gaps) if event.gaps is not None and edit.deployment.policy.learns_across_gaps else 0
        if new_rows and not transitions:
            outcome = "all is learned across gaps" if gaps else "no transition was learned"
            file.table.notes.append(f"No arm has states at two consecutive steps, so {outcome}.")
            if not event.dated:
                file.table.notes.append("If the steps are a spreadsheet's date numbers, title their column `date`.")
        if new_rows and not dry_run:
            edit.carry_out(event, snapshot=True)
        return {
            "dry_run": dry_run,
            "rows": len(skipped),
            "new_rows": new_rows,
            "repeated_rows": int((~skipped).sum()) - new_rows,
            "skipped_rows": int(skipped.sum()),
            "arms": len(np.unique(file.arms[~skipped])),
            "transitions": transitions,
            "gaps": gaps,
            "rewards": int(earning.sum()),
            "step_days": event.step_length / DAY if event.dated and event.step_length else None,
            "file": file.table.reading(),
        }

    return registry.edit(deployment_id, action)
