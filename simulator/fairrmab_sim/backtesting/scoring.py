"""What did acting gain among the arms that a policy would have picked?

The policy goes through the log step by step, and picks arms knowing only what came before. A pick scores
(r − b)·(a/P − (1 − a)/(1 − P)), where r is its outcome. The logged action a was drawn with chance P whatever the policy
knew, so the mean score is the effect of acting on the picked arms. The baseline b does not depend on a, and only takes
out noise.
"""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from fairrmab.engine.arrays import Codes, Floats, Ints, spread
from fairrmab.engine.estimation.counts import UNOBSERVED
from fairrmab.engine.estimation.tuning import LEAST_STEPS
from fairrmab.engine.learner import Learner
from fairrmab.engine.policies.base import Policy
from fairrmab.engine.record.record import Record
from fairrmab.engine.record.row import Observation
from fairrmab.engine.rules import Rules
from fairrmab.engine.setup import Enrolment, Setup
from fairrmab_sim.backtesting.log import Log
from fairrmab_sim.baselines import policy_named
from fairrmab_sim.running.own_policy import Contender, OwnPicker, OwnPolicy, Picker, Problem, with_scores
from fairrmab_sim.worlds.dynamics import ROUNDING

EPISODE_LENGTH = 4
LOGGED_SCORE = "score"  # the policy that goes by the log's column of scores


class BacktestSettings(NamedTuple):
    budget: int
    min_share: float = 0.0
    seed: int = 0


class Effect(NamedTuple):
    effect: float
    low: float
    high: float
    picks: int


class _LoggedRecord(Record):
    """A record in which the floors count the policy's picks, while the model learns from the log's actions."""

    logged: Codes  # the log's actions in the step before [arm]

    @property
    def steps_left(self) -> float:
        """The policy's picks teach it nothing, so exploring could never pay back."""
        return 0.0

    def _settle(self, is_final: bool) -> None:
        super()._settle(is_final)
        self.latest = self.latest._replace(actions=self.logged)


def _rows_by_step(log: Log) -> Iterator[Ints]:
    """The rows of each step in turn. A step that the log leaves out has none, and a long run of those is cut short."""
    order = np.argsort(log.steps, kind="stable")
    steps, starts = np.unique(log.steps[order], return_index=True)
    for rows, gap in zip(np.split(order, starts[1:]), np.diff(steps, prepend=-1).tolist(), strict=True):
        for _ in range(min(gap - 1, LEAST_STEPS)):
            yield rows[:0]
        yield rows


def _rules(log: Log, plan: BacktestSettings) -> Rules:
    known = log.state_rewards or (float(np.nanmin(log.outcomes)), float(np.nanmax(log.outcomes)))
    return Rules(
        n_states=len(log.labels),
        episode_length=EPISODE_LENGTH,
        grace=EPISODE_LENGTH,
        seed=plan.seed,
        reward_range=(min(0.0, *known), max(1.0, *known)),  # as a programme would have declared it
        passive_rewards=not log.state_rewards,
        state_rewards=log.state_rewards,
    )


class _LoggedLearner:
    """A policy of the service or a baseline. An observation's `activated` is what the log did."""

    def __init__(self, log: Log, policy: Policy, plan: BacktestSettings) -> None:
        rules = _rules(log, plan)
        self.record = _LoggedRecord.empty(Setup.empty(rules, plan.budget))
        self.learner = Learner(self.record, policy, np.empty((0, rules.n_states)))
        self.learner.enrol(Enrolment(np.arange(log.n_arms), {"min_share": np.full(log.n_arms, plan.min_share)}))

    def decide(self, observation: Observation) -> Ints:
        self.record.logged = np.zeros(len(observation.states), np.int8)
        self.record.logged[observation.activated] = 1
        return self.learner.decide(observation._replace(activated=None)).activate


def _problem(log: Log, plan: BacktestSettings) -> Problem:
    return Problem(
        n_arms=log.n_arms,
        n_states=len(log.labels),
        budget=plan.budget,
        min_share=np.full(log.n_arms, plan.min_share),
        classes=[None] * log.n_arms,
        ids=list(log.ids),
        features=[{} for _ in log.ids],
        rules={"episode_length": EPISODE_LENGTH, "grace": EPISODE_LENGTH},
        arm_rules={},
    )


def _picker(log: Log, policy: Contender, plan: BacktestSettings) -> Picker:
    rng = np.random.default_rng(plan.seed)
    guard = partial(_LoggedLearner, log, Policy(), plan)
    if isinstance(policy, OwnPolicy):
        return OwnPicker(policy, _problem(log, plan), _rules(log, plan), rng, guard)
    return guard() if policy == LOGGED_SCORE else _LoggedLearner(log, policy_named(policy, rng), plan)


