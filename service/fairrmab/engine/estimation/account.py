"""Each class's chain behind the reports, by the exact likelihood of whole trails.

A report is the state, or by a *slip* some other one, or missing. The arms of a class also differ in *level*: how they
lean toward the states that are worth more. Without levels, an arm that always does well would pass for a sticky chain.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, softmax

from fairrmab.engine.arrays import Floats, Ints
from fairrmab.engine.compiling import compiled, compiled_inline
from fairrmab.engine.estimation.beliefs import chance_of_report
from fairrmab.engine.estimation.chain_doubt import prior_pull
from fairrmab.engine.estimation.counts import NOT_ENROLLED
from fairrmab.engine.estimation.trails import FIRST_SEEN, Cells
from fairrmab.engine.estimation.tuning import ACTION_SPREAD, LEVEL_SPREAD, SLIP_ODDS, STICKINESS

N_LEVELS = 3
LEVELS = np.sqrt(1.5) * np.array([-1.0, 0, 1])  # equally likely, with a variance of 1
ROUNDS = 30


class Account(NamedTuple):
    logs: Floats  # of the chances at the middle level [class, state, action, next]
    log_spread: float  # of the levels, in log chances
    slip_odds: float  # their log, within the half of all reports that can be wrong; −inf where none is

    @classmethod
    def first(cls, n_classes: int, n_states: int) -> "Account":
        return cls(np.tile(STICKINESS * np.eye(n_states)[:, None], (n_classes, 1, 2, 1)), LEVEL_SPREAD, SLIP_ODDS)

    @classmethod
    def of(cls, numbers: Floats, n_states: int) -> "Account":
        return cls(numbers[2:].reshape(-1, n_states, 2, n_states), float(numbers[0]), float(numbers[1]))

    @property
    def numbers(self) -> Floats:
        return np.append([self.log_spread, self.slip_odds], self.logs)

    @property
    def slip(self) -> float:
        return float(expit(self.slip_odds)) / 2

    def tilts(self, worth: Floats) -> Floats:
        """[next, level]"""
        return np.asarray(math.exp(self.log_spread) * np.outer(worth, LEVELS))


class Scores(NamedTuple):
    likelihood: float  # its log
    running: float  # the part of that from reports that follow another one
    slips: float  # how many reports were probably wrong
    reports: int


@compiled_inline
def _forward(chain: Floats, slip: float, cells: Cells, first: int, ahead: Floats, scales: Floats) -> None:
    """Write the chances [step, state, level] given the reports so far, and each report's own chance."""
    size = len(chain)
    for t in range(first, len(cells)):
        report, action, total = int(cells[t]) // 2 + NOT_ENROLLED, int(cells[t - 1]) % 2, 0.0
        for j in range(size):
            low, middle, high = (1.0, 1.0, 1.0) if t == first else (1e-90, 1e-90, 1e-90)
            for s in range(size * (t > first)):
                low += ahead[t - 1, s, 0] * chain[s, action, j, 0]
                middle += ahead[t - 1, s, 1] * chain[s, action, j, 1]
                high += ahead[t - 1, s, 2] * chain[s, action, j, 2]
            fit = chance_of_report(report, j, size, slip) / (scales[t - 1] if t > first else 1.0)
            ahead[t, j, 0], ahead[t, j, 1], ahead[t, j, 2] = low * fit, middle * fit, high * fit
            total += (low + middle + high) * fit
        scales[t] = total


