"""What does a simulated world consist of?

A `World` holds the arms' true model, the rules that a programme would declare, and the troubles that it meets, such
as calls that fail. It never changes: `dynamics.py` holds the state of a run.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from fairrmab.arm_fields import LABEL_FIELDS
from fairrmab.contract.requests import OptionalRules
from fairrmab.deployments.commands.rules import asked_rules, check_rules_fit
from fairrmab.deployments.state.features import FeatureNames
from fairrmab.deployments.state.settings import OPTIONAL_RULES, changed_rules
from fairrmab.engine.arm_columns import Columns, default_columns, unset_value
from fairrmab.engine.arrays import Codes, Floats, Ints, Mask
from fairrmab.engine.planner import Problem, solve
from fairrmab.engine.rules import Rules
from fairrmab.engine.setup import Enrolment, Setup
from fairrmab_sim.worlds.stays import Stays

WEAR_LAGS = 60  # steps
RewardDraw = Literal["bernoulli", "normal", "next_state"]


class SimulationError(Exception):
    """A run that cannot start or go on. The message names the cause."""


@dataclass(frozen=True)
class Untidiness:
    """The chances, per arm and step, of what goes wrong in a real programme."""

    turnover: float = 0.0  # it leaves, and a newcomer takes its place
    absent: float = 0.0
    failed: float = 0.0  # it is advised but not reached
    missing: float = 0.0  # its state is not reported
    misreported: float = 0.0  # another state is reported in its place


class Environment(NamedTuple):
    """A user's own environment, which moves the arms in place of the world's transitions."""

    make: Callable[[], Any]
    seed: int
    first_states: Codes
    steps: int
    has_true_model: bool  # Otherwise the world's model is only fitted to a run of random actions.


def fading_wear(rate: float, keep: float) -> tuple[float, ...]:
    """A call does exp(−rate × load) of its effect. After each step, load = keep × (load + call)."""
    return tuple(rate * keep**lag for lag in range(1, WEAR_LAGS + 1))


@dataclass(frozen=True)
class World:
    name: str
    transitions: Floats  # [arm, state, action, next]
    rewards: Floats  # means [arm, state, action]
    min_share: Floats
    classes: list[str | None]
    budget: int
    episodes: int = 160  # K
    episode_length: int = 160  # H
    grace: int | None = None
    reward_draw: RewardDraw = "bernoulli"
    reward_noise: float = 0.0  # the standard deviation of a normal draw, which is then clipped to the range
    reward_range: tuple[float, float] = (0.0, 1.0)
    passive_rewards: bool = False
    state_rewards: tuple[float, ...] | None = None
    state_values: tuple[float, ...] = (0.0, 1.0)  # what a `next_state` draw earns
    trace: Codes | None = None  # recorded states [step, arm], which replace the transitions; −1 is a blank
    initial_state: int | None = None  # of every arm; uniform where None
    names: list[str] | None = None
    untidiness: Untidiness = field(default_factory=Untidiness)
    arm_fields: dict[str, list[Any]] = field(default_factory=dict)  # other per-arm fields; None where unset
    settings: dict[str, Any] = field(default_factory=dict)  # contact rules and `half_life`, as a user would send them
    reach: Floats | None = None  # each arm's own chance of answering, besides `untidiness.failed`
    outages: Ints | None = None  # the steps in which every call fails, as a range [arm, start | stop]
    closed_steps: tuple[int, ...] = ()  # with a budget of 0, unannounced
    holidays: tuple[int, ...] = ()  # likewise, but closed on the calendar
    stays: Stays | None = None  # Without them, an arm is there until turnover replaces it.
    features: list[dict[str, Any]] | None = None  # of each arm, as a user would send them
    hidden: bool = False  # whether a state is seen only by reaching the arm, a step late
    later_transitions: Floats | None = None  # from half-way on; only that half is then scored
    wear: tuple[float, ...] = ()  # A call does exp(−x) of its effect, where x sums these for calls 1, 2, … steps back.
    stage_effects: tuple[float, ...] = ()  # the part of its effect that a call has by the steps since joining
    newcomers: int = 0  # The last so many arms wait to replace those who leave.
    history_steps: int = 0  # of random activations, imported before the run
    environment: Environment | None = None

    @property
    def n_arms(self) -> int:
        return len(self.min_share)

    @property
    def n_founders(self) -> int:
        """How many arms are on the roster from the first step."""
        return self.n_arms - self.newcomers

    def present_at(self, step: int) -> Mask:
        """Before any turnover."""
        return np.arange(self.n_arms) < self.n_founders if self.stays is None else self.stays.present_at(step)

    @property
    def has_a_calendar(self) -> bool:
        return self.stays is not None or bool(self.holidays)

    @property
    def calls_can_fall_flat(self) -> bool:
        return bool(self.wear or self.stage_effects)

    def is_closed(self, step: int) -> bool:
        return step in self.closed_steps or step in self.holidays

    @property
    def n_states(self) -> int:
        return int(self.rewards.shape[1])

    @property
    def steps(self) -> int:
        if self.environment:
            return self.environment.steps
        return self.episodes * self.episode_length if self.trace is None else len(self.trace) - 1

    @property
    def has_true_model(self) -> bool:
        return self.environment is None or self.environment.has_true_model

    @property
    def arm_ids(self) -> list[str]:
        digits = len(str(self.n_arms - 1))
        return self.names or [f"arm-{n:0{digits}}" for n in range(self.n_arms)]

    @property
    def roster(self) -> dict[str, list[Any]]:
        """Each per-arm field that the world sets, as a user would send it."""
        return {"min_share": self.min_share.tolist(), "class": self.classes, **self.arm_fields}

    @cached_property
    def columns(self) -> Columns:
        """The roster as the engine holds it. Labels are numbered as the service does: by first appearance."""
        columns = default_columns(self.n_arms)
        for name, values in self.roster.items():
            if name in LABEL_FIELDS:
                declared = [group["id"] for group in self.settings.get("groups") or []] if name == "group" else []
                numbers = {label: number for number, label in enumerate(dict.fromkeys([None, *declared, *values]))}
                columns[name][:] = [numbers[label] for label in values]
            else:
                columns[name][:] = [unset_value(name) if value is None else value for value in values]
        return columns

    @cached_property
    def feature_table(self) -> tuple[Floats, Mask]:
        """The features as the engine holds them, and which are not numbers."""
        names = FeatureNames()
        specs = [{"id": arm, "features": own} for arm, own in zip(self.arm_ids, self.features or [], strict=True)]
        values, added = names.read(specs, np.empty((self.n_arms, 0)))
        names.extend(added)
        return values, names.is_text

    def rules(self, seed: int) -> Rules:
        rules = Rules(
            n_states=self.n_states,
            episode_length=self.episode_length,
            grace=self.episode_length if self.grace is None else self.grace,
            seed=seed,
            reward_range=self.reward_range,
            passive_rewards=self.passive_rewards,
            state_rewards=self.state_rewards,
        )
        return changed_rules(rules, asked_rules(OptionalRules(**self.settings), OPTIONAL_RULES, [None]))

    def check_rules_fit(self) -> None:
        """Refuse rules that the budget cannot keep, as a service would when the deployment is created."""
        founders = np.arange(self.n_founders)
        enrolment = Enrolment(founders, {name: values[founders] for name, values in self.columns.items()})
        setup = Setup.empty(self.rules(0), self.budget).enrolling(enrolment)
        if self.stays is not None:
            loads = np.maximum(self.min_share, 1 / self.promised_gaps("max_gap"))
            setup = setup.with_enrolled(self.present_at(self.stays.fullest_step(loads, self.steps)))
        check_rules_fit(setup, self.arm_ids.__getitem__)

    def promised_gaps(self, name: str) -> Floats:
        """Each arm's `max_gap` or `first_gap`, or infinity."""
        return np.where(self.columns[name] > 0, self.columns[name], self.settings.get(name) or np.inf)

    @cached_property
    def answer_chances(self) -> Floats:
        """For each arm, the chance that a call to it goes through, outside an outage."""
        return (np.ones(self.n_arms) if self.reach is None else self.reach) * (1 - self.untidiness.failed)

    def answer_chances_at(self, step: int) -> Floats:
        if self.outages is None:
            return self.answer_chances
        starts, stops = self.outages.T
        return np.where((starts <= step) & (step < stops), 0.0, self.answer_chances)

    @property
    def is_tidy(self) -> bool:
        """Whether every state is reported and every call goes through."""
        all_answer = self.reach is None and self.outages is None and not self.closed_steps
        is_plain = not (self.hidden or self.environment or self.has_a_calendar)
        return self.untidiness == Untidiness() and all_answer and is_plain

    @property
    def first_scored_step(self) -> int:
        return 0 if self.later_transitions is None else self.steps // 2

    def transitions_at(self, step: int) -> Floats:
        if self.later_transitions is not None and step >= self.steps // 2:
            return self.later_transitions
        return self.transitions

    def stage_effects_at(self, step: int) -> Floats:
        """For each arm. The last of `stage_effects` holds from then on."""
        tenures = step - (self.stays.first if self.stays else np.zeros(self.n_arms, np.int64))
        return np.take(self.stage_effects or (1.0,), tenures, mode="clip")

    def planning_problem(self) -> Problem:
        """The LP on the true model, as it is in the scored steps."""
        return Problem(
            transitions=self.transitions_at(self.steps),
            rewards=self.rewards,
            radius=np.zeros_like(self.rewards),
            min_share=self.min_share,
            budget=self.budget,
        )

    def ideal_reward(self) -> float:
        """The LP's value per scored step. In the long run, no policy that keeps the floors beats it."""
        problem = self.planning_problem()
        steps = range(self.first_scored_step, self.steps) if self.stays else [0]
        rosters = Counter(tuple(np.flatnonzero(self.present_at(step)).tolist()) for step in steps)
        values = (n * solve(problem.of_arms(np.array(arms), self.budget)).value for arms, n in rosters.items() if arms)
        return sum(values) / len(steps)
