"""How do each class's arms move, when reports have gaps or can be wrong?

The answer is an *account*: a hidden Markov model, fitted by the exact likelihood of whole trails. A report is the
state, or by a *slip* some other one, or missing. The arms of a class also differ in *level*: how they lean toward the
states that are worth more. Without levels, an arm that always does well would pass for a sticky chain.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, softmax

from fairrmab.engine.arrays import Floats, Ints
from fairrmab.engine.compiling import compiled, compiled_inline
from fairrmab.engine.estimation.beliefs import NEVER_QUITE_ZERO, chance_of_report
from fairrmab.engine.estimation.chain_doubt import prior_pull
from fairrmab.engine.estimation.trails import FIRST_SEEN, Cells, action_in, report_in
from fairrmab.engine.estimation.tuning import ACTION_SPREAD, LEVEL_SPREAD, SLIP_ODDS, STICKINESS

N_LEVELS = 3
LEVELS = np.sqrt(1.5) * np.array([-1.0, 0, 1])  # equally likely, with a variance of 1
ROUNDS = 30
GRADIENT_TOLERANCE = 0.1


class Account(NamedTuple):
    logs: Floats  # of the chances at the middle level [class, state, action, next]
    log_spread: float  # of the levels, in log chances
    slip_odds: float  # their log, within the half of all reports that can be wrong; −inf where none is

    @classmethod
    def first(cls, n_classes: int, n_states: int) -> "Account":
        """The guess before any data."""
        logs = np.tile(STICKINESS * np.eye(n_states)[:, None], (n_classes, 1, 2, 1))
        return cls(logs=logs, log_spread=LEVEL_SPREAD, slip_odds=SLIP_ODDS)

    @classmethod
    def of(cls, numbers: Floats, n_states: int) -> "Account":
        logs = numbers[2:].reshape(-1, n_states, 2, n_states)
        return cls(logs=logs, log_spread=float(numbers[0]), slip_odds=float(numbers[1]))

    @property
    def numbers(self) -> Floats:
        """The flat form in which a plan stores it and the optimiser moves it."""
        return np.append([self.log_spread, self.slip_odds], self.logs)

    @property
    def chains(self) -> Floats:
        """The chances at the middle level."""
        return np.asarray(softmax(self.logs, axis=3))

    @property
    def slip(self) -> float:
        return float(expit(self.slip_odds)) / 2

    @property
    def can_slip(self) -> bool:
        return self.slip_odds > -np.inf

    def tilts(self, worth: Floats) -> Floats:
        """What each level adds to the log chances [next, level]."""
        return np.asarray(math.exp(self.log_spread) * np.outer(worth, LEVELS))


class Scores(NamedTuple):
    likelihood: float  # its log
    running: float  # the part of that from reports that follow another one
    slips: float  # how many reports were probably wrong
    reports: int


@compiled_inline
def _forward(chain: Floats, slip: float, cells: Cells, first: int, ahead: Floats, scales: Floats) -> None:
    """The forward pass. Write the chances [step, state, level] given the reports so far, and each report's own."""
    size = len(chain)
    for t in range(first, len(cells)):
        report = report_in(cells[t])
        action = action_in(cells[t - 1])
        total = 0.0
        for j in range(size):
            fit = chance_of_report(report, j, size, slip)
            if t == first:
                low = middle = high = 1.0
            else:
                low = middle = high = NEVER_QUITE_ZERO
                for s in range(size):
                    low += ahead[t - 1, s, 0] * chain[s, action, j, 0]
                    middle += ahead[t - 1, s, 1] * chain[s, action, j, 1]
                    high += ahead[t - 1, s, 2] * chain[s, action, j, 2]
                fit /= scales[t - 1]
            ahead[t, j, 0] = low * fit
            ahead[t, j, 1] = middle * fit
            ahead[t, j, 2] = high * fit
            total += (low + middle + high) * fit
        scales[t] = total


@compiled_inline
def _seen_span(cells: Cells) -> tuple[int, int]:
    """The step of the first report, and the one after the last."""
    first, end = 0, len(cells)
    while end > 0 and cells[end - 1] < FIRST_SEEN:
        end -= 1
    while first < end and cells[first] < FIRST_SEEN:
        first += 1
    return first, end


@compiled
def _score(
    chains: Floats, slip: float, trails: Cells, labels: Ints, places: Ints, slopes: Floats
) -> tuple[float, float, float, int]:
    """The fields of `Scores`, by the forward-backward algorithm.

    It adds the log likelihood's slope in each chance [state, action, next, level] to the trail's place in `slopes`.
    """
    size = chains.shape[1]
    ahead = np.empty((trails.shape[1], size, N_LEVELS))
    scales = np.empty(trails.shape[1])
    behind = np.empty((size, N_LEVELS))  # the chance of the reports after a step
    later = np.empty((size, N_LEVELS))  # the same, with that step's own report
    likelihood = running = slips = 0.0
    reports = 0
    for i in range(len(trails)):
        first, end = _seen_span(trails[i])
        cells = trails[i, :end]
        chain = chains[labels[i]]
        slope = slopes[places[i]]
        _forward(chain, slip, cells, first, ahead, scales)
        behind[:] = 1.0
        for t in range(end - 1, first - 1, -1):
            report = report_in(cells[t])
            action = action_in(cells[t - 1])
            rescale = 1 / scales[t]
            if report >= 0:
                reports += 1
                slips += 1
                for k in range(N_LEVELS):
                    slips -= ahead[t, report, k] * behind[report, k] * rescale
            if t == first:
                break
            if report >= 0:
                log_chance = math.log(scales[t])
                likelihood += log_chance
                if cells[t - 1] >= FIRST_SEEN:
                    running += log_chance
            for j in range(size):
                fit = chance_of_report(report, j, size, slip) * rescale
                for k in range(N_LEVELS):
                    later[j, k] = behind[j, k] * fit
            for s in range(size):
                for k in range(N_LEVELS):
                    before = ahead[t - 1, s, k] / scales[t - 1]
                    total = 0.0
                    for j in range(size):
                        total += chain[s, action, j, k] * later[j, k]
                        slope[s, action, j, k] += before * later[j, k]
                    behind[s, k] = total
    return likelihood, running, slips, reports


