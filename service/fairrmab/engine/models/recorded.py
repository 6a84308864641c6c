"""The model of `fair-plus`: pooled chains, and what the order of each arm's reports and calls adds to them.

The chain on the last report stands unless an account of whole trails has predicted the reports better.
"""

import numpy as np
from scipy.special import softmax

from fairrmab.engine.arrays import Floats
from fairrmab.engine.estimation.account import Account, fit_account, pulls_on
from fairrmab.engine.estimation.chain_checks import chain_likelihood, is_mostly_running, remembers_more
from fairrmab.engine.estimation.chain_doubt import ChainDoubt, change_of
from fairrmab.engine.estimation.exploration import Estimate
from fairrmab.engine.estimation.leanings import fit_leanings, tilted
from fairrmab.engine.estimation.pooling import Fitted
from fairrmab.engine.estimation.tuning import SLIP_ODDS
from fairrmab.engine.models.forecast import Doubt, Forecast
from fairrmab.engine.models.pooled import Chains, Pooled, pooled_chains, pooled_forecast, still_fitted
from fairrmab.engine.models.reading import Reading
from fairrmab.engine.models.worn import with_wear
from fairrmab.engine.record.record import Record

DRAWS = 4  # that an error is taken from


def _fit_account(reading: Reading, chains: Floats) -> Floats:
    """Its numbers, or none where the arms' own chains on the last report will do."""
    sample, worth, earlier = reading.sample, reading.worth, reading.constants.last("account")
    runs, remembers = is_mostly_running(sample), remembers_more(sample, chains, worth)
    if runs and not remembers and not len(earlier):
        return np.empty(0)
    labels, n_states = reading.labels[sample.arms], len(worth)
    start = Account.of(earlier, n_states) if len(earlier) else Account.first(reading.labels.max() + 1, n_states)
    # Across gaps, a wrong report cannot be told from a change of state.
    odds = (start.slip_odds if start.slip else SLIP_ODDS) if runs or remembers else -np.inf
    account = fit_account(start._replace(slip_odds=odds), worth, sample.cells, labels)
    if runs and pulls_on(account, worth, sample.cells, labels)[1].running <= chain_likelihood(sample, labels, n_states):
        return np.empty(0)
    return account.numbers


def _by_account(reading: Reading, account: Account) -> Chains:
    record, sample, labels, worth = reading.record, reading.sample, reading.labels, reading.worth

    def fit() -> Floats:
        trails = record.evidence.trails(reading.rules, record.step, np.arange(reading.n_trails))
        return fit_leanings(account, worth, trails, labels, record.setup.terms)

    of_arms, relevance = np.split(reading.constants.get("leanings", fit), [4 * len(labels)])
    tilts, variances = of_arms.reshape(2, -1, 2)
    pulls = pulls_on(account, worth, sample.cells, labels[sample.arms], apart=True)[0].sum(axis=4)
    doubt = ChainDoubt(chains := softmax(account.logs, axis=3), pulls, labels[sample.arms])
    rng = np.random.default_rng([reading.rules.seed, record.step])
    draws = [doubt.draw(rng) for _ in range(DRAWS)]
    *drawn, own = ((change_of(chains, move) ** 2).sum(axis=3) / 2 for move in (*draws, worth + 0 * chains))
    error = np.sqrt((shared := np.mean(drawn, axis=0))[labels] + own[labels] * variances[:, None])
    estimate = Estimate(tilted(chains, labels, tilts, worth), error, np.zeros_like(error), relevance)
    return Chains(estimate, doubt=Doubt(draws[0], shared[:, :, 1].mean(axis=1)), slip=account.slip)


def _better_chains(reading: Reading, fitted: Fitted) -> Chains:
    constants, n_states = reading.constants, reading.rules.n_states
    if not (constants.stands("account") and len(constants.last("account"))):
        pooled = pooled_chains(reading.record, fitted)
        if n_states == 1 or not len(constants.get("account", lambda: _fit_account(reading, pooled.estimate.mean))):
            return pooled
        del pooled
    return _by_account(reading, Account.of(constants.last("account"), n_states))


class Recorded(Pooled):
    def fit(self, record: Record, fitted: Fitted | None = None) -> Forecast:
        reading = Reading(record, fitted := still_fitted(record, fitted))
        return with_wear(reading, pooled_forecast(record, fitted, lambda: _better_chains(reading, fitted)))
