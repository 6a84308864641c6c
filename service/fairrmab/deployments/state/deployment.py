"""A deployment in memory: its settings, the names of its arms, and its learner."""

import copy

from fairrmab.deployments.state.roster import Roster
from fairrmab.deployments.state.settings import Settings
from fairrmab.engine.learner import Learner
from fairrmab.engine.memory import Memory
from fairrmab.engine.policies import POLICIES, Policy
from fairrmab.files.history import Terms
from fairrmab.files.upload import Mappings
from fairrmab.store.journal import Head

_BYTES_PER_NAME = 430  # the text, its places in the list and the dictionary, and its rows of the standing and layout
_BYTES_PER_DEPLOYMENT = 20_000


class Deployment:
    def __init__(self, settings: Settings, roster: Roster, memory: Memory, policy: Policy, head: Head) -> None:
        self.settings, self.roster, self.memory, self.policy, self.head = settings, roster, memory, policy, head
        self.learner = Learner(memory, policy)
        self.mappings: dict[str, Mappings] = {}  # by kind of file; it is replaced, and never written into
        self.plans_since_snapshot = 0

    @classmethod
    def empty(cls, settings: Settings, budget: int) -> "Deployment":
        roster, memory = Roster(), Memory.empty(settings.rules, budget)
        roster.add_groups(settings.rules.groups)
        return cls(settings, roster, memory, POLICIES[settings.policy](), Head(0, 0, 0, 0))

    def copy(self) -> "Deployment":
        """For reading. It shares the roster, which only grows."""
        twin = Deployment(self.settings, self.roster, self.memory.copy(), copy.deepcopy(self.policy), self.head)
        twin.mappings = self.mappings
        return twin

    @property
    def terms(self) -> Terms:
        settings, rules = self.settings, self.settings.rules
        reward_range = None if rules.state_rewards else rules.reward_range
        return Terms(self.roster.positions, settings.state_codes, rules.state_cuts, reward_range)

    @property
    def approximate_bytes(self) -> int:
        arrays = sum(array.nbytes for array in self.memory.arrays())
        arrays += 2 * self.memory.features.nbytes  # the terms that are made of them
        return _BYTES_PER_DEPLOYMENT + _BYTES_PER_NAME * self.memory.n_arms + arrays