def picked_rows(log: Log, policy: Contender, plan: BacktestSettings) -> Ints:
    """The rows of the log whose arm the policy would have picked in that step."""
    picker = _picker(log, policy, plan)
    n_arms = log.n_arms
    activated = np.arange(0)
    rewards = None
    picked = []
    for rows in _rows_by_step(log):
        arms = log.arms[rows]
        states = np.full(n_arms, UNOBSERVED, np.int8)
        states[arms] = log.states[rows]
        row_of = np.full(n_arms, -1)  # −1 for an arm that cannot be picked
        row_of[arms] = np.where(log.chances[rows] > 0, rows, -1)
        observation = Observation(states, rewards=rewards, activated=activated, unavailable=np.flatnonzero(row_of < 0))
        if policy == LOGGED_SCORE and log.scores is not None:
            observation = with_scores(observation, spread(arms, log.scores[rows], n_arms, np.nan))
        picked.append(row_of[picker.decide(observation)])
        activated = arms[log.actions[rows] > 0]
        if not log.state_rewards:
            rewards = np.full(n_arms, np.nan)
            rewards[arms] = log.outcomes[rows]
    return np.concatenate(picked)


def share_short(log: Log, rows: Ints, plan: BacktestSettings) -> float:
    """The share of arms that these picks leave below ⌊η (T − H)⌋, where T counts an arm's available steps."""
    offered = np.bincount(log.arms, log.chances > 0)
    picks = np.bincount(log.arms[rows], minlength=log.n_arms)
    return float(np.mean(picks < np.floor(plan.min_share * (offered - EPISODE_LENGTH) + ROUNDING)))


def _earlier_sums(values: Floats, arms: Ints) -> Floats:
    """For each row, the sum over its arm's earlier ones."""
    sums = values.cumsum() - values
    return np.asarray(sums - sums[np.searchsorted(arms, arms)])


def baselines(log: Log) -> Floats:
    """For each row, its arm's mean outcome so far.

    An arm with none yet gets the mean of the other arms in the step, or else that of all earlier steps.
    """
    known = ~np.isnan(log.outcomes)
    values = np.where(known, log.outcomes, 0)
    _, steps = np.unique(log.steps, return_inverse=True)
    sums = np.bincount(steps, values)
    counts = np.bincount(steps, known)
    mean_of_earlier_steps = (sums.cumsum() - sums) / (counts.cumsum() - counts).clip(1)
    n_others = counts[steps] - known
    mean_of_others = (sums[steps] - values) / n_others.clip(1)
    fallback = np.where(n_others > 0, mean_of_others, mean_of_earlier_steps[steps])
    n_own = _earlier_sums(known.astype(np.float64), log.arms)
    own_mean = _earlier_sums(values, log.arms) / n_own.clip(1)
    return np.asarray(np.where(n_own > 0, own_mean, fallback))


class Scorer:
    """Estimates effects with 95% intervals, from errors clustered by arm. A pick without an outcome is left out."""

    def __init__(self, log: Log) -> None:
        self.arms = log.arms
        self.n_arms = log.n_arms
        signed_chances = np.where(log.actions == 0, log.chances - 1, log.chances)
        self.scores = (log.outcomes - baselines(log)) / signed_chances

    def _with_outcomes(self, rows: Ints) -> Ints:
        return rows[~np.isnan(self.scores[rows])]

    def _mean_and_errors(self, rows: Ints) -> tuple[float, Floats]:
        """The mean score, and each arm's part in its error."""
        mean = float(self.scores[rows].mean())
        return mean, np.bincount(self.arms[rows], self.scores[rows] - mean, self.n_arms) / len(rows)

    def effect(self, rows: Ints, less: Ints | None = None) -> Effect | None:
        """The effect of these picks, or its paired difference from that of `less`. None without two arms to go by."""
        rows = self._with_outcomes(rows)
        if not len(rows):
            return None
        mean, errors = self._mean_and_errors(rows)
        arms = np.unique(self.arms[rows])
        if less is not None:
            less = self._with_outcomes(less)
            if not len(less):
                return None
            other_mean, other_errors = self._mean_and_errors(less)
            mean -= other_mean
            errors -= other_errors
            arms = np.union1d(arms, self.arms[less])
        clusters = len(arms)
        if clusters < 2:
            return None
        margin = float(special.stdtrit(clusters - 1, 0.975) * np.sqrt(errors @ errors * clusters / (clusters - 1)))
        return Effect(effect=mean, low=mean - margin, high=mean + margin, picks=len(rows))