@compiled
def _score(chains: Floats, slip: float, trails: Cells, labels: Ints, rows: Ints, slopes: Floats) -> Scores:
    """Add the log likelihood's slope in each chance [state, action, next, level] to the trail's row of `slopes`."""
    size, length = chains.shape[1], trails.shape[1]
    ahead, scales = np.empty((length, size, N_LEVELS)), np.empty(length)
    behind, later = np.empty((size, N_LEVELS)), np.empty((size, N_LEVELS))
    likelihood, running, slips, reports = 0.0, 0.0, 0.0, 0
    for i in range(len(trails)):
        first, end = 0, length
        while end > 0 and trails[i, end - 1] < FIRST_SEEN:
            end -= 1
        while first < end and trails[i, first] < FIRST_SEEN:
            first += 1
        cells, chain, slope = trails[i, :end], chains[labels[i]], slopes[rows[i]]
        _forward(chain, slip, cells, first, ahead, scales)
        behind[:] = 1.0
        for t in range(end - 1, first - 1, -1):
            report, action, share = int(cells[t]) // 2 + NOT_ENROLLED, int(cells[t - 1]) % 2, 1 / scales[t]
            if report >= 0:
                reports, slips = reports + 1, slips + 1
                for k in range(N_LEVELS):
                    slips -= ahead[t, report, k] * behind[report, k] * share
            if t == first:
                break
            if report >= 0:
                own = math.log(scales[t])
                likelihood, running = likelihood + own, running + own * (cells[t - 1] >= FIRST_SEEN)
            for j in range(size):
                fit = chance_of_report(report, j, size, slip) * share
                for k in range(N_LEVELS):
                    later[j, k] = behind[j, k] * fit
            for s in range(size):
                for k in range(N_LEVELS):
                    before, total = ahead[t - 1, s, k] / scales[t - 1], 0.0
                    for j in range(size):
                        total += chain[s, action, j, k] * later[j, k]
                        slope[s, action, j, k] += before * later[j, k]
                    behind[s, k] = total
    return Scores(likelihood, running, slips, reports)


def pulls_on(account: Account, worth: Floats, cells: Cells, labels: Ints, apart: bool = False) -> tuple[Floats, Scores]:
    """On the log chances [class, state, action, next, level]. With `apart`, each trail has its own."""
    chains = softmax(account.logs[..., None] + account.tilts(worth), axis=3)
    pulled = chains[labels] if apart else chains
    slopes = np.zeros(pulled.shape)
    scores = _score(chains, account.slip, cells, labels, np.arange(len(labels)) if apart else labels, slopes)
    slopes *= pulled
    return slopes - pulled * slopes.sum(axis=3, keepdims=True), scores


def fit_account(start: Account, worth: Floats, cells: Cells, labels: Ints) -> Account:
    """The likeliest one, where the classes lie around a common chain. A class without trails gets that."""
    present, labels = np.unique(labels, return_inverse=True)
    size, seen, can_slip = len(worth), (cells >= FIRST_SEEN).sum(axis=1), start.slip_odds > -np.inf
    centre, origin = Account.first(1, size), start._replace(logs=start.logs[present]).numbers
    # Steps are scaled to what each number rests on, so that all converge together.
    running = ((cells[:, 1:] >= FIRST_SEEN) & (cells[:, :-1] >= FIRST_SEEN)).sum(axis=1)
    amounts = np.bincount(labels, running + (seen - running) / 8)[:, None, None, None]
    shares = np.array([1 - (called := (cells & 1).mean()), called])[:, None]
    steps = np.append(
        [(1 + seen.sum() / 100) ** -0.5, can_slip * (1 + running.sum() / 100) ** -0.5],
        (ACTION_SPREAD**-2 + amounts * shares / (4 * size**2) + 0 * centre.logs) ** -0.5,
    )

    def common(logs: Floats) -> Floats:
        return np.asarray((logs.sum(axis=0) + centre.logs) / (len(logs) + 1))

    def misfit(moves: Floats) -> tuple[float, Floats]:
        account = Account.of(origin + steps * moves, size)
        pulls, scores = pulls_on(account, worth, cells, labels)
        restoring, slip = prior_pull(account.logs - common(account.logs)), account.slip
        surprises = np.array([account.log_spread - LEVEL_SPREAD, account.slip_odds - SLIP_ODDS if can_slip else 0])
        on_slip = (1 - 2 * slip) * (scores.slips - slip * (scores.reports - scores.slips) / (1 - slip))
        own_pulls = np.array([(pulls * account.tilts(worth)).sum(), on_slip])
        penalty = ((account.logs - centre.logs) * restoring).sum() + surprises @ surprises
        return penalty / 2 - scores.likelihood, steps * np.append(surprises - own_pulls, restoring - pulls.sum(axis=4))

    found = minimize(misfit, 0 * steps, jac=True, method="L-BFGS-B", options={"maxfun": ROUNDS, "gtol": 0.1})
    account = Account.of(origin + steps * found.x, size)
    logs = common(account.logs).repeat(len(start.logs), axis=0)
    logs[present] = account.logs
    return account._replace(logs=logs)
