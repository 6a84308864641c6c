"""Reads a log as history is read, and checks that its actions fit the stated chance."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fairrmab import limits
from fairrmab.deployments.commands.history import asked_length, check_one_row_a_step, distinct_rows
from fairrmab.deployments.log.imports import walked
from fairrmab.deployments.log.merging import usual_gap
from fairrmab.engine.arrays import Codes, Floats, Ints, Mask
from fairrmab.errors import Invalid
from fairrmab.files.cells import MISSING, read_numbers, read_yes_or_no
from fairrmab.files.columns import word_in
from fairrmab.files.history import HistoryOptions, Terms, history_table, read_history, rolled_up
from fairrmab.files.names import Names, tidied
from fairrmab.files.table import Table
from fairrmab.files.upload import Upload
from fairrmab.wording.words import counted, exact, quoted

IMPLAUSIBLE, UNEVEN = 4.5, 2.5  # standard errors, for a refusal and for a warning
_ROUNDED = 0.01  # A stated chance may be off by so much.


class Reading(NamedTuple):
    """What a deployment would have said of the file."""

    states: Sequence[str] | None = None  # as they are found, where None
    state_cuts: Sequence[float] | None = None
    state_rewards: Sequence[float] | None = None
    propensity: float | None = None


class Log(NamedTuple):
    """One entry per row, sorted by arm and step. Steps count from 0."""

    arms: Ints
    steps: Ints
    states: Codes
    actions: Codes
    outcomes: Floats  # the reward, or that of the next state; NaN where unknown or the arm was unavailable
    chances: Floats  # 0 where the arm was unavailable
    labels: list[str]
    state_rewards: tuple[float, ...] | None
    notes: list[str]

    @property
    def n_arms(self) -> int:
        return int(self.arms.max()) + 1

    @property
    def is_followed(self) -> Mask:
        """Whether the next entry is the same arm's next step."""
        return np.append((np.diff(self.arms) == 0) & (np.diff(self.steps) == 1), False)


def _labels(table: Table, reading: Reading) -> list[str]:
    if reading.states or reading.state_cuts:
        labels = list(reading.states or map(str, range(len(reading.state_cuts or ()) + 1)))
        cuts = reading.state_cuts
        if cuts and (len(cuts) != len(labels) - 1 or (np.diff(cuts) <= 0).any()):
            raise Invalid("--state-cuts: give rising numbers, one fewer than the states.")
        return labels
    cells = table.columns["state"].values if "state" in table.columns else []
    found = {word_in(tidied(cell)).removesuffix(".0"): tidied(cell) for cell in cells if word_in(cell) not in MISSING}
    if len(found) > limits.MAX_STATES:
        raise Invalid(f"The log has {len(found):,} different states. If they are measurements, give --state-cuts.")
    return sorted(found.values(), key=lambda label: (len(label) if label.isdecimal() else 0, label)) or ["0"]


def _chances(table: Table, stated: float | None) -> Floats:
    available = read_yes_or_no(column, True) if (column := table.columns.get("available")) else True
    if not (column := table.columns.get("propensity")):
        if stated is None or not 0 < stated < 1:
            raise Invalid("--propensity: give the chance, above 0 and below 1, with which each action was drawn.")
        return np.where(available, np.full(len(table.rows), stated), 0)
    chances = read_numbers(column, table.delimiter, (0, 1))
    chances = np.where(available, np.where(np.isnan(chances), np.nan if stated is None else stated, chances), 0)
    if (wrong := ~((chances >= 0) & (chances < 1))).any():
        raise column.refusal_where(wrong, "is not a chance below 1, or 0 for an arm that was unavailable.")
    return chances


def _subsets(log: Log) -> Iterator[tuple[str, Mask]]:
    """Rows in which a programme that chose its actions would have chosen otherwise."""
    yield "all rows", np.ones(len(log.arms), np.bool_)
    for code, label in enumerate(log.labels):
        yield f"the rows in state {quoted(label)}", log.states == code
    follows, before = np.roll(log.is_followed, 1), np.roll(log.outcomes, 1)
    yield "the rows after an action", follows & (np.roll(log.actions, 1) > 0)
    yield "the rows after a high reward", follows & (before > np.nanmean(log.outcomes))
    yield "the rows with a high propensity", log.chances > log.chances[log.chances > 0].mean() + 1e-9


