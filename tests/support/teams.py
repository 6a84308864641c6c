"""Random teams, and exact answers about them that share no code with the service."""

from functools import cache
from itertools import product

import numpy as np
from scipy.optimize import linear_sum_assignment

from fairrmab.engine.floors.team.ahead import STEPS_AHEAD
from fairrmab.engine.floors.team.crews import Caller, ValueNames
from fairrmab.engine.learner import Learner
from fairrmab.engine.policies import POLICIES
from fairrmab.engine.record.row import Observation, Outlook
from fairrmab.engine.rules import Rules
from fairrmab.engine.setup import Enrolment

LANGUAGES = ["hi", "mr", "ta", "bn"]
KINDS = ["mother", "child"]


def some_of(rng, values):
    return [str(value) for value in rng.choice(values, rng.integers(1, len(values) + 1), replace=False)]


def random_callers(rng, count, most_capacity):
    callers = []
    for number in range(count):
        serves = {field: some_of(rng, values) for field, values in (("language", LANGUAGES), ("class", KINDS))}
        serves = {field: values for field, values in serves.items() if rng.random() < 0.6}
        callers.append({"id": f"c{number}", "capacity": int(rng.integers(most_capacity + 1)), "serves": serves})
    return callers


def with_a_language(rng, arm):
    return arm | {"class": str(rng.choice(KINDS)), "features": {"language": str(rng.choice(LANGUAGES))}}


def may_ring(caller, arm):
    facts = arm | arm.get("features", {})
    return all(facts.get(field) in values for field, values in caller.get("serves", {}).items())


def best_matching(worth, capacities):
    """The most that arms and callers can be worth in pairs. `worth` is [arm, caller], and 0 where they do not match."""
    by_place = np.repeat(worth, capacities, axis=1)
    return by_place[linear_sum_assignment(by_place, maximize=True)].sum()


def team_learner(kinds, serves, capacities, policy=None, **rules):
    """Each arm is of one kind, and `serves` is [kind, caller]."""
    names = [str(kind) for kind in range(len(serves))]
    callers = tuple(
        Caller(f"c{place}", place + 1, int(capacity), {"class": np.array(names)[serves[:, place]].tolist()}, away=())
        for place, capacity in enumerate(capacities)
    )
    budget = rules.pop("budget", int(sum(capacities)))
    learner = Learner.of(Rules(1, callers=callers, **rules), budget, policy or POLICIES["fair-plus"]())
    learner.enrol(Enrolment(np.arange(len(kinds)), {"class": np.array(kinds)}))
    learner.record.setup = learner.record.setup.naming(ValueNames(labels={"class": names}))
    return learner


class LeaveCase:
    """A few people with one `max_gap`, whose callers take leave that is known from the start."""

    STEPS = 16

    def __init__(self, rng):
        n_kinds, n_callers = rng.integers(1, 4), rng.integers(2, 4)
        self.gap = int(rng.integers(3, 6))
        self.kinds = np.sort(rng.integers(n_kinds, size=rng.integers(5, 11)))
        self.serves = rng.random((n_kinds, n_callers)) < 0.6
        self.usual = rng.integers(1, 3, n_callers)
        self.capacities = np.tile(self.usual, (self.STEPS + STEPS_AHEAD, 1))
        for _ in range(rng.integers(1, 4)):
            first = rng.integers(2, self.STEPS - 2)
            self.capacities[first : first + rng.integers(1, 4), rng.integers(n_callers)] = 0

    def learner(self):
        """None unless its promises are admitted."""
        learner = team_learner(self.kinds, self.serves, self.usual, max_gap=self.gap)
        setup = learner.record.setup
        return learner if setup.layout.fits(setup.budget) and not setup.without_a_caller.any() else None

    def is_anyone_late(self, learner):
        waits = np.zeros(len(self.kinds), int)
        for step in range(self.STEPS):
            outlook = Outlook(capacities=self.capacities[step : step + STEPS_AHEAD])
            listed = learner.decide(Observation(np.zeros(len(waits), np.int8), outlook=outlook)).activate
            waits += 1
            waits[listed] = 0
            if waits.max() >= self.gap:
                return True
        return False

    def can_be_kept(self):
        """By trying every list. Of one kind, those who have waited longest always go first."""

        @cache
        def lists_for(capacities):
            """Those that no longer one holds."""
            fitting = {
                counts
                for counts in product(
                    *(range(size + 1) for size in np.bincount(self.kinds, minlength=len(self.serves)))
                )
                if best_matching(np.repeat(self.serves, counts, axis=0).astype(int), capacities) == sum(counts)
            }
            longest = max(map(sum, fitting))
            return [counts for counts in fitting if sum(counts) == longest]

        states = {tuple((0,) * int((self.kinds == kind).sum()) for kind in range(len(self.serves)))}
        for capacities in self.capacities[: self.STEPS].tolist():
            states = {
                tuple(
                    (*(wait + 1 for wait in waits[count:]), *(0,) * count)
                    for waits, count in zip(state, counts, strict=True)
                )
                for state in states
                for counts in lists_for(tuple(capacities))
            }
            states = {state for state in states if all(wait < self.gap for waits in state for wait in waits)}
        return bool(states)


def leave_shortfalls(n_cases):
    """Of so many cases in which some schedule has nobody late, the seeds of those in which ours has someone."""
    short = []
    seed = 0
    while n_cases:
        seed += 1
        case = LeaveCase(np.random.default_rng(seed))
        learner = case.learner()
        if learner is not None and case.can_be_kept():
            n_cases -= 1
            if case.is_anyone_late(learner):
                short.append(seed)
    return short
