"""A reporter plays the programme's staff: it tells an adviser what the world did, and carries out the advice.

The reporters differ in what goes wrong on the way, such as missing states, absences and calls that fail.
"""

import numpy as np
from numpy.random import Generator

from fairrmab.engine.arrays import Codes, Floats, Ints
from fairrmab.engine.estimation.counts import NOT_ENROLLED, UNOBSERVED
from fairrmab.engine.record.row import Observation, Outlook
from fairrmab_sim.running.local import Adviser
from fairrmab_sim.worlds.dynamics import Dynamics, misreported
from fairrmab_sim.worlds.episodes import AWAY
from fairrmab_sim.worlds.own_env import EnvironmentDynamics


class Reporter:
    """Everything is reported, and every call goes through."""

    def __init__(self, dynamics: Dynamics) -> None:
        self.dynamics = dynamics
        self.world = dynamics.world
        self.joined = self.world.n_founders  # how many arms have ever been enrolled
        self.rewards: Floats | None = None  # of the step before
        self.activated: Ints | None = None  # in the step before, where that can differ from the advice
        self.advised = np.zeros(self.world.n_arms, np.int64)  # counted only where some may be wasted

    def observe(self, adviser: Adviser | None) -> Observation:
        """What is reported for the next step. The adviser is first told who left and who joined."""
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

    def _count_states(self, observation: Observation) -> None:
        for states in (observation.states, observation.observed):
            if states is not None:
                self.state_counts += np.bincount(states[states >= 0], minlength=self.world.n_states)

    @property
    def reported_reward(self) -> float:
        by_state = self.world.state_rewards
        return self.dynamics.drawn_reward if by_state is None else float(self.state_counts @ by_state)


class UntidyReporter(PartialReporter):
    """With the world's share of turnover, absences, failures and gaps."""

    def __init__(self, dynamics: Dynamics, rng: Generator) -> None:
        super().__init__(dynamics)
        self.rng = rng
        self.visible_before = dynamics.states  # what a call in the step before would have found

    def observe(self, adviser: Adviser | None) -> Observation:
        dynamics = self.dynamics
        chances = self.world.untidiness
        leave_draws, absence_draws, self.answer_draws, missing_draws = self.rng.random((4, self.world.n_arms))
        if self.world.stays:
            dynamics.present = self.world.present_at(dynamics.step)
        elif dynamics.step:
            self._turn_over(np.flatnonzero(dynamics.present & (leave_draws < chances.turnover)), adviser)
        self.offered = dynamics.present & (absence_draws >= chances.absent)
        reported = misreported(dynamics.states, self.world, self.rng)
        visible = np.where(missing_draws < chances.missing, UNOBSERVED, reported)
        states = np.where(dynamics.present, UNOBSERVED if self.world.hidden else visible, NOT_ENROLLED)
        observation = Observation(
            states=states[: self.joined].astype(np.int8),
            rewards=None if self.rewards is None else self.rewards[: self.joined],
            activated=self.activated,
            unavailable=np.flatnonzero(dynamics.present & ~self.offered),
            budget=0 if self.world.is_closed(dynamics.step) else None,
            observed=self._found_by_calls(),
            outlook=self._outlook(),
        )
        self.visible_before = visible
        self._count_states(observation)
        return observation

    def _outlook(self) -> Outlook:
        steps_ahead = np.unique(np.array(self.world.holidays, np.int64)) - self.dynamics.step
        return Outlook(closed=steps_ahead[steps_ahead > 0] + 1)

    def _found_by_calls(self) -> Codes | None:
        """Where states are hidden, those that the calls of the step before revealed."""
        if not self.world.hidden or self.activated is None:
            return None
        observed = np.full(self.joined, UNOBSERVED, np.int8)
        observed[self.activated] = self.visible_before[self.activated]
        return observed

    def act(self, advice: Ints) -> None:
        step = self.dynamics.step
        if self.world.is_closed(step):  # A user's own policy is not told that the budget is 0.
            advice = advice[:0]
        self.advised[advice] += 1
        answers = self.answer_draws[advice] >= 1 - self.world.answer_chances_at(step)[advice]
        # No later step could report a failure of the last one.
        self.activated = advice if step == self.world.steps - 1 else advice[answers]
        self.rewards = self.dynamics.advance(self.activated, self.offered)

    def _turn_over(self, leavers: Ints, adviser: Adviser | None) -> None:
        """Replace the leavers with newcomers, as long as the world has any left."""
        leavers = leavers[: self.world.n_arms - self.joined]
        newcomers = np.arange(self.joined, self.joined + len(leavers))
        if adviser and len(leavers):
            adviser.retire(leavers)
            adviser.enrol(newcomers)
        self.dynamics.present[leavers] = False
        self.dynamics.present[newcomers] = True
        self.joined += len(leavers)


class EnvironmentReporter(PartialReporter):
    """Passes on what a user's environment shows."""

    dynamics: EnvironmentDynamics
    states_before: Codes

    def observe(self, adviser: Adviser | None) -> Observation:
        shown = self.dynamics.states
        observed = self.dynamics.episode.observed
        if observed is not None:  # Only of arms whose state was not known.
            observed = np.where(self.states_before < 0, observed.clip(UNOBSERVED), UNOBSERVED)
        observation = Observation(
            states=shown.clip(UNOBSERVED),
            rewards=self.rewards,
            activated=self.activated,
            unavailable=np.flatnonzero(shown == AWAY),
            observed=observed,
        )
        self.states_before = observation.states
        self._count_states(observation)
        return observation

    def act(self, advice: Ints) -> None:
        self.rewards = self.dynamics.advance(advice, self.dynamics.states != AWAY)
        self.activated = self.dynamics.activated
