"""How many arms of each crew must be served now, because its callers will be away or too busy when they fall due?

A call that is due in some step can be made in that step or an earlier one, by any caller of its crew who has a place
then. That is a maximum flow. The later steps take all that they can, and this step takes what they leave.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_flow

from fairrmab.engine.arrays import AnyArray, Floats, Ints
from fairrmab.engine.floors.team.crews import Team

STEPS_AHEAD = 100  # at most. Leave that lies further off is planned for when it comes nearer.
_SOURCE, _SINK = 0, 1
_PLENTY = 10**9
_SUM_ERROR = 1e-9  # calls


class _Edges(NamedTuple):
    """The three are broadcast against each other."""

    tails: AnyArray | int
    heads: AnyArray | int
    capacities: AnyArray | int


def _graph(n_nodes: int, *parts: _Edges) -> csr_array:
    columns = zip(*(np.broadcast_arrays(*part) for part in parts), strict=True)
    tails, heads, capacities = (np.concatenate([part.ravel() for part in column]) for column in columns)
    return csr_array((capacities.astype(np.int32), (tails, heads)), shape=(n_nodes, n_nodes))


def needed_by_crew(team: Team, wanted: Floats, capacities: Ints, budget: int) -> Ints:
    """`wanted` are the calls that fall due [step, crew], and `capacities` those of as many steps or more."""
    n_steps, n_crews = wanted.shape
    n_callers = len(team.callers)
    whole_calls = np.diff(np.ceil(wanted.cumsum(axis=0) - _SUM_ERROR), axis=0, prepend=0)
    nodes = 2 + np.arange(n_steps * (1 + n_crews + n_callers)).reshape(n_steps, -1)
    steps, crews, callers = np.split(nodes, [1, 1 + n_crews], axis=1)
    n_nodes = 2 + nodes.size
    later = _graph(
        n_nodes,
        _Edges(_SOURCE, crews, whole_calls),
        _Edges(crews[1:], crews[:-1], _PLENTY),
        _Edges(crews[:, team.links.crews], callers[:, team.links.callers], _PLENTY),
        _Edges(callers, steps, capacities[:n_steps]),
        _Edges(steps[1:], _SINK, budget),
    )
    first_flow = maximum_flow(later, _SOURCE, _SINK)
    if first_flow.flow_value == whole_calls.sum():
        return np.zeros(n_crews, np.int64)
    left = later - first_flow.flow + _graph(n_nodes, _Edges(steps[0], _SINK, budget))
    flow = maximum_flow(left, _SOURCE, _SINK).flow
    return np.asarray(flow[crews[0]][:, callers[0]].sum(axis=1), np.int64)


def starts_before_leave(team: Team, capacities: Ints, arms: Ints, starts: Ints, deadlines: Ints) -> Ints:
    """These arms' starts, with each margin counted in the steps in which its crew has anyone at work."""
    at_work = (capacities @ team.members.T) > 0
    earlier = starts.copy()
    crews = np.where(deadlines <= len(capacities), team.crews[arms], -1)
    for crew in np.flatnonzero(~at_work.all(axis=0)):
        own = np.flatnonzero(crews == crew)
        working_steps = np.append(1, np.flatnonzero(at_work[:, crew]) + 1)
        last_chances = np.searchsorted(working_steps, deadlines[own], side="right") - 1
        margins = (deadlines[own] - starts[own]).clip(min=0)
        earlier[own] = np.minimum(starts[own], working_steps[(last_chances - margins).clip(min=0)])
    return earlier
