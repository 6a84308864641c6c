"""Runs a user's own policy in a trial, and checks what it answers.

The policy is a class. Each trial makes it as `Class(problem, rng)`, and each step calls its
`decide(states, rewards, activated)`, which returns the positions of the arms to activate. Or it has `scores` with the
same arguments, which returns a number for each arm, and the service's guard then picks.
"""

import copy
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

import numpy as np
from numpy.random import Generator

from fairrmab.engine.arrays import AnyArray, Floats, Ints, Mask, mask_of, padded
from fairrmab.engine.estimation.counts import NOT_ENROLLED, UNOBSERVED
from fairrmab.engine.record.evidence import History
from fairrmab.engine.record.row import Observation
from fairrmab.engine.rules import Rules
from fairrmab_sim.baselines import policy_named
from fairrmab_sim.running.local import Adviser, Books
from fairrmab_sim.worlds.user_code import called, imported, name_of
from fairrmab_sim.worlds.world import SimulationError, World


@dataclass(frozen=True)
class Problem:
    """All that a user's policy knows beforehand."""

    n_arms: int
    n_states: int
    budget: int
    min_share: Floats
    classes: list[str | None]
    ids: list[str]
    features: list[dict[str, Any]]
    rules: dict[str, Any]  # the deployment's, as the API names them
    arm_rules: dict[str, list[Any]]  # by field, with None where an arm has none of its own
    history: dict[str, AnyArray] | None = None  # by column of a history file

    @classmethod
    def of(cls, world: World, history: History | None) -> "Problem":
        """All of it is the policy's own copy."""
        columns: dict[str, AnyArray] | None = None
        if history is not None:
            columns = {
                "step": history.steps,
                "arm": history.arms,
                "state": history.states,
                "action": history.actions,
                "reward": history.rewards,
            }
        problem = cls(
            n_arms=world.n_arms,
            n_states=world.n_states,
            budget=world.budget,
            min_share=world.min_share,
            classes=world.classes,
            ids=world.arm_ids,
            features=world.features or [{} for _ in range(world.n_arms)],
            rules={"episode_length": world.episode_length, "grace": world.rules(0).grace, **world.settings},
            arm_rules=world.arm_fields,
            history=columns,
        )
        return copy.deepcopy(problem)


class OwnPolicy(NamedTuple):
    name: str
    make: Callable[[Problem, Generator], Any]


Contender = str | OwnPolicy


def _contender(given: Any) -> Contender:
    if isinstance(given, str) and (":" not in given or given.startswith("softfair:")):
        policy_named(given, np.random.default_rng(0))  # Refuses a name that it does not know.
        return given
    if isinstance(given, str):
        name = given
        make = imported(given)
    else:
        name = name_of(given)
        make = given
    if not callable(make):
        raise SimulationError(f"The policy {name} is not a class. Give the class itself: each trial makes its own.")
    return OwnPolicy(name, make)


def contenders(policies: Iterable[Any]) -> dict[str, Contender]:
    """The distinct policies among names, `module:Class` and classes, by their labels in the results."""
    found: dict[str, Contender] = {}
    for given in policies:
        policy = _contender(given)
        if policy in found.values():
            continue
        name = policy if isinstance(policy, str) else policy.name
        label = f"{name} ({len(found) + 1})" if name in found else name
        found[label] = policy if isinstance(policy, str) else policy._replace(name=label)
    return found


def _as_array(answer: Any) -> AnyArray:
    if isinstance(answer, Iterable) and not hasattr(answer, "ndim"):  # numpy would not look inside a set.
        return np.array(list(answer))
    return np.array(answer)


def _fault_in_scores(scores: AnyArray, problem: Problem) -> str | None:
    if scores.shape != (problem.n_arms,) or scores.dtype.kind not in "biuf":
        return f"returned {np.array2string(scores, threshold=6)}. Return a number for each of {problem.n_arms:,} arms"
    if np.isinf(scores).any():
        return f"gave arm {np.isinf(scores).argmax()} a score that is not finite"
    return None


