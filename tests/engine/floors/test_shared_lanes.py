"""Cadences whose places are a sequence over the coming steps."""

import math
from fractions import Fraction
from itertools import combinations

import numpy as np

from fairrmab.engine.floors.cadences import Cadence, lanes_of, on_fewer_lanes, places_of
from fairrmab.engine.floors.deadlines import Jobs, needed_now
from fairrmab.engine.floors.ties import Lottery


def cadences_with(counts):
    """From the number of arms with each period."""
    members = np.split(np.arange(sum(counts.values())), np.cumsum(list(counts.values()))[:-1])
    return [
        Cadence(arms=arms, period=period, pause=1, lanes=math.ceil(len(arms) / period))
        for arms, period in zip(members, counts, strict=True)
    ]


def fewest_lanes(counts):
    """By trying every chain."""
    lanes = sum(math.ceil(count / period) for period, count in counts.items())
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
        assert lanes_of(on_fewer_lanes(cadences_with(counts))) == fewest_lanes(counts), counts


def test_a_cadence_leaves_the_places_that_it_needs_least():
    cadences = on_fewer_lanes(cadences_with({2: 1, 8: 4}))
    for deadline, left in ((1, [0, 1]), (2, [1, 0])):
        places = list(places_of(cadences, [np.array([deadline]), np.full(4, 8)]))
        assert [part.tolist() for part in places] == [[1], left]


def test_the_guard_serves_ahead_of_a_step_that_is_known_to_have_no_places():
    def needed(places):
        jobs = Jobs(arms=np.arange(4), deadlines=np.array([2, 2, 3, 3]), rates=np.zeros(4), head_starts=np.ones(4))
        arms, _ = needed_now(jobs, np.ones(4, bool), 4, np.array(places), 0.0, np.arange(4.0), Lottery(0, 0))
        return arms.tolist()

    assert needed([2.0]) == []
    assert sorted(needed([2.0, 0.0, 2.0])) == [0, 1]
