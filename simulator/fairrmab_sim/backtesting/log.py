"""Reads a programme's log for a backtest.

The file is read as the service reads history. Each row also needs its propensity: the chance with which its action was
drawn. A log whose actions do not fit those chances is refused, since its estimates would be biased.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fairrmab import limits
from fairrmab.deployments.commands.history import asked_length, check_one_row_a_step, distinct_rows
from fairrmab.deployments.log.imports import walked
from fairrmab.deployments.log.merging import usual_gap
from fairrmab.deployments.sizes import check_size
from fairrmab.engine.arrays import Codes, Floats, Ints, Mask
from fairrmab.engine.estimation.counts import UNOBSERVED
from fairrmab.files.cells import MISSING, read_numbers, read_scores, read_yes_or_no
from fairrmab.files.columns import word_in
from fairrmab.files.history import HistoryOptions, history_table, read_history, rolled_up
from fairrmab.files.kinds import FileContext
from fairrmab.files.names import Names, tidied
from fairrmab.files.table import Table
from fairrmab.files.upload import Upload
from fairrmab.wording.words import counted, exact, quoted
from fairrmab_sim.worlds.world import SimulationError

REFUSED_ERRORS = 4.5  # standard errors from what chance gives, beyond which a log is refused
WARNED_ERRORS = 2.5  # the same, for a warning about missing outcomes
_CHANCE_TOLERANCE = 0.01  # A stated chance may have been rounded by so much.
_SPREAD_TOLERANCE = 1.2  # times the variance that chance gives to an arm's number of actions


class LogOptions(NamedTuple):
    """How to read the file: what a deployment's settings would say, and the chance of an action."""

    states: Sequence[str] | None = None  # None takes those that the file has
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
    ids: list[str]  # by arm
    scores: Floats | None = None  # NaN where a row has none

    @property
    def n_arms(self) -> int:
        return int(self.arms.max()) + 1

    @property
    def is_followed(self) -> Mask:
        """Whether the next entry is the same arm's next step."""
        return np.append((np.diff(self.arms) == 0) & (np.diff(self.steps) == 1), False)


def _labels(table: Table, reading: LogOptions) -> list[str]:
    if reading.states or reading.state_cuts:
        cuts = reading.state_cuts or ()
        labels = list(reading.states or [str(state) for state in range(len(cuts) + 1)])
        if cuts and (len(cuts) != len(labels) - 1 or (np.diff(cuts) <= 0).any()):
            raise SimulationError("--state-cuts: give rising numbers, one fewer than the states.")
        return labels
    cells = table.columns["state"].values if "state" in table.columns else []
    found = {word_in(tidied(cell)).removesuffix(".0"): tidied(cell) for cell in cells if word_in(cell) not in MISSING}
    if len(found) > limits.MAX_STATES:
        raise SimulationError(
            f"The log has {len(found):,} different states. If they are measurements, give --state-cuts."
        )
    # Longer numbers go later, so that 10 follows 9.
    return sorted(found.values(), key=lambda label: (len(label) if label.isdecimal() else 0, label)) or ["0"]


def _chances(table: Table, stated: float | None) -> Floats:
    """Each row's propensity. The `stated` one stands in where the file gives none."""
    available = read_yes_or_no(table.columns["available"], True) if "available" in table.columns else True
    column = table.columns.get("propensity")
    if column is None:
        if stated is None or not 0 < stated < 1:
            raise SimulationError(
                "--propensity: give the chance, above 0 and below 1, with which each action was drawn."
            )
        return np.where(available, np.full(len(table.rows), stated), 0)
    chances = read_numbers(column, table.delimiter, (0, 1))
    if stated is not None:
        chances = np.where(np.isnan(chances), stated, chances)
    chances = np.where(available, chances, 0)
    wrong = np.isnan(chances) | (chances < 0) | (chances >= 1)
    if wrong.any():
        raise column.refusal_where(wrong, "is not a chance below 1, or 0 for an arm that was unavailable.")
    return chances


def _subsets(log: Log) -> Iterator[tuple[str, Mask]]:
    """Sets of rows, each with its name, in which actions that were chosen would be likely to differ from chance."""
    yield "all rows", np.ones(len(log.arms), np.bool_)
    for code, label in enumerate(log.labels):
        yield f"the rows in state {quoted(label)}", log.states == code
    follows = np.roll(log.is_followed, 1)
    yield "the rows after an action", follows & (np.roll(log.actions, 1) > 0)
    yield "the rows after a high reward", follows & (np.roll(log.outcomes, 1) > np.nanmean(log.outcomes))
    yield "the rows with a high propensity", log.chances > log.chances[log.chances > 0].mean() + 1e-9


def _check_usable(log: Log) -> None:
    drawn = log.chances > 0
    count = int(log.actions[~drawn].sum())
    if count:
        raise SimulationError(
            f"The log has an action in {counted(count, 'row')} with a chance of 0, or marked unavailable."
        )
    if log.actions[drawn].all() or not log.actions.any():
        lacking = "untreated" if log.actions.any() else "treated"
        raise SimulationError(
            f"The log has no {lacking} rows, so it cannot show what an action changes. It must hold both kinds."
        )
    if np.isnan(log.outcomes).all():
        raise SimulationError("The log has no outcomes. Give it a reward column, or give --states and --state-rewards.")


