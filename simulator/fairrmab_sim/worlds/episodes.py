"""One run of a user's environment, with checks on all that it returns. Gymnasium itself is not needed."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fairrmab import limits
from fairrmab.engine.arrays import Codes, Floats
from fairrmab.engine.estimation.counts import NOT_ENROLLED, UNOBSERVED
from fairrmab_sim.worlds.user_code import called, numbers_in
from fairrmab_sim.worlds.world import SimulationError

AWAY = NOT_ENROLLED  # as a state: the arm cannot be activated in this step


def _sizes(space: Any) -> tuple[int, int]:
    """The numbers of arms and states, from a MultiDiscrete, a MultiBinary or a Box."""
    shape: tuple[int, ...] = getattr(space, "shape", None) or ()
    highs = space.nvec + getattr(space, "start", 0) - 1 if hasattr(space, "nvec") else getattr(space, "high", 1)
    highest = np.max(highs)
    if len(shape) != 1 or not np.isfinite(highest):
        raise SimulationError(
            f"The environment's observation_space is {space}. It must hold a state for each arm, as MultiDiscrete does."
        )
    limits.check_size(shape[0], int(highest) + 1)
    return int(shape[0]), int(highest) + 1


class Episode:
    def __init__(self, make: Callable[[], Any], seed: int) -> None:
        self.env, self.step, self.is_over = called(make, "Making the environment"), 0, False
        self.n_arms, self.n_states = _sizes(getattr(self.env, "observation_space", None))
        self._where = "In reset, the environment"
        states, _ = self._answer(lambda: self.env.reset(seed=seed), "observation, info")
        self.states = self._states(states, "an observation")
        self.observed: Codes | None = None

    def told(self, name: str) -> Any:
        """An attribute of the environment, through its wrappers, or None."""
        env = self.env
        while not hasattr(env, name) and hasattr(env, "env"):
            env = env.env
        return getattr(env, name, None)

    def _answer(self, ask: Callable[[], Any], form: str) -> tuple[Any, ...]:
        answer = called(ask, self._where)
        if not (isinstance(answer, tuple) and len(answer) == form.count(",") + 1 and isinstance(answer[-1], dict)):
            raise SimulationError(f"{self._where} must return ({form}), as in Gymnasium.")
        return answer

    def _by_arm(self, values: Any, what: str) -> Floats:
        if (array := numbers_in(values, (self.n_arms,))) is None:
            raise SimulationError(f"{self._where} must give {what} with a number for each of its {self.n_arms:,} arms.")
        return array

    def _states(self, values: Any, what: str) -> Codes:
        states = self._by_arm(values, what)
        if len(wrong := states[(states < AWAY) | (states >= self.n_states) | (states != states.round())]):
            raise SimulationError(
                f"{self._where} gave the state {wrong[0]:g}. States are 0 to {self.n_states - 1}, "
                f"{UNOBSERVED} for one that is not known, and {AWAY} for an arm that is away."
            )
        return states.astype(np.int8)

    def play(self, actions: Codes) -> tuple[Floats, Codes]:
        """Returns each arm's reward, and the activations that went through."""
        self._where = f"In step {self.step:,}, the environment"
        form = "observation, reward, terminated, truncated, info"
        states, _, terminated, truncated, info = self._answer(lambda: self.env.step(actions.copy()), form)
        self.states, self.is_over = self._states(states, "an observation"), bool(terminated or truncated)
        self.observed = self._states(info["observed"], 'info["observed"]') if "observed" in info else None
        if "activated" in info:
            actions = actions * (self._by_arm(info["activated"], 'info["activated"]') != 0)
        self.step += 1
        return self._by_arm(info.get("rewards"), 'info["rewards"]'), actions

    def close(self) -> None:
        called(getattr(self.env, "close", lambda: None), "In close, the environment")