def pulls_on(
    account: Account, worth: Floats, cells: Cells, labels: Ints, by_trail: bool = False
) -> tuple[Floats, Scores]:
    """The log likelihood's slope in the log chances [class, state, action, next, level], and the scores.

    With `by_trail`, the first axis is the trail and not the class.
    """
    chains = softmax(account.logs[..., None] + account.tilts(worth), axis=3)
    chances = chains[labels] if by_trail else chains
    places = np.arange(len(labels)) if by_trail else labels
    slopes = np.zeros(chances.shape)
    likelihood, running, slips, reports = _score(chains, account.slip, cells, labels, places, slopes)
    slopes *= chances
    pulls = slopes - chances * slopes.sum(axis=3, keepdims=True)
    return pulls, Scores(likelihood=likelihood, running=running, slips=slips, reports=reports)


def _step_sizes(cells: Cells, labels: Ints, n_states: int, can_slip: bool) -> Floats:
    """A scale for each of `Account.numbers`, by how much data it rests on, so that all converge together."""
    seen = (cells >= FIRST_SEEN).sum(axis=1)
    running = ((cells[:, 1:] >= FIRST_SEEN) & (cells[:, :-1] >= FIRST_SEEN)).sum(axis=1)
    amounts = np.bincount(labels, running + (seen - running) / 8)  # A report after a gap tells less.
    called = (cells & 1).mean()
    action_shares = np.array([1 - called, called])[:, None]
    precisions = ACTION_SPREAD**-2 + amounts[:, None, None, None] * action_shares / (4 * n_states**2)
    return Account(
        logs=np.tile(precisions, (1, n_states, 1, n_states)) ** -0.5,
        log_spread=(1 + seen.sum() / 100) ** -0.5,
        slip_odds=(1 + running.sum() / 100) ** -0.5 if can_slip else 0.0,
    ).numbers


def _common_logs(logs: Floats) -> Floats:
    """The chain that the classes lie around. The first guess counts as one more class."""
    first_guess = Account.first(1, logs.shape[1])
    return np.asarray((logs.sum(axis=0) + first_guess.logs) / (len(logs) + 1))


def _misfit(account: Account, worth: Floats, cells: Cells, labels: Ints) -> tuple[float, Floats]:
    """The negative log posterior, and its slope in each of `Account.numbers`."""
    pulls, scores = pulls_on(account, worth, cells, labels)
    slip = account.slip
    pull_on_slip = (1 - 2 * slip) * (scores.slips - slip * (scores.reports - scores.slips) / (1 - slip))
    pull_on_spread = (pulls * account.tilts(worth)).sum()
    # The prior pulls each number back toward its first guess, and each class toward the others.
    restoring = prior_pull(account.logs - _common_logs(account.logs))
    spread_offset = account.log_spread - LEVEL_SPREAD
    slip_offset = account.slip_odds - SLIP_ODDS if account.can_slip else 0.0
    offsets = np.array([spread_offset, slip_offset])
    penalty = ((account.logs - Account.first(1, len(worth)).logs) * restoring).sum() + offsets @ offsets
    slopes = Account(
        logs=restoring - pulls.sum(axis=4),
        log_spread=spread_offset - pull_on_spread,
        slip_odds=slip_offset - pull_on_slip,
    )
    return penalty / 2 - scores.likelihood, slopes.numbers


def fit_account(start: Account, worth: Floats, cells: Cells, labels: Ints) -> Account:
    """The likeliest account, where the classes lie around a common chain. A class without trails gets that chain."""
    n_states = len(worth)
    present, labels = np.unique(labels, return_inverse=True)
    origin = start._replace(logs=start.logs[present]).numbers
    step_sizes = _step_sizes(cells, labels, n_states, start.can_slip)

    def account_at(moves: Floats) -> Account:
        return Account.of(origin + step_sizes * moves, n_states)

    def misfit_at(moves: Floats) -> tuple[float, Floats]:
        misfit, slopes = _misfit(account_at(moves), worth, cells, labels)
        return misfit, step_sizes * slopes

    found = minimize(
        misfit_at,
        np.zeros_like(origin),
        jac=True,
        method="L-BFGS-B",
        options={"maxfun": ROUNDS, "gtol": GRADIENT_TOLERANCE},
    )
    account = account_at(found.x)
    logs = _common_logs(account.logs).repeat(len(start.logs), axis=0)
    logs[present] = account.logs
    return account._replace(logs=logs)
