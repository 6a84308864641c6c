"""Who rings whom on a list that is made?

As many arms as can keep their last caller. The others go so that each caller is about equally busy for their capacity.
That is a flow of least cost, whose linear program has whole numbers at its corners.
"""

from typing import Any, cast

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import csr_array

from fairrmab.engine.arrays import Ints
from fairrmab.engine.floors.team.crews import Team

_LOAD_COSTS = (0, 1, 2)  # of a call within a caller's even share, of the one that rounds it up, and of any beyond
_WORTH_OF_KEEPING = 3  # more than any move of a call can save


def _loads(team: Team, links: Ints, counts: Ints, could_keep: Ints, capacities: Ints) -> Ints:
    """How many arms go by each of these links. `counts` are by crew, and `could_keep` by link."""
    n_links, n_crews, n_callers = len(links), len(counts), len(capacities)
    crews, callers = team.links.crews[links], team.links.callers[links]
    of_use = np.bincount(callers, minlength=n_callers) > 0
    even_shares = capacities * counts.sum() / capacities[of_use].sum()
    load_ends = np.minimum([np.floor(even_shares), np.ceil(even_shares), capacities], capacities)
    # The unknowns: by link the arms that keep their caller, by link the others, and each part of each caller's load.
    most = np.concatenate([could_keep, counts[crews], np.diff(load_ends, axis=0, prepend=0).ravel()])
    costs = np.concatenate([np.repeat([-_WORTH_OF_KEEPING, 0], n_links), np.repeat(_LOAD_COSTS, n_callers)])
    link_columns = np.arange(2 * n_links)
    load_callers = np.tile(np.arange(n_callers), len(_LOAD_COSTS))
    rows = np.concatenate([np.tile(crews, 2), n_crews + np.tile(callers, 2), n_crews + load_callers])
    columns = np.concatenate([link_columns, np.arange(len(most))])
    signs = np.repeat([1.0, -1.0], [2 * len(link_columns), len(load_callers)])
    solution = linprog(
        costs,
        A_eq=cast(Any, csr_array((signs, (rows, columns)), shape=(n_crews + n_callers, len(most)))),
        b_eq=np.append(counts, np.zeros(n_callers)),
        bounds=[(0, bound) for bound in most.tolist()],
        method="highs-ds",
    )
    assert solution.x is not None, "the list was made within these capacities"
    return np.asarray(solution.x[link_columns].reshape(2, n_links).sum(axis=0).round(), np.int64)


def places_among_equals(values: Ints) -> Ints:
    """For each value, how many before it are the same."""
    order = np.argsort(values, kind="stable")
    places = np.empty(len(values), np.int64)
    places[order] = np.arange(len(values)) - np.searchsorted(values[order], values[order])
    return places


def dealt(team: Team, arms: Ints, capacities: Ints, last_callers: Ints) -> Ints:
    """The number of each of these arms' callers. The arms come in calling order, and must have room."""
    if not len(arms):
        return arms
    crews = team.crews[arms]
    counts = np.bincount(crews, minlength=len(team.members))
    links = np.flatnonzero((counts[team.links.crews] > 0) & (capacities[team.links.callers] > 0))
    link_crews, link_numbers = team.links.crews[links], team.numbers[team.links.callers[links]]
    link_of = {pair: link for link, pair in enumerate(zip(link_crews.tolist(), link_numbers.tolist(), strict=True))}
    no_link = len(links)
    last_pairs = zip(crews.tolist(), last_callers[arms].tolist(), strict=True)
    own_links = np.array([link_of.get(pair, no_link) for pair in last_pairs])
    could_keep = np.bincount(own_links, minlength=no_link + 1)[:no_link]
    loads = _loads(team, links, counts, could_keep, capacities)

    keeps = places_among_equals(own_links) < np.append(loads, 0)[own_links]
    open_loads = loads - np.minimum(loads, could_keep)
    open_places = np.repeat(np.arange(no_link), open_loads)
    # A crew's callers take turns, so that its most needed arms are not all on one list.
    turns = (places_among_equals(open_places) + 0.5) / open_loads[open_places]
    others = np.flatnonzero(~keeps)
    by_crew = others[np.argsort(crews[others], kind="stable")]
    own_links[by_crew] = open_places[np.lexsort((turns, link_crews[open_places]))]
    return np.asarray(link_numbers[own_links])
