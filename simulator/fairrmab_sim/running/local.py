"""An adviser is what a trial asks for each step's picks.

This module says what every adviser must do. `LocalAdviser` does it with the service's own learner, without HTTP or
storage.
"""

from typing import NamedTuple, Protocol

import numpy as np

from fairrmab.engine.arrays import Floats, Ints
from fairrmab.engine.floors import ledger
from fairrmab.engine.learner import Learner
from fairrmab.engine.models.given import Given
from fairrmab.engine.models.pooled import Pooled
from fairrmab.engine.policies import Policy
from fairrmab.engine.record.evidence import History
from fairrmab.engine.record.record import Stays
from fairrmab.engine.record.row import Observation
from fairrmab.engine.setup import Enrolment
from fairrmab_sim.worlds.world import World


class Books(NamedTuple):
    """An adviser's own count at the end of a trial."""

    activations: Ints  # [arm]
    total_reward: float


class Adviser(Protocol):
    def enrol(self, arms: Ints) -> None: ...

    def retire(self, arms: Ints) -> None: ...

    def learn_history(self, history: History) -> None: ...

    def decide(self, observation: Observation) -> Ints: ...

    def finish(self, rewards: Floats | None) -> Books | None:
        """Take the last step's rewards. Returns None if the adviser keeps no books."""


class LocalAdviser:
    def __init__(self, world: World, policy: Policy, seed: int) -> None:
        self.world = world
        self.learner = Learner.of(world.rules(seed), world.budget, policy)
        self.enrol(np.arange(world.n_founders))
        if world.stays:
            self.learner.record.stays = Stays(*world.stays)
        self._follow_stays()

    def _follow_stays(self) -> None:
        if self.world.stays:
            self.learner.take_part(self.world.present_at(self.learner.record.step))

    def enrol(self, arms: Ints) -> None:
        world = self.world
        enrolment = Enrolment(arms, {name: values[arms] for name, values in world.columns.items()})
        if isinstance(self.learner.policy.model, Given):
            enrolment = enrolment._replace(transitions=world.transitions[arms], rewards=world.rewards[arms])
        if world.features and isinstance(self.learner.policy.model, Pooled):
            values, is_text = world.feature_table
            enrolment = enrolment._replace(features=values[arms], is_text=is_text)
        self.learner.enrol(enrolment)

    def retire(self, arms: Ints) -> None:
        self.learner.retire(arms)

    def learn_history(self, history: History) -> None:
        self.learner.learn_history(history)

    def decide(self, observation: Observation) -> Ints:
        self._follow_stays()
        return self.learner.decide(observation).activate

    def finish(self, rewards: Floats | None) -> Books:
        record = self.learner.record
        record.latest = record.latest.with_report(rewards, states=None)
        record = record.as_reported()
        return Books(record.ledger[:, ledger.ACTIVATIONS], record.total_reward)


class IdleAdviser(LocalAdviser):
    """Never acts. What it earns is the zero of the gain."""

    def __init__(self, world: World) -> None:
        super().__init__(world, Policy(), seed=0)

    def decide(self, observation: Observation) -> Ints:
        nobody = np.arange(0)
        self._follow_stays()
        self.learner.replay(observation, nobody)
        return nobody