def check_randomness(log: Log) -> None:
    drawn = log.chances > 0
    if count := int(log.actions[~drawn].sum()):
        raise Invalid(f"The log has an action in {counted(count, 'row')} with a chance of 0, or marked unavailable.")
    if log.actions[drawn].all() or not log.actions.any():
        kind = "untreated" if log.actions.any() else "treated"
        raise Invalid(f"The log has no {kind} rows, so it cannot show what an action changes. It must hold both kinds.")
    if np.isnan(log.outcomes).all():
        raise Invalid("The log has no outcomes. Give it a reward column, or give --states and --state-rewards.")
    surplus, variance = log.actions - log.chances, log.chances * (1 - log.chances)
    for name, subset in _subsets(log):
        rows = subset & drawn
        if abs(surplus[rows].sum()) > max(IMPLAUSIBLE * np.sqrt(variance[rows].sum()), _ROUNDED * rows.sum()):
            raise Invalid(
                f"The actions do not fit the propensity: {log.actions[rows].mean():.1%} of {name} are treated, where "
                f"it says {log.chances[rows].mean():.1%}. A backtest needs actions that were drawn at random."
            )
    surpluses, variances = np.bincount(log.arms, surplus), np.bincount(log.arms, variance)
    spread, n_arms = (surpluses[variances > 0] ** 2 / variances[variances > 0]).mean(), np.count_nonzero(variances)
    if spread > 1.2 + 2 * IMPLAUSIBLE * np.sqrt(2 / n_arms):
        raise Invalid(
            f"The actions do not fit the propensity: the arms' numbers of them vary {exact(round(spread, 1))} times as "
            "much as chance gives. If each arm had a chance of its own, give them in a `propensity` column."
        )


def _about_missing(log: Log) -> Iterator[str]:
    """Outcomes that go missing on one side would pass for an effect."""
    due = (log.chances > 0) & (log.is_followed | (log.state_rewards is None))
    missing, treated = np.isnan(log.outcomes[due]), log.actions[due] > 0
    if not missing.any() or treated.all() or not treated.any():
        return
    shares = f"{missing[treated].mean():.1%} of treated rows and {missing[~treated].mean():.1%} of untreated ones"
    chances = log.chances[due][missing]
    if abs((treated[missing] - chances).sum()) > UNEVEN * np.sqrt((chances * (1 - chances)).sum()):
        yield f"Warning: {shares} have no outcome. Chance does not explain that, so every effect here may be false."
    else:
        yield f"{shares} have no outcome, and are left out. That is fair only if acting has no bearing on it."


def read_log(upload: Upload, options: HistoryOptions, reading: Reading) -> Log:
    table = history_table(upload, options, Terms({}, {}, reading.state_cuts, None))
    labels, ids = _labels(table, reading), table.columns["arm"].convert(Names().id_in, object).tolist()
    if reading.state_rewards and not (reading.states and len(reading.state_rewards) == len(labels)):
        raise Invalid("--state-rewards: give one for each of --states, in their order.")
    arms = {name: arm for arm, name in enumerate(sorted(set(ids)))}
    limits.check_size(len(arms), len(labels))
    bounds = None if reading.state_rewards else (-limits.MAX_MAGNITUDE, limits.MAX_MAGNITUDE)
    file = read_history(
        table, options, Terms(arms, {label: code for code, label in enumerate(labels)}, reading.state_cuts, bounds)
    )
    if (huge := np.abs(file.rewards) > limits.MAX_MAGNITUDE).any():
        raise table.columns["reward"].refusal_at(int(huge.argmax()), "is too large.")
    asked = asked_length(file, options, 0)
    if options.roll_up:
        file = rolled_up(file, options, reading.state_cuts, asked, None)
    rows, length = distinct_rows(file), 1
    if file.steps.days is not None:
        check_one_row_a_step(file, rows, length := asked or usual_gap(rows) or 1, is_guess=not asked)
    distances = ((2 * np.diff(rows.steps) + length) // (2 * length)).clip(1)
    steps = walked(rows.arms, distances, (rows.steps - rows.steps.min() + length // 10) // length)
    chances = _chances(table, reading.propensity)[file.origins[rows.origins]]
    known = tuple(reading.state_rewards) if reading.state_rewards else None
    log = Log(rows.arms, steps, rows.states, rows.actions, rows.rewards, chances, labels, known, table.notes)
    if known:
        after = np.where(log.is_followed, np.roll(log.states, -1), -1)
        log = log._replace(outcomes=np.array([*known, np.nan])[after])
    log = log._replace(outcomes=np.where(chances > 0, log.outcomes, np.nan))
    check_randomness(log)
    return log._replace(notes=[*log.notes, *_about_missing(log)])
