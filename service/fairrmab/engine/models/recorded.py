"""The model of `fair-plus`: pooled chains, and what the order of each arm's reports and calls adds to them.

The chain on the last report stands unless an account of whole trails has predicted the reports better.
"""

from dataclasses import replace

import numpy as np
from scipy.special import softmax

from fairrmab.engine.arrays import Floats
from fairrmab.engine.estimation.account import Account, fit_account, pulls_on
from fairrmab.engine.estimation.chain_checks import chain_likelihood, is_mostly_running, remembers_more
from fairrmab.engine.estimation.chain_doubt import ChainDoubt, change_of
from fairrmab.engine.estimation.leanings import own_chains
from fairrmab.engine.estimation.pooling import Fitted
from fairrmab.engine.estimation.tuning import SLIP_ODDS
from fairrmab.engine.models.forecast import Doubt, Forecast
from fairrmab.engine.models.pooled import Pooled, exact_prior
from fairrmab.engine.models.reading import Reading
from fairrmab.engine.models.worn import with_wear
from fairrmab.engine.record.record import Record

DRAWS = 4  # that an error is taken from


def _fit_account(reading: Reading) -> Floats:
    """Its numbers, or none where the chain will do."""
    sample, worth, earlier = reading.sample, reading.worth, reading.constants.last("account")
    runs, remembers = is_mostly_running(sample), remembers_more(sample, reading.chain.transitions, worth)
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


def _by_account(reading: Reading, account: Account) -> Forecast:
    record, sample, labels, worth = reading.record, reading.sample, reading.labels, reading.worth
    trails = record.evidence.trails(reading.rules, record.step, np.arange(len(labels) + len(record.evidence.past)))
    transitions, variances, relevance = own_chains(account, worth, trails, labels, record.setup.terms)
    pulls = pulls_on(account, worth, sample.cells, labels[sample.arms], apart=True)[0].sum(axis=4)
    doubt = ChainDoubt(chains := softmax(account.logs, axis=3), pulls, labels[sample.arms])
    rng = np.random.default_rng([reading.rules.seed, record.step])
    draws = [doubt.draw(rng) for _ in range(DRAWS)]
    *shared, own = ((change_of(chains, move) ** 2).sum(axis=3) / 2 for move in (*draws, worth + 0 * chains))
    error = np.sqrt(np.mean(shared, axis=0)[labels] + own[labels] * variances[:, None])
    prior, prior_rows = exact_prior(transitions)
    return replace(
        reading.chain,
        transitions=transitions,
        transition_error=error,
        transition_bonus=np.zeros_like(error),
        prior=prior,
        prior_rows=prior_rows,
        relevance=np.maximum(relevance, reading.chain.relevance),
        doubt=Doubt(draws[0], np.mean(shared, axis=(0, 2))[:, 1]),
        slip=account.slip,
    )


class Recorded(Pooled):
    def fit(self, record: Record, fitted: Fitted | None = None) -> Forecast:
        reading, n_states = Reading(record, forecast := super().fit(record, fitted)), record.setup.rules.n_states
        if n_states > 1 and len(numbers := reading.constants.get("account", lambda: _fit_account(reading))):
            forecast = _by_account(reading, Account.of(numbers, n_states))
        return with_wear(reading, forecast)
