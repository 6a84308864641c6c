"""A deployment as its log leaves it at one revision. Events change this object, and the cache holds it."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from fairrmab.deployments.state.calendar import Calendar
from fairrmab.deployments.state.progress import Progress
from fairrmab.deployments.state.roster import Roster
from fairrmab.deployments.state.settings import Settings
from fairrmab.deployments.state.timeline import Timeline
from fairrmab.engine.arrays import Ints, mask_of, padded
from fairrmab.engine.estimation.counts import NOT_ENROLLED
from fairrmab.engine.floors.allocation import FOR_CALL_BACK
from fairrmab.engine.learner import Learner, Planner
from fairrmab.engine.policies import POLICIES
from fairrmab.engine.record.record import Record, Stays
from fairrmab.engine.record.row import Row
from fairrmab.engine.setup import Setup
from fairrmab.files.kinds import FileContext
from fairrmab.files.upload import Mappings
from fairrmab.store.journal import Head

MADE_IN_THE_BROWSER = "made_in_the_browser"  # a preference
CONTACT_TITLES = "contact_titles"  # likewise: those of the contact details that are kept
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
    timeline: Timeline = field(default_factory=Timeline)
    progress: Progress = field(default_factory=Progress)
    # These are replaced too, and never written into.
    retired_by_name: Ints = field(default_factory=lambda: np.empty(0, np.int64))  # The others were only not listed.
    call_back_tries: Ints = field(default_factory=lambda: np.empty(0, np.int64))  # It may end early [arm].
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

    @property
    def calendar(self) -> Calendar | None:
        return self.timeline.calendar

    @property
    def present_step(self) -> int:
        """The one that its enrolled arms are those of, until the next is decided."""
        return max(self.calendar.first_step if self.calendar else 0, self.record.latest.step)

    def with_other_ids(self) -> "Deployment":
        """A view for reading a request. An erased arm answers to its old id, and a duplicate's id is its main's."""
        if not self.roster.erased_by_digest and not len(self.timeline.duplicates):
            return self
        mains = self.timeline.mains(self.setup.n_arms)
        return replace(self, roster=self.roster.with_other_ids(mains, self.settings.digest_of))

    def mark_retired_by_name(self, arms: Ints, is_retired: bool) -> None:
        marked = mask_of(self.retired_by_name, self.setup.n_arms)
        marked[arms] = is_retired
        self.retired_by_name = np.flatnonzero(marked)

    def follow_dates(self, arms: Ints | None = None, step: int | None = None) -> None:
        """Enrol these arms, or all, as their dates have it in that step, or else in the present one."""
        if self.calendar is None:
            return
        enrolled = self.timeline.enrolled(self.setup.on_roster, self.present_step if step is None else step)
        if arms is not None:
            enrolled = np.where(mask_of(arms, len(enrolled)), enrolled, self.setup.enrolled)
        self.learner.take_part(enrolled)

    def follow_stays(self) -> None:
        self.record.stays = Stays(self.timeline.first_steps, self.timeline.last_steps)

    def follow_names(self) -> None:
        """Callers name the values that they serve, so the engine must know the names of new ones."""
        if self.setup.rules.callers:
            self.record.setup = self.setup.naming(self.roster.value_names())

    def retrace(self, row: Row, planner: Planner | None = None) -> None:
        """Take in a step that was decided before. Its row says who was enrolled."""
        row = row.grown(self.setup.n_arms)
        self.learner.take_part(row.sent != NOT_ENROLLED)
        self.learner.retrace(row, planner)
        self.note_step(row)

    def note_step(self, row: Row) -> None:
        self.progress = self.progress.after(row)
        advised = row.allocation.activate
        called_back = advised[row.allocation.reasons[advised] == FOR_CALL_BACK]
        if len(called_back):
            self.call_back_tries = padded(self.call_back_tries, len(row.sent)) + mask_of(called_back, len(row.sent))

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
