"""A deployment as its log leaves it at one revision. Events change this object, and the cache holds it."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from fairrmab.deployments.state.roster import Roster
from fairrmab.deployments.state.settings import Settings
from fairrmab.engine.learner import Learner
from fairrmab.engine.policies import POLICIES
from fairrmab.engine.record.record import Record
from fairrmab.engine.record.row import Row
from fairrmab.engine.setup import Setup
from fairrmab.files.history import FileContext
from fairrmab.files.upload import Mappings
from fairrmab.store.journal import Head

MADE_IN_THE_BROWSER = "made_in_the_browser"  # a preference
_BYTES_PER_NAME = 460  # the text, its places in the list and the dictionary, and its rows of the standing and layout
_BYTES_PER_DEPLOYMENT = 20_000


@dataclass
class Deployment:
    settings: Settings
    roster: Roster
    learner: Learner
    head: Head
    mappings: dict[str, Mappings] = field(default_factory=dict)  # by kind of file; replaced, and never written into
    preferences: dict[str, Any] = field(default_factory=dict)  # of the pages; likewise
    plans_since_snapshot: int = 0
    rewards_up_to: int = 0  # the revision up to which its totals have every reward that was added late

    @classmethod
    def empty(cls, settings: Settings, budget: int) -> "Deployment":
        roster = Roster()
        roster.add_groups(settings.rules.groups)
        learner = Learner.of(settings.rules, budget, POLICIES[settings.policy]())
        head = Head(deployment=0, revision=0, stamp=0, snapshot_revision=0)
        return cls(settings=settings, roster=roster, learner=learner, head=head)

    def copy(self) -> "Deployment":
        """For reading. It shares the roster, which only grows."""
        return replace(self, learner=self.learner.copy())

    @property
    def record(self) -> Record:
        return self.learner.record

    @property
    def setup(self) -> Setup:
        return self.learner.record.setup

    @property
    def expects_outcomes(self) -> bool:
        """Whether people make its calls, so that one without an outcome is in doubt. Else advice is the action."""
        has_any = self.record.has_outcomes or self.record.latest.outcomes is not None
        return has_any or bool(self.preferences.get(MADE_IN_THE_BROWSER))

    def for_reports_on(self, row: Row) -> "Deployment":
        """A view in which whoever was on that step's list can be named, even if they have been erased since."""
        if not self.roster.erased_by_digest:
            return self
        return replace(self, roster=self.roster.knowing_the_erased(row.listed, self.settings.digest_of))

    @property
    def terms(self) -> FileContext:
        """What the cells of a file are read by."""
        rules = self.settings.rules
        return FileContext(
            arms=self.roster.positions,
            states=self.settings.state_codes,
            state_cuts=rules.state_cuts,
            reward_range=None if rules.state_rewards else rules.reward_range,
        )

    @property
    def approximate_bytes(self) -> int:
        """The features count three times: twice more for the regression's terms that are made of them."""
        parts = (self.record, self.record.evidence, self.record.holdout_totals, self.setup, self.learner.plan)
        arrays = sum(_bytes_in_arrays(part) for part in parts if part is not None)
        return _BYTES_PER_DEPLOYMENT + _BYTES_PER_NAME * self.setup.n_arms + arrays + 2 * self.setup.features.nbytes


def _bytes_in_arrays(owner: object) -> int:
    return sum(value.nbytes for value in vars(owner).values() if isinstance(value, np.ndarray))
