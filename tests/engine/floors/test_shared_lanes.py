"""Kinds whose places are a sequence over the coming steps."""

import math
from fractions import Fraction
from itertools import combinations

import numpy as np

from fairrmab.engine.floors.deadlines import Jobs, needed_now
from fairrmab.engine.floors.kinds import Kind, on_fewer_lanes, places_of
from fairrmab.engine.floors.ties import Lottery


def kinds_with(counts):
    """From the number of arms with each period."""
    members = np.split(np.arange(sum(counts.values())), np.cumsum(list(counts.values()))[:-1])
    return [Kind(arms, period, 1, -(-len(arms) // period)) for arms, period in zip(members, counts, strict=True)]


def fewest_lanes(counts):
    """By trying every chain."""
    lanes = sum(-(-count // period) for period, count in counts.items())
    for size in range(1, 5):
        for chain in combinations(range(1, max(counts) + 1), size):
            if chain[0] <= min(counts) and not any(b % a for a, b in combinations(chain, 2)):
                places = sum(Fraction(n, max(q for q in chain if q <= period)) for period, n in counts.items())
                lanes = min(lanes, math.ceil(places))
    return lanes


def test_periods_are_rounded_down_to_the_chain_with_the_fewest_lanes(rng):
    for _ in range(40):
        periods = np.sort(rng.choice(np.arange(1, 14), 4, replace=False)).tolist()
        counts = {period: int(rng.integers(1, 15)) for period in periods}
        assert sum(kind.lanes for kind in on_fewer_lanes(kinds_with(counts))) == fewest_lanes(counts), counts


def test_a_kind_leaves_the_places_that_it_needs_least():
    kinds = on_fewer_lanes(kinds_with({2: 1, 8: 4}))
    for deadline, left in ((1, [0, 1]), (2, [1, 0])):
        places = list(places_of(kinds, [np.array([deadline]), np.full(4, 8)]))
        assert [part.tolist() for part in places] == [[1], left]


def test_the_guard_serves_ahead_of_a_step_that_is_known_to_have_no_places():
    def needed(places):
        jobs = Jobs(np.arange(4), np.array([2, 2, 3, 3]), np.zeros(4), np.ones(4))
        return needed_now(jobs, np.ones(4, bool), 4, np.array(places), 0.0, np.arange(4.0), Lottery(0, 0))[0].tolist()

    assert needed([2.0]) == []
    assert sorted(needed([2.0, 0.0, 2.0])) == [0, 1]
