"""The model of `fair-plus`: pooled chains, and what the order of each arm's reports and calls adds to them.

It starts from `pooled.py`, where the next state depends on the last report alone. Where reports have long gaps or are
often wrong, a hidden Markov model of whole trails (`estimation/account.py`) may predict them better, and then takes
over. Last, `worn.py` looks for calls that do less when they are repeated, and `staged.py` for what changes with the
time since joining.
"""

import numpy as np

from fairrmab.engine.arrays import Floats
from fairrmab.engine.estimation.account import Account, fit_account, pulls_on
from fairrmab.engine.estimation.chain_checks import chain_likelihood, is_mostly_running, remembers_more
from fairrmab.engine.estimation.chain_doubt import ChainDoubt, change_of
from fairrmab.engine.estimation.exploration import Estimate
from fairrmab.engine.estimation.leanings import Leanings, fit_leanings, tilted
from fairrmab.engine.estimation.pooling import Fitted
from fairrmab.engine.estimation.tuning import SLIP_ODDS
from fairrmab.engine.models.forecast import Forecast
from fairrmab.engine.models.pooled import Chains, Pooled, pooled_chains, pooled_forecast, still_fitted
from fairrmab.engine.models.staged import with_stages
from fairrmab.engine.models.trail_sample import TrailSample
from fairrmab.engine.models.worn import with_wear
from fairrmab.engine.record.record import Record

DRAWS = 4  # from the posterior, to measure its spread by


def _fit_account(sample: TrailSample, own_chains: Floats) -> Floats:
    """The numbers of an `Account`, or none where the arms' own chains on the last report will do."""
    trails = sample.trails
    labels = sample.trail_labels
    worth = sample.worth
    n_states = len(worth)
    earlier = sample.constants.last("account")
    has_few_gaps = is_mostly_running(trails)
    has_longer_memory = remembers_more(trails, own_chains, worth)
    if has_few_gaps and not has_longer_memory and not len(earlier):
        return np.empty(0)
    start = Account.of(earlier, n_states) if len(earlier) else Account.first(sample.arm_labels.max() + 1, n_states)
    if not (has_few_gaps or has_longer_memory):
        # Across gaps, a wrong report cannot be told from a change of state.
        start = start._replace(slip_odds=-np.inf)
    elif not start.slip:
        start = start._replace(slip_odds=SLIP_ODDS)
    account = fit_account(start, worth, trails.cells, labels)
    if has_few_gaps:
        _, scores = pulls_on(account, worth, trails.cells, labels)
        if scores.running <= chain_likelihood(trails, labels, n_states):
            return np.empty(0)
    return account.numbers


def _leanings(sample: TrailSample, account: Account) -> Leanings:
    """Each arm needs its own trail for these, so they are fitted to all trails."""
    record = sample.record

    def fit() -> Floats:
        trails = record.evidence.trails(sample.rules, record.step, np.arange(sample.n_all_trails))
        return fit_leanings(account, sample.worth, trails, sample.arm_labels, record.setup.terms).numbers

    return Leanings.of(sample.constants.get("leanings", fit), n_arms=len(sample.arm_labels))


def _posterior_draws(sample: TrailSample, account: Account) -> list[Floats]:
    """Moves of the account's log chances [class, state, action, next]."""
    pulls, _ = pulls_on(account, sample.worth, sample.trails.cells, sample.trail_labels, by_trail=True)
    doubt = ChainDoubt(account.chains, pulls.sum(axis=4), sample.trail_labels)
    rng = np.random.default_rng([sample.rules.seed, sample.record.step])
    return [doubt.draw(rng) for _ in range(DRAWS)]


def _squared_change(chains: Floats, move: Floats) -> Floats:
    """How far a move of the log chances shifts each row, as a variance [class, state, action]."""
    return np.asarray((change_of(chains, move) ** 2).sum(axis=3) / 2)


def _chains_by_account(sample: TrailSample, account: Account) -> Chains:
    labels = sample.arm_labels
    chains = account.chains
    leanings = _leanings(sample, account)
    draws = _posterior_draws(sample, account)
    class_variance = np.mean([_squared_change(chains, draw) for draw in draws], axis=0)
    per_tilt = _squared_change(chains, sample.worth)
    error = np.sqrt(class_variance[labels] + per_tilt[labels] * leanings.variances[:, None])
    estimate = Estimate(
        mean=tilted(chains, labels, leanings.tilts, sample.worth),
        error=error,
        bonus=np.zeros_like(error),
        relevance=leanings.relevance,
    )
    return Chains(estimate, doubt=class_variance[:, :, 1].mean(axis=1), slip=account.slip)


def _better_chains(sample: TrailSample, fitted: Fitted) -> Chains:
    """The account's chains where there is an account, and otherwise the pooled ones."""
    constants = sample.constants
    n_states = sample.rules.n_states
    keeps_account = constants.is_current("account") and len(constants.last("account")) > 0
    if not keeps_account:
        pooled = pooled_chains(sample.record, fitted)
        if n_states == 1:
            return pooled
        numbers = constants.get("account", lambda: _fit_account(sample, pooled.estimate.mean))
        if not len(numbers):
            return pooled
        del pooled  # It would last into the peak of memory.
    return _chains_by_account(sample, Account.of(constants.last("account"), n_states))


class Recorded(Pooled):
    def fit(self, record: Record, fitted: Fitted | None = None) -> Forecast:
        kept = still_fitted(record, fitted)
        sample = TrailSample(record, kept)
        forecast = pooled_forecast(record, kept, lambda: _better_chains(sample, kept))
        return with_stages(sample, with_wear(sample, forecast))
