"""The programme's staff: they tell an adviser what the world did, and carry out its advice."""

import numpy as np
from numpy.random import Generator

from fairrmab.engine.arrays import Codes, Floats, Ints
from fairrmab.engine.estimation.counts import NOT_ENROLLED, UNOBSERVED
from fairrmab.engine.record.row import Observation
from fairrmab_sim.running.local import Adviser
from fairrmab_sim.worlds.dynamics import Dynamics, misreported
from fairrmab_sim.worlds.episodes import AWAY
from fairrmab_sim.worlds.own_env import EnvironmentDynamics


class Reporter:
    """Everything is reported, and every call goes through."""

    def __init__(self, dynamics: Dynamics) -> None:
        self.dynamics, self.world = dynamics, dynamics.world
        self.joined = self.world.n_founders
        self.rewards: Floats | None = None  # of the step before
        self.activated: Ints | None = None  # in the step before, where that can differ from the advice
        self.advised = np.zeros(self.world.n_arms, np.int64)  # counted only where some may be wasted

    def observe(self, adviser: Adviser | None) -> Observation:
        """The adviser is first told who left and who joined."""
        return Observation(self.dynamics.states, self.rewards)

    def act(self, advice: Ints) -> None:
        self.rewards = self.dynamics.advance(advice, self.dynamics.present)

    @property
    def reported_reward(self) -> float:
        return self.dynamics.drawn_reward if self.world.state_rewards is None else sum(self.dynamics.rewards)


class PartialReporter(Reporter):
    """Where some states go unreported, and so earn nothing in the adviser's books."""

    def __init__(self, dynamics: Dynamics) -> None:
        super().__init__(dynamics)
        self.state_counts = np.zeros(self.world.n_states, np.int64)

    def _counted(self, observation: Observation) -> Observation:
        for states in (observation.states, observation.observed):
            if states is not None:
                self.state_counts += np.bincount(states[states >= 0], minlength=self.world.n_states)
        return observation

    @property
    def reported_reward(self) -> float:
        by_state = self.world.state_rewards
        return self.dynamics.drawn_reward if by_state is None else float(self.state_counts @ by_state)


class UntidyReporter(PartialReporter):
    """With the world's share of turnover, absences, failures and gaps."""

    def __init__(self, dynamics: Dynamics, rng: Generator) -> None:
        super().__init__(dynamics)
        self.rng, self.visible_before = rng, dynamics.states

    def observe(self, adviser: Adviser | None) -> Observation:
        dynamics, chances = self.dynamics, self.world.untidiness
        leaves, absent, self.fails, missing = self.rng.random((4, self.world.n_arms))
        if dynamics.step:
            self._replace(np.flatnonzero(dynamics.present & (leaves < chances.turnover)), adviser)
        self.offered = dynamics.present & (absent >= chances.absent)
        visible = np.where(missing < chances.missing, UNOBSERVED, misreported(dynamics.states, self.world, self.rng))
        states = np.where(dynamics.present, UNOBSERVED if self.world.hidden else visible, NOT_ENROLLED)
        observed = None
        if self.world.hidden and self.activated is not None:
            observed = np.full(self.joined, UNOBSERVED, np.int8)
            observed[self.activated] = self.visible_before[self.activated]
        self.visible_before = visible
        rewards = None if self.rewards is None else self.rewards[: self.joined]
        away = np.flatnonzero(dynamics.present & ~self.offered)
        budget = 0 if dynamics.step in self.world.closed_steps else None
        return self._counted(
            Observation(states[: self.joined].astype(np.int8), rewards, self.activated, away, budget, observed)
        )

    def act(self, advice: Ints) -> None:
        if self.dynamics.step in self.world.closed_steps:  # A user's own policy is not told.
            advice = advice[:0]
        self.advised[advice] += 1
        answered = advice[self.fails[advice] >= 1 - self.world.answer_chances_at(self.dynamics.step)[advice]]
        # No later step could report a failure of the last one.
        self.activated = advice if self.dynamics.step == self.world.steps - 1 else answered
        self.rewards = self.dynamics.advance(self.activated, self.offered)

    def _replace(self, leavers: Ints, adviser: Adviser | None) -> None:
        leavers = leavers[: self.world.n_arms - self.joined]
        newcomers = np.arange(self.joined, self.joined + len(leavers))
        if adviser and len(leavers):
            adviser.retire(leavers)
            adviser.enrol(newcomers)
        self.dynamics.present[leavers], self.dynamics.present[newcomers] = False, True
        self.joined += len(leavers)


class EnvironmentReporter(PartialReporter):
    """What a user's environment shows."""

    dynamics: EnvironmentDynamics

    def observe(self, adviser: Adviser | None) -> Observation:
        shown, observed = self.dynamics.states, self.dynamics.episode.observed
        if observed is not None:  # Only of arms whose state was not known.
            observed = np.where(self.before < 0, observed.clip(UNOBSERVED), UNOBSERVED)
        self.before: Codes = shown.clip(UNOBSERVED)
        away = np.flatnonzero(shown == AWAY)
        return self._counted(Observation(self.before, self.rewards, self.activated, away, observed=observed))

    def act(self, advice: Ints) -> None:
        self.rewards = self.dynamics.advance(advice, self.dynamics.states != AWAY)
        self.activated = self.dynamics.activated
