"""What did the experiments find?

The claims, the figures and the report all look up their numbers here, by experiment, measure and policy. For example,
`findings.get("cpap", "lost", "fair-plus")` is a mean over trials with its margin.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fairrmab.engine.arrays import Floats
from fairrmab_sim.reproduce.experiments import Experiment
from fairrmab_sim.running.moments import Moments
from fairrmab_sim.running.trial import Seeds


def rounded(value: float, places: int) -> float:
    """Never −0.0, which would be printed with its sign."""
    return round(value, places) + 0.0


class Estimate(NamedTuple):
    mean: Floats
    margin: Floats  # half of the 95% interval

    def percent(self) -> str:
        return f"{rounded(100 * float(self.mean), 2):.2f}% ± {100 * float(self.margin):.2f}"


class Growth(NamedTuple):
    horizons: Floats
    regret: Estimate
    exponent: float
    bound_exponent: float  # of the theorem's own bound over the same horizons, logarithms included


class OptimalityGap(NamedTuple):
    """Each field has an entry for each size of the world."""

    sizes: Floats
    gap: Estimate  # the LP's lead over the fair index, per arm and step
    short_in_a_run: Estimate  # the share of arms


def _exponent(horizons: Floats, values: Floats) -> float:
    """The slope of a line fitted on logarithmic axes."""
    return float(np.polyfit(np.log(horizons), np.log(np.maximum(values, 1)), 1)[0])


@dataclass
class Findings:
    experiments: dict[str, Experiment]
    averages: dict[str, Moments]

    def policies(self, name: str) -> list[str]:
        """SoftFair goes by its plain name, whichever c it ran with."""
        return [policy.partition(":")[0] for policy in self.experiments[name].policies]

    def get(self, name: str, measure: str, *policies: str) -> Estimate:
        """Each policy picks from one more of the measure's axes. With none, the whole array is returned."""
        index = tuple(self.policies(name).index(policy) for policy in policies)
        moments = self.averages[name]
        return Estimate(np.asarray(moments.mean[measure])[index], moments.margin(measure)[index])

    def worst_arm(self, name: str, policy: str) -> Estimate:
        """The largest of the arms' mean shortfalls: the paper's fairness regret, which is an expectation."""
        mean, margin = self.get(name, "shortfall", policy)
        return Estimate(np.maximum(mean.max(), 0), margin[mean.argmax()])

    def short_on_average(self, name: str, policy: str) -> float:
        """The share of arms whose mean over trials is below ⌊η (T − H)⌋ by more than its margin."""
        mean, margin = self.get(name, "past_an_episode", policy)
        return float(np.mean(mean >= margin))

    def across(self, names: list[str], measure: str, policy: str) -> Estimate:
        """An entry for each of these experiments. For `shortfall`, it is that of the worst arm."""
        if measure == "shortfall":
            estimates = [self.worst_arm(name, policy) for name in names]
        else:
            estimates = [self.get(name, measure, policy) for name in names]
        return Estimate(np.array([one.mean for one in estimates]), np.array([one.margin for one in estimates]))

    def gap_runs(self) -> list[str]:
        return [name for name in self.experiments if name.startswith("gap-")]

    def gap(self) -> OptimalityGap:
        names = self.gap_runs()
        sizes = np.array([self.experiments[name].size for name in names], float)
        arm_steps = sizes * self.get(names[0], "steps").mean[-1]
        regret = self.across(names, "regret", "fair-index")
        return OptimalityGap(
            sizes=sizes,
            gap=Estimate(regret.mean / arm_steps, regret.margin / arm_steps),
            short_in_a_run=self.across(names, "short", "fair-index"),
        )

    def growth(self, scenario: str, measure: str, policy: str) -> Growth:
        """Each horizon is a run of its own with K = H = √T, as the theorem has it. A regret below 1 counts as 1."""
        names = [*(name for name in self.experiments if name.startswith(f"growth-{scenario}-")), scenario]
        horizons = np.array([self.get(name, "steps").mean[-1] for name in names])
        regret = self.across(names, measure, policy)
        world = self.experiments[scenario].world(Seeds(0, 0))
        logarithm = np.log(world.n_states * 2 * world.n_arms * horizons / world.rules(0).epsilon)
        bound = np.sqrt(horizons) * (logarithm if measure == "shortfall" else np.sqrt(logarithm))
        return Growth(
            horizons=horizons,
            regret=regret,
            exponent=_exponent(horizons, regret.mean),
            bound_exponent=_exponent(horizons, bound),
        )
