"""Can the callers take one more arm?

A list can be worked through exactly when its arms can flow from their crews to the callers' capacities. An arm has room
if one of its callers has a place, or can hand an arm on to a colleague who has. Such lists form a matroid. So taking
arms by rank while they have room gives the best list and a longest one, and a crew that is once full stays full.
"""

from typing import NamedTuple

import numpy as np

from fairrmab.engine.arrays import Ints, Mask
from fairrmab.engine.compiling import compiled, compiled_lean
from fairrmab.engine.floors.team.crews import Links, Team


class _Flow(NamedTuple):
    loads: Ints  # [link]
    spare: Ints  # [caller]
    full: Mask  # [crew]


class _Search(NamedTuple):
    """Breadth first, from one crew. What an earlier search has left carries that one's mark."""

    queue: Ints  # of crews
    crew_marks: Ints
    caller_marks: Ints
    crew_reached_by: Ints  # a link
    caller_reached_by: Ints


@compiled_lean
def _caller_with_a_place(links: Links, flow: _Flow, search: _Search, first_crew: int, mark: int) -> int:
    """Or −1, and then every crew that was met on the way is full."""
    search.queue[0] = first_crew
    search.crew_marks[first_crew] = mark
    n_queued = 1
    n_done = 0
    while n_done < n_queued:
        crew = search.queue[n_done]
        n_done += 1
        own_links = range(links.crew_starts[crew], links.crew_starts[crew + 1])
        for link in own_links:
            if flow.spare[links.callers[link]] > 0:
                search.caller_reached_by[links.callers[link]] = link
                return int(links.callers[link])
        for link in own_links:
            caller = links.callers[link]
            if search.caller_marks[caller] == mark:
                continue
            search.caller_marks[caller] = mark
            search.caller_reached_by[caller] = link
            for other_link in links.by_caller[links.caller_starts[caller] : links.caller_starts[caller + 1]]:
                other = links.crews[other_link]
                if flow.loads[other_link] > 0 and search.crew_marks[other] != mark and not flow.full[other]:
                    search.crew_marks[other] = mark
                    search.crew_reached_by[other] = other_link
                    search.queue[n_queued] = other
                    n_queued += 1
    for crew in search.queue[:n_queued]:
        flow.full[crew] = True
    return -1


@compiled_lean
def _hand_on(links: Links, flow: _Flow, search: _Search, first_crew: int, caller: int) -> None:
    """Back along the way that the search came, each caller takes an arm from the one before."""
    flow.spare[caller] -= 1
    link = search.caller_reached_by[caller]
    flow.loads[link] += 1
    while links.crews[link] != first_crew:
        given_up = search.crew_reached_by[links.crews[link]]
        flow.loads[given_up] -= 1
        link = search.caller_reached_by[links.callers[given_up]]
        flow.loads[link] += 1


@compiled
def _admit(links: Links, flow: _Flow, crews: Ints, most: int) -> Mask:
    n_crews, n_callers = len(flow.full), len(flow.spare)
    search = _Search(
        queue=np.zeros(n_crews, np.int64),
        crew_marks=np.full(n_crews, -1),
        caller_marks=np.full(n_callers, -1),
        crew_reached_by=np.zeros(n_crews, np.int64),
        caller_reached_by=np.zeros(n_callers, np.int64),
    )
    admitted = np.zeros(len(crews), np.bool_)
    for i, crew in enumerate(crews):
        if most <= 0:
            break
        caller = -1 if flow.full[crew] else _caller_with_a_place(links, flow, search, crew, i)
        if caller >= 0:
            _hand_on(links, flow, search, crew, caller)
            admitted[i] = True
            most -= 1
    return admitted


class Room:
    """What is left of one step's capacities."""

    def __init__(self, team: Team, capacities: Ints) -> None:
        self.team = team
        loads = np.zeros(len(team.links.crews), np.int64)
        self._flow = _Flow(loads=loads, spare=capacities.copy(), full=np.zeros(len(team.members), np.bool_))

    def admit(self, crews: Ints, most: int | None = None) -> Mask:
        """Gives a place to an arm of each of these crews in turn, up to `most` in all. Tells which got one."""
        return _admit(self.team.links, self._flow, crews, len(crews) if most is None else most)

    @property
    def full(self) -> Mask:
        """The crews that have been found to have no room. Their callers serve nobody else on the list."""
        return self._flow.full
