"""A deployment in memory: its settings, the names of its arms, and its learner."""

import copy

from fairrmab.deployments.state.roster import Roster
from fairrmab.deployments.state.settings import Settings
from fairrmab.engine.learner import Learner
from fairrmab.engine.memory import Memory
from fairrmab.engine.policies import POLICIES, Policy
from fairrmab.store.journal import Head

_BYTES_PER_NAME = 430  # the text, its places in the list and the dictionary, and its rows of the standing and layout
_BYTES_PER_DEPLOYMENT = 20_000


class Deployment:
    def __init__(self, settings: Settings, roster: Roster, memory: Memory, policy: Policy, head: Head) -> None:
        self.settings, self.roster, self.memory, self.policy, self.head = settings, roster, memory, policy, head
        self.learner = Learner(memory, policy)

    @classmethod
    def empty(cls, settings: Settings, budget: int) -> "Deployment":
        roster, memory = Roster(), Memory.empty(settings.rules, budget)
        roster.add_groups(settings.rules.groups)
        return cls(settings, roster, memory, POLICIES[settings.policy](), Head(0, 0, 0, 0))

    def copy(self) -> "Deployment":
        """For reading. It shares the roster, which only grows."""
        return Deployment(self.settings, self.roster, self.memory.copy(), copy.deepcopy(self.policy), self.head)

    @property
    def approximate_bytes(self) -> int:
        arrays = sum(array.nbytes for array in self.memory.arrays())
        arrays += 2 * self.memory.features.nbytes  # the terms that are made of them
        return _BYTES_PER_DEPLOYMENT + _BYTES_PER_NAME * self.memory.n_arms + arrays
