"""Lets a policy pick arms step by step, and estimates what acting on its picks gained.

A pick scores a·r/P − (1 − a)·r/(1 − P). The logged action a was drawn with chance P whatever the policy knew, so the
mean of that is the effect of acting on the picked arms.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from fairrmab.engine.arrays import Codes, Floats, Ints
from fairrmab.engine.estimation.counts import UNOBSERVED
from fairrmab.engine.estimation.sightings import LONGEST_PATH
from fairrmab.engine.learner import Learner
from fairrmab.engine.policies import Policy
from fairrmab.engine.record.record import Record
from fairrmab.engine.record.row import Observation
from fairrmab.engine.rules import Rules
from fairrmab.engine.setup import Enrolment, Setup
from fairrmab_sim.backtest.log import Log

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

    def _settle(self) -> tuple[int, int]:
        tries = super()._settle()
        self.latest = self.latest._replace(actions=self.logged)
        return tries


def _rows_by_step(log: Log) -> Iterator[Ints]:
    """A step that the log leaves out has none."""
    order = np.argsort(log.steps, kind="stable")
    steps, starts = np.unique(log.steps[order], return_index=True)
    for rows, gap in zip(np.split(order, starts[1:]), np.diff(steps, prepend=-1).tolist(), strict=True):
        yield from [rows[:0]] * min(gap - 1, LONGEST_PATH)
        yield rows


def picked_rows(log: Log, policy: Policy, plan: Plan) -> Ints:
    known = log.state_rewards or (float(np.nanmin(log.outcomes)), float(np.nanmax(log.outcomes)))
    reward_range = (min(0.0, *known), max(1.0, *known))  # as a programme would have declared it
    rules = Rules(
        len(log.labels),
        EPISODE_LENGTH,
        EPISODE_LENGTH,
        seed=plan.seed,
        reward_range=reward_range,
        passive_rewards=not log.state_rewards,
        state_rewards=log.state_rewards,
    )
    record, n_arms = _Onlooker.empty(Setup.empty(rules, plan.budget)), log.n_arms
    learner = Learner(record, policy, np.empty((0, rules.n_states)))
    learner.enrol(Enrolment(np.arange(n_arms), {"min_share": np.full(n_arms, plan.min_share)}))
    record.logged, rewards, picked = np.zeros(n_arms, np.int8), None, []
    for rows in _rows_by_step(log):
        arms, states, row_of = log.arms[rows], np.full(n_arms, UNOBSERVED, np.int8), np.full(n_arms, -1)
        states[arms], row_of[arms] = log.states[rows], rows
        picked.append(
            row_of[learner.decide(Observation(states, rewards, unavailable=np.flatnonzero(row_of < 0))).activate]
        )
        record.logged = np.zeros(n_arms, np.int8)
        record.logged[arms] = log.actions[rows]
        if not log.state_rewards:
            rewards = np.full(n_arms, np.nan)
            rewards[arms] = log.outcomes[rows]
    return np.concatenate(picked)


def scores(log: Log, rows: Ints) -> Floats:
    return np.asarray(
        log.outcomes[rows] * np.where(log.actions[rows], 1 / log.chances[rows], -1 / (1 - log.chances[rows]))
    )


def effect_of(log: Log, rows: Ints) -> Effect | None:
    """With a 95% interval from errors clustered by arm. A pick without an outcome is left out."""
    rows = rows[~np.isnan(log.outcomes[rows])]
    if (clusters := len(np.unique(log.arms[rows]))) < 2:
        return None
    mean = float((values := scores(log, rows)).mean())
    variance = (np.bincount(log.arms[rows], values - mean) ** 2).sum() * clusters / (clusters - 1)
    margin = float(special.stdtrit(clusters - 1, 0.975) * np.sqrt(variance) / len(rows))
    return Effect(mean, mean - margin, mean + margin, len(rows))
