"""Runs a user's own policy in a trial, and checks what it answers.

The policy is a class. Each trial makes it as `Class(problem, rng)`, and each step calls its
`decide(states, rewards, activated)`, which returns the positions of the arms to activate.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from fairrmab.engine.arrays import AnyArray, Floats, Ints, Mask, mask_of, padded
from fairrmab.engine.estimation.counts import NOT_ENROLLED, UNOBSERVED
from fairrmab.engine.record.evidence import History
from fairrmab.engine.record.row import Observation
from fairrmab.engine.rules import Rules
from fairrmab_sim.baselines import policy_named
from fairrmab_sim.worlds.user_code import called, imported, name_of
from fairrmab_sim.worlds.world import SimulationError


@dataclass(frozen=True)
class Problem:
    """All that a user's policy knows beforehand."""

    n_arms: int
    n_states: int
    budget: int
    min_share: Floats
    classes: list[str | None]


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


def _fault_in(picks: Ints, problem: Problem) -> str | None:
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


class OwnAdviser:
    """The policy gets arrays of its own. An arm that cannot be activated has the state −2, and naming it is in vain."""

    def __init__(self, policy: OwnPolicy, problem: Problem, rules: Rules, rng: Generator) -> None:
        self.name = policy.name
        self.problem = problem
        self.rules = rules
        self.step = 0
        self.policy = called(lambda: policy.make(problem, rng), f"Made as Class(problem, rng), the policy {self.name}")
        if not callable(getattr(self.policy, "decide", None)):
            raise SimulationError(f"The policy {self.name} has no method decide(states, rewards, activated).")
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

    def _ask(self, states: Ints, rewards: Floats, activated: Mask) -> Ints:
        where = f"In step {self.step:,}, the policy {self.name}"
        picks = called(lambda: _as_array(self.policy.decide(states, rewards, activated)), where)
        if fault := _fault_in(picks, self.problem):
            raise SimulationError(f"{where} {fault}.")
        return np.asarray(picks, np.int64)

    def decide(self, observation: Observation) -> Ints:
        n_arms = self.problem.n_arms
        activated = mask_of(self.advice if observation.activated is None else observation.activated, n_arms)
        rewards = self._rewards_before(observation, activated)
        self.states_before = padded(observation.states, n_arms, NOT_ENROLLED)
        states = self.states_before.astype(np.int64)
        if observation.unavailable is not None:
            states[observation.unavailable] = NOT_ENROLLED
        available = states != NOT_ENROLLED  # before the policy can write into `states`
        picks = self._ask(states, rewards, activated)
        self.step += 1
        self.advice = np.asarray(picks[available[picks]])
        return self.advice

    def enrol(self, arms: Ints) -> None:
        """The policy sees from the states who has joined."""

    def retire(self, arms: Ints) -> None:
        """The policy sees from the states who has left."""

    def learn_history(self, history: History) -> None:
        """The policy is told of no step that it did not decide."""

    def finish(self, rewards: Floats | None) -> None:
        """The policy keeps no books."""