def _check_randomness(log: Log) -> None:
    """Test the number of actions in each of `_subsets`, and then how much it varies between arms."""
    drawn = log.chances > 0
    surplus = log.actions - log.chances
    variance = log.chances * (1 - log.chances)
    for name, subset in _subsets(log):
        rows = subset & drawn
        allowed = max(REFUSED_ERRORS * np.sqrt(variance[rows].sum()), _CHANCE_TOLERANCE * rows.sum())
        if abs(surplus[rows].sum()) > allowed:
            raise SimulationError(
                f"The actions do not fit the propensity: {log.actions[rows].mean():.1%} of {name} are treated, where "
                f"it says {log.chances[rows].mean():.1%}. A backtest needs actions that were drawn at random."
            )
    arm_surplus = np.bincount(log.arms, surplus)
    arm_variance = np.bincount(log.arms, variance)
    ever_drawn = arm_variance > 0
    spread = (arm_surplus[ever_drawn] ** 2 / arm_variance[ever_drawn]).mean()  # about 1 for random actions
    if spread > _SPREAD_TOLERANCE + 2 * REFUSED_ERRORS * np.sqrt(2 / ever_drawn.sum()):
        raise SimulationError(
            f"The actions do not fit the propensity: the arms' numbers of them vary {exact(round(spread, 1))} times as "
            "much as chance gives. If each arm had a chance of its own, give them in a `propensity` column."
        )


def _note_on_missing_outcomes(log: Log) -> str | None:
    """Outcomes that go missing more often with an action than without, or less often, would pass for an effect."""
    due = log.chances > 0
    if log.state_rewards is not None:
        due &= log.is_followed
    missing = np.isnan(log.outcomes[due])
    treated = log.actions[due] > 0
    if not missing.any() or treated.all() or not treated.any():
        return None
    shares = f"{missing[treated].mean():.1%} of treated rows and {missing[~treated].mean():.1%} of untreated ones"
    chances = log.chances[due][missing]
    if abs((treated[missing] - chances).sum()) > WARNED_ERRORS * np.sqrt((chances * (1 - chances)).sum()):
        return f"Warning: {shares} have no outcome. Chance does not explain that, so every effect here may be false."
    return f"{shares} have no outcome, and are left out. That is fair only if acting has no bearing on it."


def _terms(table: Table, labels: list[str], reading: LogOptions) -> FileContext:
    """The arms are those that the file names, numbered in sorted order."""
    ids = table.columns["arm"].convert(Names().id_in, object).tolist()
    if reading.state_rewards and not (reading.states and len(reading.state_rewards) == len(labels)):
        raise SimulationError("--state-rewards: give one for each of --states, in their order.")
    arms = {name: arm for arm, name in enumerate(sorted(set(ids)))}
    check_size(len(arms), len(labels))
    return FileContext(
        arms=arms,
        states={label: code for code, label in enumerate(labels)},
        state_cuts=reading.state_cuts,
        reward_range=None if reading.state_rewards else (-limits.MAX_MAGNITUDE, limits.MAX_MAGNITUDE),
    )


def _step_numbers(arms: Ints, times: Ints, length: int) -> Ints:
    """Steps from 0, where a step lasts `length` units of `times`. A gap between two rows rounds to whole steps."""
    gaps = ((2 * np.diff(times) + length) // (2 * length)).clip(1)
    since_start = (times - times.min() + length // 10) // length  # A row may be a tenth of a step early.
    return walked(arms, gaps, since_start)


def _outcomes(log: Log) -> Floats:
    """The logged rewards, or those of the next states where the states tell the rewards."""
    outcomes = log.outcomes
    if log.state_rewards:
        next_states = np.where(log.is_followed, np.roll(log.states, -1), UNOBSERVED)
        outcomes = np.where(next_states >= 0, np.array(log.state_rewards)[next_states.clip(0)], np.nan)
    return np.where(log.chances > 0, outcomes, np.nan)


def _scores(table: Table, options: HistoryOptions, origins: Ints) -> Floats | None:
    if "score" not in table.columns:
        return None
    if options.roll_up:
        raise SimulationError("--score cannot go with --roll-up: a later row's score may know of the step's outcome.")
    column = table.columns["score"]
    scores = read_scores(column, table.delimiter)[origins]
    if np.isnan(scores).all():
        raise SimulationError(f"--score: the column {column.title!r} holds no score.")
    return scores


def read_log(upload: Upload, options: HistoryOptions, reading: LogOptions) -> Log:
    table = history_table(
        upload, options, FileContext(arms={}, states={}, state_cuts=reading.state_cuts, reward_range=None)
    )
    labels = _labels(table, reading)
    terms = _terms(table, labels, reading)
    file = read_history(table, options, terms)
    huge = np.abs(file.rewards) > limits.MAX_MAGNITUDE
    if huge.any():
        raise table.columns["reward"].refusal_at(int(huge.argmax()), "is too large.")
    asked = asked_length(file, options, 0)
    if options.roll_up:
        file = rolled_up(file, options, reading.state_cuts, asked, None)
    rows = distinct_rows(file)
    length = 1
    if file.steps.days is not None:
        length = asked or usual_gap(rows) or 1
        check_one_row_a_step(file, rows, length, is_guess=not asked)
    origins = file.origins[rows.origins]
    log = Log(
        ids=list(terms.arms),
        scores=_scores(table, options, origins),
        arms=rows.arms,
        steps=_step_numbers(rows.arms, rows.steps, length),
        states=rows.states,
        actions=rows.actions,
        outcomes=rows.rewards,
        chances=_chances(table, reading.propensity)[origins],
        labels=labels,
        state_rewards=tuple(reading.state_rewards) if reading.state_rewards else None,
        notes=list(table.notes),
    )
    log = log._replace(outcomes=_outcomes(log))
    _check_usable(log)
    _check_randomness(log)
    if note := _note_on_missing_outcomes(log):
        log.notes.append(note)
    return log
