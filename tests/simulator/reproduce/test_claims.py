"""Each verdict, on numbers that are made up to fall on either side of its rule."""

import numpy as np
import pytest

from fairrmab_sim.reproduce import claims
from fairrmab_sim.reproduce.experiments import PAPER_WORLDS, Attractor, Experiment
from fairrmab_sim.reproduce.findings import Findings
from fairrmab_sim.reproduce.study import POLICIES
from fairrmab_sim.running.moments import Moments
from fairrmab_sim.running.trial import Seeds

TRIALS = 8
WORLDS = (*PAPER_WORLDS, "cohort", "cohort-untidy", "cohort-warm")
STEPS = dict.fromkeys([*WORLDS, "gap-30", "gap-600"], 10_000) | {f"growth-{world}-10": 100 for world in PAPER_WORLDS}
SCALARS = ("lost", "short", "worst_shortfall", "ever_below", "regret", "index_regret")


def verdict(text, *changes):
    """The claim whose text contains `text`, judged on measures that are 0 apart from `changes`.

    A change is (experiment, measure, policy, value). Where the value is a list, the trials take its entries in turn.
    """
    experiments = {name: Experiment(name, "rte", POLICIES) for name in STEPS}
    experiments |= {f"gap-{size}": Experiment(f"gap-{size}", "rte", POLICIES, size=size) for size in (30, 600)}
    averages = {name: Moments() for name in [*STEPS, "attractor"]}
    for trial in range(TRIALS):
        runs = {name: blank_trial(steps) for name, steps in STEPS.items()}
        runs["attractor"] = {"spread": np.zeros(3), "off_plan": np.zeros(3)}
        for name, measure, policy, value in changes:
            row = POLICIES.index(policy) if policy else slice(None)
            runs[name][measure][row] = value[trial % len(value)] if isinstance(value, list) else value
        for name, measures in runs.items():
            lost = measures.get("lost", np.zeros(1))
            averages[name].add(measures | {"lost_less": lost[:, None] - lost})
    experiments["attractor"] = Attractor("attractor", "synthetic", ("fair-index",))
    [claim] = [claim for claim in claims.judge(Findings(experiments, averages)) if text in claim.text]
    return claim


def blank_trial(steps):
    rows = {name: np.zeros(len(POLICIES)) for name in (*SCALARS, "episodes_behind", "late_episodes_behind")}
    per_arm = {"shortfall": np.zeros((len(POLICIES), 2)), "past_an_episode": np.full((len(POLICIES), 2), -1.0)}
    return rows | per_arm | {"steps": [steps]}


def losses(world, **by_policy):
    return [(world, "lost", policy.replace("_", "-"), lost) for policy, lost in by_policy.items()]