def _fault_in_picks(picks: Ints, problem: Problem) -> str | None:
    if picks.dtype.kind == "f" and picks.shape == (problem.n_arms,):
        return "returned a number for each arm. To have those taken as scores, name the method `scores`"
    if picks.dtype == np.bool_:
        return "returned a mask. Return positions, as np.flatnonzero(mask) gives them"
    if picks.ndim != 1 or (len(picks) and picks.dtype.kind not in "iu"):
        return f"returned {np.array2string(picks, threshold=6)}. Return a list of the arms' positions, as integers"
    if len(picks) > problem.budget:
        return f"named {len(picks):,} arms, and the budget is {problem.budget:,}"
    outside = picks[(picks < 0) | (picks >= problem.n_arms)]
    if len(outside):
        return f"named arm {outside[0]}, and the positions are 0 to {problem.n_arms - 1}"
    ordered = np.sort(picks)
    twice = ordered[1:][np.diff(ordered) == 0]
    if len(twice):
        return f"named arm {twice[0]} twice"
    return None


def with_scores(observation: Observation, scores: Floats) -> Observation:
    return observation._replace(options=observation.options._replace(scores=scores[: len(observation.states)]))


class Picker(Protocol):
    def decide(self, observation: Observation) -> Ints: ...


_Guard = TypeVar("_Guard", bound=Picker)


class OwnPicker(Generic[_Guard]):
    """The policy gets arrays of its own. An arm that cannot be activated has the state −2, and naming it is in vain.

    `guard` makes what picks by the policy's scores, if it gives those.
    """

    def __init__(
        self, policy: OwnPolicy, problem: Problem, rules: Rules, rng: Generator, guard: Callable[[], _Guard]
    ) -> None:
        self.name = policy.name
        self.problem = problem
        self.rules = rules
        self.step = 0
        self.policy = called(lambda: policy.make(problem, rng), f"Made as Class(problem, rng), the policy {self.name}")
        picks, scores = (callable(getattr(self.policy, method, None)) for method in ("decide", "scores"))
        if not (picks or scores):
            raise SimulationError(
                f"The policy {self.name} has no method decide(states, rewards, activated), and none named scores."
            )
        self.guard = None if picks else guard()
        self.states_before = np.full(problem.n_arms, NOT_ENROLLED, np.int8)
        self.advice: Ints = np.arange(0)

    def _rewards_before(self, observation: Observation, activated: Mask) -> Floats:
        """What each arm earned in the step before, NaN where that was not reported."""
        n_arms = self.problem.n_arms
        rules = self.rules
        states = self.states_before
        could_earn = states != NOT_ENROLLED
        if rules.state_rewards is None:
            rewards = padded(np.empty(0) if observation.rewards is None else observation.rewards, n_arms, np.nan)
            if not rules.passive_rewards:
                could_earn &= activated
        else:
            if observation.observed is not None:
                states = np.maximum(states, padded(observation.observed, n_arms, UNOBSERVED))
            rewards = np.where(states >= 0, rules.state_reward_array.take(states, mode="clip"), np.nan)
        return np.where(could_earn, rewards, 0.0)

    def _ask(self, states: Ints, rewards: Floats, activated: Mask) -> AnyArray:
        where = f"In step {self.step:,}, the policy {self.name}"
        method = self.policy.scores if self.guard else self.policy.decide
        answer = called(lambda: _as_array(method(states, rewards, activated)), where)
        find_fault = _fault_in_scores if self.guard else _fault_in_picks
        if fault := find_fault(answer, self.problem):
            raise SimulationError(f"{where} {fault}.")
        return np.asarray(answer, np.float64 if self.guard else np.int64)

    def decide(self, observation: Observation) -> Ints:
        n_arms = self.problem.n_arms
        activated = mask_of(self.advice if observation.activated is None else observation.activated, n_arms)
        rewards = self._rewards_before(observation, activated)
        self.states_before = padded(observation.states, n_arms, NOT_ENROLLED)
        states = self.states_before.astype(np.int64)
        if observation.unavailable is not None:
            states[observation.unavailable] = NOT_ENROLLED
        available = states != NOT_ENROLLED  # before the policy can write into `states`
        answer = self._ask(states, rewards, activated)
        self.step += 1
        if self.guard:
            self.advice = self.guard.decide(with_scores(observation, answer))
        else:
            self.advice = np.asarray(answer[available[answer]])
        return self.advice


class OwnAdviser(OwnPicker[Adviser]):
    """The policy itself sees from the states who joins and leaves, and has the history in its problem."""

    def enrol(self, arms: Ints) -> None:
        if self.guard:
            self.guard.enrol(arms)

    def retire(self, arms: Ints) -> None:
        if self.guard:
            self.guard.retire(arms)

    def learn_history(self, history: History) -> None:
        if self.guard:
            self.guard.learn_history(history)

    def finish(self, rewards: Floats | None) -> Books | None:
        return self.guard.finish(rewards) if self.guard else None
