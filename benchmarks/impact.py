"""Whether `/impact` tells the truth, by simulation through the real learner. Prints the tables of docs/impact.md."""

import argparse
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fairrmab.engine.arrays import mask_of
from fairrmab.engine.estimation.counts import NOT_ENROLLED
from fairrmab.engine.holdout.comparison import Comparison, bound_at_any_time
from fairrmab.engine.learner import Learner
from fairrmab.engine.policies.fair_plus import FairPlus
from fairrmab.engine.record.row import Observation
from fairrmab.engine.rules import Rules
from fairrmab.engine.setup import Enrolment
from fairrmab.engine.warmup import warm_up
from fairrmab_sim.reproduce.workers import local_workers
from fairrmab_sim.running.moments import Moments
from fairrmab_sim.running.runner import Player, gain_of, gain_scale
from fairrmab_sim.running.trial import Seeds
from fairrmab_sim.worlds.scenarios import cohort

SEED = 7  # The method's constants were chosen on seeds 500 and 501.


class Case(NamedTuple):
    """Unless some arms are `needy`, whom one acts on makes no difference. Arms differ, and their states are sticky."""

    arms: int = 200
    holdout: float = 0.2
    steps: int = 20
    rewards: str = "states"  # or "skewed", for every arm, or "calls", for those that are reached
    turnover: float = 0.0
    failed: float = 0.0
    needy: float = 0.0  # The next state is 1 with chance 0.9, but with 0.2 for such an arm that is not called.


CASES = {
    "30 arms": Case(arms=30, holdout=0.3),
    "200 arms": Case(),
    "2,000 arms": Case(arms=2000, steps=12),
    "100 steps": Case(arms=60, steps=100),
    "turnover of 5% a step": Case(turnover=0.05),
    "40% of calls fail": Case(failed=0.4),
    "skewed rewards": Case(rewards="skewed"),
    "skewed rewards, 40 arms": Case(arms=40, rewards="skewed"),
    "rewards on calls only": Case(rewards="calls"),
    "the same, with turnover and failures": Case(rewards="calls", turnover=0.05, failed=0.4),
    **{f"acting helps, {arms:,} arms": Case(arms, steps=30, needy=0.3) for arms in (40, 100, 200, 2000)},
}


def run(case, seed):
    """The comparison after the last step, and whether the verdict was ever other than unclear."""
    rng, size = np.random.default_rng(seed), case.arms + round(2 * case.arms * case.turnover * case.steps)
    classes = rng.integers(3, size=size)
    level = rng.beta(2 + classes, 4 - classes)
    if case.needy:
        classes, needy = 0 * classes, rng.permutation(size) < case.needy * size
    earners = {"states": {"state_rewards": (0.0, 1.0)}, "skewed": {"passive_rewards": True}, "calls": {}}[case.rewards]
    rules = Rules(
        2,
        8,
        8,
        seed=int(rng.integers(2**53)),
        reward_range=(0, 1 if case.rewards == "states" else 1e6),
        holdout=case.holdout,
        **earners,
    )
    learner = Learner.of(rules, max(4, round(case.arms * (case.needy or 0.1))), FairPlus())
    record = learner.record

    def enrol(arms):
        learner.enrol(Enrolment(arms, {"min_share": np.full(len(arms), 0.02), "class": classes[arms]}))

    enrol(np.arange(case.arms))
    states, rewards, reached, alarmed = rng.random(size) < level, None, None, False
    for _ in range(case.steps):
        leavers = np.flatnonzero(record.setup.enrolled & (rng.random(record.setup.n_arms) < case.turnover))[
            : size - record.setup.n_arms
        ]
        if len(leavers):
            learner.retire(leavers)
            enrol(record.setup.n_arms + np.arange(len(leavers)))
        seen = np.where(record.setup.enrolled, states[: record.setup.n_arms], NOT_ENROLLED).astype(np.int8)
        advice = learner.decide(
            Observation(seen, None if rewards is None else rewards[: record.setup.n_arms], reached)
        ).activate
        reached = advice[rng.random(len(advice)) >= case.failed]
        if case.rewards != "states":
            rewards, earning = (
                np.full(size, np.nan),
                reached if case.rewards == "calls" else np.flatnonzero(record.setup.enrolled),
            )
            own = 1 if case.rewards == "calls" else np.exp(4 * level[earning]) * (0.5 + states[earning])
            rewards[earning] = own * rng.lognormal(0, 1.2 if case.rewards == "skewed" else 0.8, len(earning))
        if case.needy:
            states = rng.random(size) < np.where(needy & ~mask_of(reached, size), 0.2, 0.9)
        else:
            states = np.where(rng.random(size) < 0.3, rng.random(size) < level, states)
        comparison = Comparison(
            record.setup.holdout, record.holdout_totals, record.setup.enrolled, rules.earners, spends_all=True
        )
        alarmed |= comparison.verdict() != "unclear"
    return comparison, alarmed


def outcomes(case, seeds):
    """For each run: its interval's half, whether it ever gave a verdict, and its last comparison."""
    runs = [run(case, seed) for seed in seeds]
    return [(found.interval(), alarmed, found.rewards, found.clock, found.detectable()) for found, alarmed in runs]


def rates(case, rows):
    """Where acting helps, the truth is the mean over all runs.

    The power is for a true effect of the usual `detectable`, which shifts the learned side and leaves its errors.
    """
    margins, alarmed, contrasts, clocks, detectable = zip(*rows, strict=True)
    errors = np.array([one.difference for one in contrasts])
    errors -= errors.mean() * bool(case.needy)
    bounds = [one.margin(bound_at_any_time(clock)) for one, clock in zip(contrasts, clocks, strict=True)]
    return np.mean(np.abs(errors) <= margins), np.mean(alarmed), np.mean(errors + np.median(detectable) > bounds)


def cost(seeds):
    world = cohort(seeds.stream("world"))
    scale = gain_scale(world, seeds)
    plain, held = (Player().play(w, "fair-plus", seeds) for w in (world, replace(world, settings={"holdout": 0.2})))
    gains = {"gain without": gain_of(plain, scale), "gain with": gain_of(held, scale)}
    return gains | {"reward lost": 1 - held.scored_reward / plain.scored_reward, "arms ever violated": held.ever_below}


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("names", nargs="*", default=[*CASES, "cost"])
    parser.add_argument("--seed", type=int, default=SEED)
    parser.add_argument("--runs", type=int, default=400)
    asked = parser.parse_args()
    warm_up()
    print("| World | Interval covers the truth | Ever a verdict | `detectable` is found |\n| --- | --- | --- | --- |")
    with local_workers(None) as (executor, _):
        for name in filter(CASES.__contains__, asked.names):
            seeds = [(asked.seed, n) for n in range(asked.runs)]
            jobs = [executor.submit(outcomes, CASES[name], seeds[part::10]) for part in range(10)]
            shares = rates(CASES[name], [row for job in jobs for row in job.result()])
            print(f"| {name} |", " | ".join(f"{share:.1%}" for share in shares), "|", flush=True)
        if "cost" in asked.names:
            moments = Moments()
            for measures in executor.map(cost, [Seeds(asked.seed, n) for n in range(20)]):
                moments.add(measures)
            print(
                "A holdout of 20% on cohort:",
                *(f"{n} {m:.2%} ± {moments.margin(n):.2%};" for n, m in moments.mean.items()),
            )


if __name__ == "__main__":
    main()