CASES = [
    ("lowest reward regret on rte", losses("rte", fawt_u=[0.1, 0.11], softfair=0.2), True),
    ("lowest reward regret on rte", losses("rte", fawt_u=[0.3, -0.2], softfair=0.2), False),
    ("lowest reward regret on rte", losses("rte", fair_ucrl=0.15, fawt_u=0.1, softfair=0.2), False),
    ("lowest reward regret on synthetic", losses("synthetic", fawt_u=0.1, softfair=0.2), False),
    ("lowest reward regret on synthetic", losses("synthetic", fawt_u=0.1, softfair=0.2, g_fair_ucrl=0.1), True),
    ("beats both baselines", losses("rte", fair_ucrl=0.5, fawt_u=0.1, softfair=0.2), True),
    ("beats both baselines", losses("rte", g_fair_ucrl=0.15, fawt_u=0.1, softfair=0.2), False),
    ("in expectation on rte", [("rte", "past_an_episode", "fair-ucrl", [(50, -1), (55, -1)])], False),
    ("in expectation on rte", [("rte", "past_an_episode", "fair-ucrl", [(50, -60), (-60, 50)])], True),
    ("in expectation on rte", [("rte", "past_an_episode", "fair-ucrl", [(50, -1), (-40, -1)])], True),
    ("in expectation on rte", [("rte", "short", "fair-ucrl", 0.5)], True),
    ("SoftFair meets", [("synthetic", "past_an_episode", "softfair", (0, -1))], False),
    ("in every run on rte", [("rte", "short", "fair-ucrl", [0, 0, 0, 0.1])], False),
    ("in every run on rte", [("rte", "short", "softfair", 0.5)], True),
    ("FaWT-U keeps violating", [("synthetic", "late_episodes_behind", "fawt-u", 0.11)], True),
    ("FaWT-U keeps violating", [("synthetic", "late_episodes_behind", "fawt-u", 0.09)], False),
    ("no fairness violation", [], True),
    ("no fairness violation", [("lmss", "episodes_behind", "g-fair-ucrl", [0, 0.01])], False),
    ("reward regret grows like √T at most on rte", [("rte", "index_regret", "fair-ucrl", 10)], True),
    ("reward regret grows like √T at most on rte", [("rte", "index_regret", "fair-ucrl", 13)], False),
    ("fairness regret grows like √T at most on rte", [("rte", "shortfall", "fair-ucrl", (13, 0))], True),
    ("fairness regret grows like √T at most on rte", [("rte", "shortfall", "fair-ucrl", (-90, 20))], False),
    ("fairness regret grows like √T at most on rte", [("rte", "shortfall", "fair-ucrl", [(90, -90), (-90, 90)])], True),
    ("gap closes", [("gap-30", "regret", "fair-index", 30), ("gap-600", "regret", "fair-index", 290)], True),
    ("gap closes", [("gap-30", "regret", "fair-index", 30), ("gap-600", "regret", "fair-index", -310)], False),
    ("meets the floors as", [("gap-30", "past_an_episode", "fair-index", 9)], True),
    ("meets the floors as", [("gap-600", "past_an_episode", "fair-index", (9, -1))], False),
    ("has a global attractor", [("attractor", "spread", None, (0.02, 0.019, 0.001))], True),
    ("has a global attractor", [("attractor", "spread", None, (0.004, 0.001, 0.003))], False),
    ("has a global attractor", [("attractor", "spread", None, [(0.02, 0.01, 0.01), (0.01, 0.02, -0.01)])], False),
    ("the LP's occupancy", [("attractor", "off_plan", None, (0.01, 0.002, 0.008))], False),
    ("at every step", [], True),
    ("at every step", [("cohort", "ever_below", "fair-plus", [0, 0.001])], False),
    ("beats chance", losses("cohort", random=0.1), True),
    ("the simple rules", losses("cohort", random=0.1, round_robin=0.1, myopic=0.1), True),
    ("the simple rules", losses("cohort", random=0.1, myopic=0.1), False),
    ("despite turnover", losses("cohort-untidy", round_robin=0.1), True),
    ("year of history", [*losses("cohort", fair_plus=0.1), *losses("cohort-warm", fair_plus=0.089)], True),
    ("year of history", [*losses("cohort", fair_plus=0.1), *losses("cohort-warm", fair_plus=0.091)], False),
]


@pytest.mark.parametrize(("text", "changes", "holds"), CASES, ids=[f"{case[0]}: {case[2]}" for case in CASES])
def test_a_verdict_follows_the_numbers(text, changes, holds):
    assert verdict(text, *changes).verdict == ("holds" if holds else "does not hold")


@pytest.mark.parametrize(("lost", "outcome"), [(0.1, "It wins"), (-0.1, "It loses"), ([0.1, -0.1], "They tie")])
def test_a_tie_with_greedy_is_called_a_tie(lost, outcome):
    assert verdict("beats greedy on cpap", *losses("cpap", greedy=lost)).evidence.startswith(outcome)


@pytest.mark.slow
def test_an_arm_is_past_an_episode_exactly_when_its_run_counts_it_short():
    measures = Experiment("rte", "rte", ("fair-index", "fair-plus"), side=20).measure(Seeds(0, 0), None)
    assert measures["short"].tolist() == [0.7, 0]
    assert (measures["past_an_episode"] > -1e-9).mean(axis=1).tolist() == [0.7, 0]
    assert measures["shortfall"].max(axis=1)[0] == pytest.approx(0.05 * 400)
