"""Runs a user's environment once, and checks everything that it returns.

The environment follows Gymnasium's interface, but Gymnasium itself is not needed.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from fairrmab.deployments.sizes import check_size
from fairrmab.engine.arrays import Codes, Floats
from fairrmab.engine.estimation.counts import NOT_ENROLLED, UNOBSERVED
from fairrmab_sim.worlds.user_code import called, numbers_in
from fairrmab_sim.worlds.world import SimulationError

AWAY = NOT_ENROLLED  # as a state: the arm cannot be activated in this step


def _sizes(space: Any) -> tuple[int, int]:
    """The numbers of arms and states, from a MultiDiscrete, a MultiBinary or a Box."""
    shape: tuple[int, ...] = getattr(space, "shape", None) or ()
    if hasattr(space, "nvec"):
        highest = np.max(space.nvec + getattr(space, "start", 0) - 1)
    else:
        highest = np.max(getattr(space, "high", 1))
    if len(shape) != 1 or not np.isfinite(highest):
        raise SimulationError(
            f"The environment's observation_space is {space}. It must hold a state for each arm, as MultiDiscrete does."
        )
    check_size(shape[0], int(highest) + 1)
    return int(shape[0]), int(highest) + 1


class Episode:
    def __init__(self, make: Callable[[], Any], seed: int) -> None:
        self.env = called(make, "Making the environment")
        self.step = 0
        self.is_over = False
        self.n_arms, self.n_states = _sizes(getattr(self.env, "observation_space", None))
        self._where = "In reset, the environment"
        states, _ = self._answer(lambda: self.env.reset(seed=seed), ("observation", "info"))
        self.states = self._states(states, "an observation")
        self.observed: Codes | None = None  # states of the step before that have become known

    def attribute(self, name: str) -> Any:
        """An attribute of the environment, through its wrappers, or None."""
        env = self.env
        while not hasattr(env, name) and hasattr(env, "env"):
            env = env.env
        return getattr(env, name, None)

    def _answer(self, ask: Callable[[], Any], parts: tuple[str, ...]) -> tuple[Any, ...]:
        """What `reset` or `step` returns: a tuple of these parts, the last of which is a dict."""
        answer = called(ask, self._where)
        if not (isinstance(answer, tuple) and len(answer) == len(parts) and isinstance(answer[-1], dict)):
            raise SimulationError(f"{self._where} must return ({', '.join(parts)}), as in Gymnasium.")
        return answer

    def _by_arm(self, values: Any, what: str) -> Floats:
        array = numbers_in(values, (self.n_arms,))
        if array is None:
            raise SimulationError(f"{self._where} must give {what} with a number for each of its {self.n_arms:,} arms.")
        return array

    def _states(self, values: Any, what: str) -> Codes:
        states = self._by_arm(values, what)
        wrong = states[(states < AWAY) | (states >= self.n_states) | (states != states.round())]
        if len(wrong):
            raise SimulationError(
                f"{self._where} gave the state {wrong[0]:g}. States are 0 to {self.n_states - 1}, "
                f"{UNOBSERVED} for one that is not known, and {AWAY} for an arm that is away."
            )
        return states.astype(np.int8)

    def play(self, actions: Codes) -> tuple[Floats, Codes]:
        """Returns each arm's reward, and the activations that went through."""
        self._where = f"In step {self.step:,}, the environment"
        parts = ("observation", "reward", "terminated", "truncated", "info")
        states, _, terminated, truncated, info = self._answer(lambda: self.env.step(actions.copy()), parts)
        self.states = self._states(states, "an observation")
        self.is_over = bool(terminated or truncated)
        self.observed = self._states(info["observed"], 'info["observed"]') if "observed" in info else None
        if "activated" in info:
            went_through = self._by_arm(info["activated"], 'info["activated"]') != 0
            actions = np.where(went_through, actions, 0)
        self.step += 1
        return self._by_arm(info.get("rewards"), 'info["rewards"]'), actions

    def close(self) -> None:
        if hasattr(self.env, "close"):
            called(self.env.close, "In close, the environment")
