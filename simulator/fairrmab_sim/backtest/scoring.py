"""Lets a policy pick arms step by step, and estimates what acting on its picks gained.

A pick scores (r − b)·(a/P − (1 − a)/(1 − P)). The logged action a was drawn with chance P whatever the policy knew, so
the mean of that is the effect of acting on the picked arms. The baseline b owes nothing to a, and only takes out noise.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from fairrmab.engine.arrays import Codes, Floats, Ints
from fairrmab.engine.estimation.counts import UNOBSERVED
from fairrmab.engine.estimation.tuning import LEAST_STEPS
from fairrmab.engine.learner import Learner
from fairrmab.engine.record.record import Record
from fairrmab.engine.record.row import Observation
from fairrmab.engine.rules import Rules
from fairrmab.engine.setup import Enrolment, Setup
from fairrmab_sim.backtest.log import Log
from fairrmab_sim.baselines import policy_named
from fairrmab_sim.running.own_policy import Contender, OwnAdviser, OwnPolicy, Problem
from fairrmab_sim.worlds.dynamics import ROUNDING

EPISODE_LENGTH = 4


class Plan(NamedTuple):
    budget: int
    min_share: float = 0.0
    seed: int = 0


class Effect(NamedTuple):
    effect: float
    low: float
    high: float
    picks: int


class _Onlooker(Record):
    """Its floors count its own picks, and it learns from what the log did."""

    logged: Codes

    @property
    def steps_left(self) -> float:
        """Its picks teach it nothing, so exploring could never pay back."""
        return 0.0

    def _settle(self) -> tuple[int, int]:
        tries = super()._settle()
        self.latest = self.latest._replace(actions=self.logged)
        return tries


def _rows_by_step(log: Log) -> Iterator[Ints]:
    """A step that the log leaves out has none."""
    order = np.argsort(log.steps, kind="stable")
    steps, starts = np.unique(log.steps[order], return_index=True)
    for rows, gap in zip(np.split(order, starts[1:]), np.diff(steps, prepend=-1).tolist(), strict=True):
        yield from [rows[:0]] * min(gap - 1, LEAST_STEPS)
        yield rows


def _rules(log: Log, plan: Plan) -> Rules:
    known = log.state_rewards or (float(np.nanmin(log.outcomes)), float(np.nanmax(log.outcomes)))
    return Rules(
        len(log.labels),
        EPISODE_LENGTH,
        EPISODE_LENGTH,
        seed=plan.seed,
        reward_range=(min(0.0, *known), max(1.0, *known)),  # as a programme would have declared it
        passive_rewards=not log.state_rewards,
        state_rewards=log.state_rewards,
    )


def _picker(log: Log, policy: Contender, plan: Plan) -> Callable[[Observation], Ints]:
    """It is told, as `activated`, what the log did."""
    rules, floors, rng = _rules(log, plan), np.full(log.n_arms, plan.min_share), np.random.default_rng(plan.seed)
    if isinstance(policy, OwnPolicy):
        problem = Problem(log.n_arms, rules.n_states, plan.budget, floors, [None] * log.n_arms)
        return OwnAdviser(policy, problem, rules, rng).decide
    record = _Onlooker.empty(Setup.empty(rules, plan.budget))
    learner = Learner(record, policy_named(policy, rng), np.empty((0, rules.n_states)))
    learner.enrol(Enrolment(np.arange(log.n_arms), {"min_share": floors}))

    def pick(observation: Observation) -> Ints:
        record.logged = np.zeros(log.n_arms, np.int8)
        record.logged[observation.activated] = 1
        return learner.decide(observation._replace(activated=None)).activate

    return pick


def picked_rows(log: Log, policy: Contender, plan: Plan) -> Ints:
    pick, n_arms = _picker(log, policy, plan), log.n_arms
    activated, rewards, picked = np.arange(0), None, []
    for rows in _rows_by_step(log):
        arms, states, row_of = log.arms[rows], np.full(n_arms, UNOBSERVED, np.int8), np.full(n_arms, -1)
        states[arms], row_of[arms] = log.states[rows], np.where(log.chances[rows] > 0, rows, -1)
        picked.append(row_of[pick(Observation(states, rewards, activated, np.flatnonzero(row_of < 0)))])
        activated = arms[log.actions[rows] > 0]
        if not log.state_rewards:
            rewards = np.full(n_arms, np.nan)
            rewards[arms] = log.outcomes[rows]
    return np.concatenate(picked)


def share_short(log: Log, rows: Ints, plan: Plan) -> float:
    """Of the arms, those that these picks leave below ⌊η (T − H)⌋, where T counts an arm's available steps."""
    offered, picks = np.bincount(log.arms, log.chances > 0), np.bincount(log.arms[rows], minlength=log.n_arms)
    return float(np.mean(picks < np.floor(plan.min_share * (offered - EPISODE_LENGTH) + ROUNDING)))


def _earlier(values: Floats, arms: Ints) -> Floats:
    """For each row, the sum over its arm's earlier ones."""
    sums = values.cumsum() - values
    return np.asarray(sums - sums[np.searchsorted(arms, arms)])


def baselines(log: Log) -> Floats:
    """The arm's mean so far. Its first outcome has that of the other arms in the step, or else of all earlier steps."""
    known = ~np.isnan(log.outcomes)
    values, steps = np.where(known, log.outcomes, 0), np.unique(log.steps, return_inverse=True)[1]
    sums, counts = np.bincount(steps, values), np.bincount(steps, known)
    others, before = counts[steps] - known, (sums.cumsum() - sums) / (counts.cumsum() - counts).clip(1)
    around = np.where(others > 0, (sums[steps] - values) / others.clip(1), before[steps])
    own = _earlier(known.astype(np.float64), log.arms)
    return np.asarray(np.where(own > 0, _earlier(values, log.arms) / own.clip(1), around))


class Scorer:
    """Intervals are of 95%, from errors clustered by arm. A pick without an outcome is left out."""

    def __init__(self, log: Log) -> None:
        self.arms, self.n_arms = log.arms, log.n_arms
        self.scores = (log.outcomes - baselines(log)) / (log.chances - (log.actions == 0))

    def effect(self, rows: Ints, less: Ints | None = None) -> Effect | None:
        """Of these picks, or their paired difference from some others."""
        sides = [side[~np.isnan(self.scores[side])] for side in ([rows] if less is None else [rows, less])]
        if not all(map(len, sides)) or (clusters := len(np.unique(self.arms[np.concatenate(sides)]))) < 2:
            return None
        mean, errors = 0.0, np.zeros(self.n_arms)
        for sign, side in zip((1, -1), sides, strict=False):
            mean += sign * float(own := self.scores[side].mean())
            errors += sign * np.bincount(self.arms[side], self.scores[side] - own, self.n_arms) / len(side)
        margin = float(special.stdtrit(clusters - 1, 0.975) * np.sqrt(errors @ errors * clusters / (clusters - 1)))
        return Effect(mean, mean - margin, mean + margin, len(sides[0]))
