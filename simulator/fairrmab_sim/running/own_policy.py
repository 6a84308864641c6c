"""A user's own policy: what it is told, and the checks on what it answers."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from fairrmab.engine.arrays import Floats, Ints, Mask, mask_of, padded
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
        policy_named(given, np.random.default_rng(0))
        return given
    name, make = (given, imported(given)) if isinstance(given, str) else (name_of(given), given)
    if not callable(make):
        raise SimulationError(f"The policy {name} is not a class. Give the class itself: each trial makes its own.")
    return OwnPolicy(name, make)


def contenders(policies: Iterable[Any]) -> dict[str, Contender]:
    """From names, `module:Class` and classes, by the label of their rows."""
    found: dict[str, Contender] = {}
    for policy in map(_contender, policies):
        if policy not in found.values():
            name = policy if isinstance(policy, str) else policy.name
            label = f"{name} ({len(found) + 1})" if name in found else name
            found[label] = policy if isinstance(policy, str) else policy._replace(name=label)
    return found


def _fault_in(picks: Ints, problem: Problem) -> str | None:
    if picks.dtype == np.bool_:
        return "returned a mask. Return positions, as np.flatnonzero(mask) gives them"
    if picks.ndim != 1 or (len(picks) and picks.dtype.kind not in "iu"):
        return f"returned {np.array2string(picks, threshold=6)}. Return a list of the arms' positions, as integers"
    if len(picks) > problem.budget:
        return f"named {len(picks):,} arms, and the budget is {problem.budget:,}"
    if len(outside := picks[(picks < 0) | (picks >= problem.n_arms)]):
        return f"named arm {outside[0]}, and the positions are 0 to {problem.n_arms - 1}"
    if len(twice := (ordered := np.sort(picks))[1:][np.diff(ordered) == 0]):
        return f"named arm {twice[0]} twice"
    return None


class OwnAdviser:
    """The policy gets arrays of its own. An arm that cannot be activated has the state −2, and naming it is in vain."""

    def __init__(self, policy: OwnPolicy, problem: Problem, rules: Rules, rng: Generator) -> None:
        self.name, self.problem, self.rules, self.step = policy.name, problem, rules, 0
        self.policy = called(lambda: policy.make(problem, rng), f"Made as Class(problem, rng), the policy {self.name}")
        if not callable(getattr(self.policy, "decide", None)):
            raise SimulationError(f"The policy {self.name} has no method decide(states, rewards, activated).")
        self.before = np.full(problem.n_arms, NOT_ENROLLED, np.int8)
        self.advice: Ints = np.arange(0)

    def _step_before(self, observation: Observation) -> tuple[Floats, Mask]:
        """What each arm earned, NaN where that was not reported, and which were activated."""
        n_arms, rules, before = self.problem.n_arms, self.rules, self.before
        activated = mask_of(self.advice if observation.activated is None else observation.activated, n_arms)
        earning = (before != NOT_ENROLLED) & (activated | rules.passive_rewards | (rules.state_rewards is not None))
        if rules.state_rewards is None:
            rewards = padded(np.empty(0) if observation.rewards is None else observation.rewards, n_arms, np.nan)
        else:
            if observation.observed is not None:
                before = np.maximum(before, padded(observation.observed, n_arms, UNOBSERVED))
            rewards = np.where(before >= 0, rules.state_reward_array.take(before, mode="clip"), np.nan)
        return np.where(earning, rewards, 0.0), activated

    def decide(self, observation: Observation) -> Ints:
        rewards, activated = self._step_before(observation)
        self.before = padded(observation.states, self.problem.n_arms, NOT_ENROLLED)
        states, where = self.before.astype(np.int64), f"In step {self.step:,}, the policy {self.name}"
        if observation.unavailable is not None:
            states[observation.unavailable] = NOT_ENROLLED
        available = states != NOT_ENROLLED

        def ask() -> Any:
            answer = self.policy.decide(states, rewards, activated)
            return np.array(list(answer) if isinstance(answer, Iterable) and not hasattr(answer, "ndim") else answer)

        if fault := _fault_in(picks := called(ask, where), self.problem):
            raise SimulationError(f"{where} {fault}.")
        picks, self.step = picks.astype(np.int64), self.step + 1
        self.advice = np.asarray(picks[available[picks]])
        return self.advice

    def enrol(self, arms: Ints) -> None:
        """The states tell of it."""

    def retire(self, arms: Ints) -> None:
        """Likewise."""

    def learn_history(self, history: History) -> None:
        """It is told of no step that it did not decide."""

    def finish(self, rewards: Floats | None) -> None:
        """Only the world keeps its books."""
