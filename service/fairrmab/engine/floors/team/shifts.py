"""What can the callers do in this step and the coming ones, and what does that ask of this step's list?"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fairrmab.engine.arrays import Floats, Ints, Mask, spread
from fairrmab.engine.floors.allocation import Allocation
from fairrmab.engine.floors.limits import NEVER, Limits
from fairrmab.engine.floors.team.ahead import STEPS_AHEAD, needed_by_crew, starts_before_leave
from fairrmab.engine.floors.team.crews import Team
from fairrmab.engine.floors.team.dealing import dealt, places_among_equals
from fairrmab.engine.floors.team.room import Room
from fairrmab.engine.floors.ties import Choice
from fairrmab.engine.floors.turns import Turns, tries_by_step, tries_per_turn


@dataclass(frozen=True)
class Shifts:
    team: Team
    capacities: Ints  # this step first, and then the open ones [step, caller]
    budget: int  # of a usual step

    @classmethod
    def of(cls, team: Team, with_leave: Ints | None, asked: Mapping[str, int], budget: int) -> "Shifts":
        """`asked` are capacities for this step alone, by the callers' ids."""
        capacities = np.tile(team.capacities, (STEPS_AHEAD, 1)) if with_leave is None else with_leave.copy()
        for place, caller in enumerate(team.callers):
            capacities[0, place] = asked.get(caller.id, capacities[0, place])
        return cls(team, capacities, budget)

    @property
    def now(self) -> Ints:
        return np.asarray(self.capacities[0])

    @cached_property
    def served(self) -> Mask:
        return self.team.served(self.now)

    def room(self) -> Room:
        return Room(self.team, self.now)

    @cached_property
    def _steps_with_leave(self) -> Ints:
        return np.flatnonzero((self.capacities < self.team.capacities).any(axis=1)) + 1

    @property
    def have_leave(self) -> bool:
        return len(self._steps_with_leave) > 0

    @property
    def can_fall_short(self) -> bool:
        """Whether a crew can lack places in a step that has enough for all."""
        return self.have_leave or len(self.team.members) > 1

    def _needed(self, arms: Ints, first_steps: Ints, intervals: Ints, tries: Floats, horizon: int) -> Ints:
        team = self.team
        horizon = max(1, min(horizon, STEPS_AHEAD))
        wanted = tries_by_step(first_steps, intervals, tries, horizon, team.crews[arms], len(team.members))
        return needed_by_crew(team, wanted, self.capacities, self.budget)

    def needed_for_deadlines(self, arms: Ints, deadlines: Ints, limits: Limits) -> Ints:
        """By crew. A floor can be served several times ahead of a long leave, and a gap only once."""
        horizon = int(deadlines.max(initial=0))
        if limits.min_share[arms].any():
            horizon = max(horizon, int(self._steps_with_leave[-1]))
        return self._needed(arms, deadlines, limits.period[arms], np.ones(len(arms)), horizon)

    def needed_for_turns(self, turns: Turns, waits: Ints, reach: Floats | None) -> tuple[Ints, Ints]:
        """Each arm's start, in view of its callers' leave, and the turns that each crew is to serve now."""
        arms = np.flatnonzero(turns.starts < NEVER)
        starts = starts_before_leave(self.team, self.capacities, arms, turns.starts[arms], turns.deadlines[arms])
        first_steps = np.maximum(starts, waits[arms] + 1)
        horizon = int(first_steps.max(initial=0))
        counts = self._needed(arms, first_steps, turns.intervals[arms], tries_per_turn(reach, arms), horizon)
        return spread(arms, starts, len(waits), NEVER), counts

    def first_of_each_crew(self, arms: Ints, counts: Ints, choice: Choice) -> Ints:
        in_order = choice.in_order(arms[counts[self.team.crews[arms]] > 0])
        crews = self.team.crews[in_order]
        return np.asarray(in_order[places_among_equals(crews) < counts[crews]])

    def beyond_capacity(self, arms: Ints, last_callers: Ints) -> Ints:
        """Callers who are at work, for arms that take no place. A reserve only replaces a call that failed."""
        return dealt(self.team, arms, self.now * len(arms), last_callers)

    def with_callers(self, allocation: Allocation, last_callers: Ints) -> Allocation:
        callers = np.zeros(len(last_callers), np.int64)
        picks = allocation.activate[allocation.order]
        callers[picks] = dealt(self.team, picks, self.now, last_callers)
        if allocation.reserves is not None:
            callers[allocation.reserves] = self.beyond_capacity(allocation.reserves, last_callers)
        return allocation._replace(callers=callers)
