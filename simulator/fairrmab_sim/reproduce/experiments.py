"""What does one trial of an experiment measure?

An experiment turns a trial's seeds into named arrays, which `trials.py` averages over trials. Most experiments run
several policies in one world. `Attractor` runs one policy from several starts.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fairrmab.engine.arrays import Floats, Ints
from fairrmab.engine.planner import solve
from fairrmab_sim.running.runner import REFERENCE, Player, final_measures
from fairrmab_sim.running.trial import Outcome, Seeds
from fairrmab_sim.worlds import scenarios
from fairrmab_sim.worlds.dynamics import ROUNDING
from fairrmab_sim.worlds.world import World

Measures = dict[str, ArrayLike]
PAPER_WORLDS = ("synthetic", "cpap", "rte", "lmss")
FAIR_UCRL_ALONE = "synthetic-fair-ucrl"
# The paper shows one arm of each synthetic class, and two arms that it picked at random elsewhere.
# These are their places, as fractions of the roster.
_SHOWN_ARMS = {"synthetic": (0, 1 / 3, 2 / 3), "cpap": (0, 1 / 2), "rte": (0, 3 / 10), "lmss": (0, 3 / 4)}
STARTS = {"all in state 0": 0, "all in state 5": 5, "uniform": None}
_SEEDS_PER_RUN = 2**32  # between the attractor's runs, so that each has luck of its own


class Occupancy(NamedTuple):
    """Names the share of a class's arms that are in one state and get one action."""

    arm_class: int
    state: int
    action: int


WATCHED = (Occupancy(0, 3, 1), Occupancy(1, 2, 1), Occupancy(2, 5, 0))  # as in the paper's appendix


@dataclass(frozen=True)
class Experiment:
    """Its repr identifies it, so that a resumed run never mixes in trials of another size."""

    name: str
    scenario: str
    policies: tuple[str, ...]
    side: int | None = None  # K and H, where they differ from the scenario's
    size: int | None = None  # arms, likewise

    def world(self, seeds: Seeds) -> World:
        draw: Any = scenarios.SCENARIOS[self.scenario]
        rng = seeds.stream("world")
        world: World = draw(rng, size=self.size) if self.size else draw(rng)
        return replace(world, episodes=self.side, episode_length=self.side) if self.side else world

    def shown_arms(self, world: World) -> list[int]:
        return [round(place * world.n_arms) for place in _SHOWN_ARMS.get(self.scenario, (0,))]

    def measure(self, seeds: Seeds, url: str | None) -> Measures:
        """Each measure has a row per policy."""
        world = self.world(seeds)
        outcomes = [Player(url).play(world, policy, seeds) for policy in self.policies]
        reference = outcomes[self.policies.index(REFERENCE) if REFERENCE in self.policies else 0]
        ideal = world.ideal_reward()
        rows = [final_measures(one, ideal, reference) | self._curves(world, one, ideal, reference) for one in outcomes]
        measures: Measures = {name: np.array([row[name] for row in rows]) for name in rows[0]}
        lost = np.asarray(measures["lost"])
        # Policies meet the same luck, so their differences have far narrower intervals than they do.
        # lost_less[a, b] is what policy a lost, less what b did.
        return measures | {"steps": reference.steps, "lost_less": lost[:, None] - lost}

    def _curves(self, world: World, outcome: Outcome, ideal: float, reference: Outcome) -> dict[str, Any]:
        over_floor = np.divide(
            outcome.activations,
            outcome.entitled,
            out=np.full(outcome.entitled.shape, np.inf),
            where=outcome.entitled > 0,
        )
        behind = np.asarray((outcome.activations < np.floor(outcome.entitled + ROUNDING)).any(axis=1))
        episode_ends = outcome.steps % world.episode_length == 0
        founders = slice(world.n_founders)
        shortfall = (outcome.entitled[-1] - outcome.activations[-1])[founders]
        shown = [*over_floor[:, self.shown_arms(world)].T, over_floor.min(axis=1)]  # The last is the worst arm.
        return {
            "shortfall": shortfall,
            # 0 or more for an arm that ends below ⌊η (T − H)⌋.
            "past_an_episode": shortfall - world.min_share[founders] * world.episode_length - 1,
            "regret_curve": ideal * outcome.steps - outcome.reward,
            "index_regret_curve": reference.reward - outcome.reward,
            "share_over_floor": np.nan_to_num(shown, posinf=1),
            "episodes_behind": behind[episode_ends].mean(),
            "late_episodes_behind": behind[episode_ends & (2 * outcome.steps > world.steps)].mean(),
        }


@dataclass(frozen=True)
class Attractor(Experiment):
    """Runs from different starts, beside as many from one start, which show how far luck alone sets runs apart."""

    def measure(self, seeds: Seeds, url: str | None) -> Measures:
        world = self.world(seeds)
        starts = list(STARTS.values()) + [0] * len(STARTS)
        # Each run has its own luck. With the same luck the paths would merge whatever the policy.
        runs = []
        for number, start in enumerate(starts, 1):
            own_seeds = Seeds(seeds.seed + number * _SEEDS_PER_RUN, seeds.trial)
            runs.append(_occupancies(replace(world, initial_state=start), own_seeds, url))
        different, identical = np.split(np.array([run.second_half for run in runs]), 2)
        plan = solve(world.planning_problem())
        by_class = plan.occupancy.reshape(len(WATCHED), -1, world.n_states, 2).mean(axis=1)
        planned = np.array([by_class[watched] for watched in WATCHED])
        spread = np.ptp(different, axis=0).max()
        spread_by_luck = np.ptp(identical, axis=0).max()
        off_plan = np.abs(different.mean(axis=0) - planned).max()
        # Both means are noisy, where the plan is exact: hence the √2.
        off_plan_by_luck = np.abs(different.mean(axis=0) - identical.mean(axis=0)).max() / np.sqrt(2)
        return {
            "steps": runs[0].steps,
            "paths": np.array([run.so_far for run in runs[: len(STARTS)]]),
            "planned": planned,
            "spread": [spread, spread_by_luck, spread - spread_by_luck],
            "off_plan": [off_plan, off_plan_by_luck, off_plan - off_plan_by_luck],
        }


class _Occupancies(NamedTuple):
    """The share of each watched class that is in its watched state and action."""

    steps: Ints
    so_far: Floats  # [watched, checkpoint]
    second_half: Floats  # [watched]


def _occupancies(world: World, seeds: Seeds, url: str | None) -> _Occupancies:
    classes = np.arange(world.n_arms).reshape(len(WATCHED), -1)
    watched = tuple((int(arm), state, action) for arm_class, state, action in WATCHED for arm in classes[arm_class])
    outcome = Player(url).play(world, REFERENCE, seeds, watched)
    visits = outcome.visits.reshape(-1, *classes.shape).mean(axis=2).T
    steps = outcome.steps
    half = len(steps) // 2
    second_half = (visits[:, -1] - visits[:, half]) / (steps[-1] - steps[half])
    return _Occupancies(steps, so_far=visits / steps, second_half=second_half)
