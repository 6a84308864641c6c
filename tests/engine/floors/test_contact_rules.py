"""Every rule at every step, whatever the scores and whichever advice fails."""

import re
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from fairrmab.contract.requests import DeploymentSpec
from fairrmab.deployments.commands.create import founded
from fairrmab.deployments.commands.enrol import enrolment, listing_of
from fairrmab.engine.floors import ledger
from fairrmab.engine.floors.allocation import FOR_RETRY, StepOptions
from fairrmab.engine.floors.selection import Care
from fairrmab.engine.policies.base import Policy, guarded
from fairrmab.engine.record.row import Observation
from fairrmab.errors import Invalid
from tests.support import rosters
from tests.support.checker import PROMISES, Arm, Checker
from tests.support.depth import cases
from tests.support.learners import learner_of

# Each roster is checked in exact fractions for up to 70 steps, so 120 of each sort would add minutes to every run.
# `make test-long` tries 240.
CASES = cases(24)
NO_OPTIONS = StepOptions()
MOST_ARMS = 400


class Hostile(Policy):
    """Scores that are noise, that never change, or that favour whoever was served last or is most ahead.

    Half have the guard alone, whose faults the margin would hide.
    """

    def __init__(self, rng):
        self.rng = rng
        self.favours = rosters.pick(rng, "anyone", "the last arms", "the latest served", "the most ahead")
        self.care = Care.IN_TIME if rng.random() < 0.5 else Care.ON_ADVICE

    def rank(self, record, plan, index):
        scores = {
            "anyone": self.rng.random(record.setup.n_arms),
            "the last arms": np.arange(record.setup.n_arms, dtype=float),
            "the latest served": -1.0 * record.ledger[:, ledger.WAITING],
            "the most ahead": -ledger.lags(record.ledger, ledger.CREDIT),
        }
        score = scores[self.favours]
        useful = self.rng.random(len(score)) < 0.3 if record.setup.rules.spend == "useful" else None
        return guarded(score)._replace(useful=useful, care=self.care)


class Programme:
    """A deployment with hostile scores and unreliable arms, beside a checker that has the same roster."""

    def __init__(self, checker, rng):
        self.checker = checker
        self.rng = rng
        self.done = None
        extras = {"id": "a", "retries": int(rng.integers(4)), "spend": "useful" if rng.random() < 0.2 else "all"}
        self.deployment = founded(DeploymentSpec(**rosters.deployment_of(checker), **extras, seed=0))[0]
        self.policy = Hostile(rng)
        self.deployment.learner.policy = self.policy
        self.reach = rng.choice(rosters.pick(rng, [1.0], [1.0], [0.0], [0.5], [0.0, 0.9]), MOST_ARMS)

    def step(self, absent=0.0, unadvised=0.0, budget=None, options=NO_OPTIONS):
        """Returns its faults. `absent` and `unadvised` are each arm's chances to be away, and activated anyway."""
        rng = self.rng
        names = np.array(list(self.checker.arms))
        away = np.flatnonzero(rng.random(len(names)) < absent)
        states = self.deployment.setup.unseen + self.deployment.setup.enrolled
        observation = Observation(states, None, self.done, unavailable=away, budget=budget, options=options)
        self.decision = self.deployment.learner.decide(observation)
        advice = self.decision.activate
        assert set(self.decision.forced) <= set(advice)
        answered = advice[rng.random(len(advice)) < self.reach[advice]]
        if options.reserves:
            for name in names[self.decision.reserves]:
                assert self.checker.arms[name].may_be_advised(self.checker.step)
            answered = np.concatenate([answered, self.decision.reserves[: len(advice) - len(answered)]])
        self.done = np.union1d(answered, np.flatnonzero(rng.random(len(names)) < unadvised))
        return self.checker.play(list(names[advice]), set(names[self.done]), set(names[away]), budget)

    def join(self, arm):
        name = f"arm {len(self.checker.arms)}"
        try:
            enrolment(self.deployment, listing_of([arm.spec(name)]))[0].apply(self.deployment)
        except Invalid:
            return False
        self.checker.arms[name] = arm
        return True

    def leave(self, share):
        """Returns newcomers like those who left."""
        enrolled = self.deployment.setup.enrolled
        return self.retire(np.flatnonzero(enrolled & (self.rng.random(len(enrolled)) < share)))

    def retire(self, leavers):
        arms = list(self.checker.arms.values())
        self.deployment.learner.retire(leavers)
        for n in leavers:
            arms[n].retired = True
        return [arms[n].newcomer_like_it() for n in leavers]


def at_its_least_budget(checker, rng):
    """Takes the values that the refusals name, each of which must then fit."""
    for _ in range(12):
        try:
            return Programme(checker, rng)
        except Invalid as error:
            for_budget = re.search(r"budget to at least (\d+)", str(error))
            for_group = re.search(r"group '(\w)'.*?(min|max)_per_step to at \w+ (\d+)", str(error))
            if for_budget:
                assert int(for_budget[1]) > checker.budget
                checker.budget = int(for_budget[1])
            elif for_group:
                group, bound, value = for_group.groups()
                least, most = checker.groups[group]
                checker.groups[group] = (int(value), most) if bound == "min" else (least, int(value))
            else:
                raise
    raise AssertionError("the refusals lead nowhere")


def programme_of(make_roster, seed):
    rng = np.random.default_rng(seed)
    checker = make_roster(rng)
    if make_roster not in AT_THEIR_LEAST:
        return Programme(checker, rng)
    checker.budget = 100  # The groups are settled first, since they change what the budget must be.
    at_its_least_budget(checker, rng)
    checker.budget = 1
    return at_its_least_budget(checker, rng)


AT_THEIR_LEAST = [rosters.with_everything, rosters.with_any_periods]
CROWDED = [rosters.at_full_load, rosters.in_many_groups]
EVERY_ROSTER = pytest.mark.parametrize(
    "make_roster", [rosters.with_caps_and_groups, rosters.with_gaps, *CROWDED, rosters.in_a_chain, *AT_THEIR_LEAST]
)


@EVERY_ROSTER
@pytest.mark.slow
def test_no_rule_is_ever_broken_at_the_edge_of_admission(make_roster):
    for seed in range(CASES):
        programme = programme_of(make_roster, seed)
        for step in range(70):
            assert programme.step() == [], (seed, step)


@pytest.mark.slow
def test_on_shared_lanes_a_newcomer_with_the_longest_period_costs_nobody_a_promise():
    joined = 0
    for seed in range(CASES):
        programme = programme_of(rosters.in_a_chain, seed)
        longest = max(arm.period for arm in programme.checker.arms.values())
        for step in range(60):
            arms = list(programme.checker.arms.values())
            own = [n for n, arm in enumerate(arms) if arm.period == longest and not arm.retired]
            if step % 4 == 3:
                [newcomer] = programme.retire(programme.rng.choice(own, 1))
                assert programme.join(newcomer), (seed, step)
                joined += 1
            assert programme.step() == [], (seed, step)
    assert joined > CASES


@pytest.mark.slow
@pytest.mark.parametrize(
    ("make_roster", "newcomer"),
    [(rosters.with_gaps, rosters.arm_with_gaps), (rosters.with_floors_alone, rosters.arm_with_floor)],
)
def test_newcomers_are_promised_as_much_and_take_nothing_from_the_others(make_roster, newcomer):
    joined = 0
    for seed in range(CASES // 3):
        programme = programme_of(make_roster, seed)
        programme.checker.budget += 2
        programme.deployment.learner.change(programme.checker.budget, programme.deployment.setup.rules)
        for step in range(60):
            if step % 3 == 0 and programme.join(newcomer(programme.rng)):
                joined += 1
            assert programme.step() == [], (seed, step)
    assert joined > CASES


@pytest.mark.slow
@pytest.mark.parametrize("make_roster", [*CROWDED, rosters.with_gaps])
def test_no_promise_is_missed_when_arms_leave_and_others_take_their_places(make_roster):
    joined = 0
    for seed in range(CASES // 3):
        programme = programme_of(make_roster, seed)
        waiting = []
        for step in range(50):
            if step % 4 == 3 and len(programme.checker.arms) < 200:
                waiting += programme.leave(programme.rng.choice([0.03, 0.1, 0.6]))
            while waiting and programme.rng.random() < 0.8:
                assert programme.join(waiting.pop()), (seed, step)
                joined += 1
            assert programme.step() == [], (seed, step)
    assert joined > CASES


@pytest.mark.parametrize(
    "promise", [{"max_gap": 10}, {"min_share": Fraction(1, 10)}, {"min_share": Fraction(1, 10), "max_share": 0.5}]
)
def test_those_who_are_due_next_miss_nothing_when_all_others_leave(promise, rng):
    arms = {f"arm {n}": Arm(**promise) if n < 60 else Arm() for n in range(70)}
    programme = Programme(Checker(arms, budget=6), rng)
    programme.reach[:] = 1
    programme.policy.favours = "the last arms"
    for step in range(30):
        if step == 7:
            programme.retire(np.flatnonzero([arm.credit for arm in arms.values()]))
        assert programme.step() == [], step


@pytest.mark.slow
@pytest.mark.parametrize("make_roster", [rosters.with_floors_alone, rosters.with_gaps])
def test_no_place_goes_on_merit_while_failed_tries_keep_an_arm_waiting(make_roster):
    tried = 0
    for seed in range(cases(15)):
        programme = programme_of(make_roster, seed)
        programme.checker.budget += 3
        programme.deployment.learner.change(
            programme.checker.budget, replace(programme.deployment.setup.rules, grace=40)
        )
        programme.reach[::4] = 0
        programme.policy.care = Care.IN_TIME
        for step in range(70):
            arms = list(programme.checker.arms.values())
            owed = {n for n, arm in enumerate(arms) if arm.is_in_arrears() and arm.may_be_advised(step)}
            failed = [arm.credit > arm.activations for arm in arms]
            owed = owed if any(failed) else set()
            programme.step()
            picks = programme.decision.activate
            if owed - set(picks):
                assert len(picks) == programme.checker.budget, (seed, step)
                assert FOR_RETRY not in programme.decision.reasons, (seed, step)
                untroubled = {n for n in picks if n not in owed and not failed[n]}
                assert len(untroubled) <= programme.deployment.setup.layout.lanes, (seed, step)
            tried += len(owed & set(picks))
    assert tried > cases(60)


@pytest.mark.slow
@pytest.mark.parametrize("make_roster", [rosters.at_full_load, rosters.with_caps_and_groups])
def test_reserves_that_stand_in_for_failed_calls_cost_nobody_a_promise(make_roster):
    for seed in range(CASES // 3):
        programme = programme_of(make_roster, seed)
        for step in range(40):
            assert programme.step(options=StepOptions(reserves=3)) == [], (seed, step)


@pytest.mark.slow
@EVERY_ROSTER
def test_rests_caps_and_maximums_hold_through_absences_cuts_and_unadvised_activations(make_roster):
    for seed in range(CASES // 3):
        programme = programme_of(make_roster, seed)
        for step in range(50):
            budget = int(programme.rng.integers(programme.checker.budget + 3)) if step % 5 == 0 else None
            faults = programme.step(absent=0.2, unadvised=0.05, budget=budget)
            assert [fault for fault in faults if fault.rule not in PROMISES] == [], (seed, step)
        counted = programme.deployment.record.ledger
        assert list(counted[:, ledger.AVAILABLE_STEPS]) == [arm.steps for arm in programme.checker.arms.values()]


@pytest.mark.parametrize("make_roster", [rosters.with_caps_and_groups, rosters.with_gaps])
@pytest.mark.slow
def test_an_activation_that_was_not_advised_costs_no_floor(make_roster):
    for seed in range(CASES // 3):
        programme = programme_of(make_roster, seed)
        for step in range(50):
            faults = programme.step(unadvised=0.05)
            assert [fault for fault in faults if fault.rule not in ("max_gap", "min_per_step")] == [], (seed, step)


@pytest.mark.parametrize("promise", [{"max_gap": 2}, {"min_share": Fraction(1, 2)}])
def test_an_included_arm_takes_a_turn_that_the_rules_needed_and_not_a_spare_place(promise, rng):
    programme = Programme(Checker({f"arm {n}": Arm(**promise) if n < 4 else Arm() for n in range(6)}, budget=3), rng)
    programme.policy.favours = "the last arms"
    programme.policy.care = Care.ON_ADVICE  # A step in hand would leave no spare place.
    programme.step(options=StepOptions(include=np.array([0])))
    assert list(programme.decision.activate) == [0, 3, 5]


def advice_for_the_last_arm(retries, answers_from, floors=(0, 0, 0, 0.02), budget=1, steps=70):
    """The steps in which the arm that scores worst is advised. It is the only one that ever fails to answer."""
    learner = learner_of("fair-plus", floors, budget, grace=5, retries=retries)
    done = None
    learner.policy.rank = lambda *_: guarded(-np.arange(len(floors), dtype=float))
    for step in range(1, steps + 1):
        advice = learner.decide(Observation(np.zeros(len(floors), np.int8), None, done)).activate
        done = advice if step >= answers_from else advice[advice != len(floors) - 1]
        if len(floors) - 1 in advice:
            yield step


@pytest.mark.parametrize(
    ("retries", "answers_from", "steps"), [(0, 99, [55]), (1, 99, [55, 56]), (2, 99, [55, 56, 57]), (2, 56, [55, 56])]
)
def test_a_failed_try_is_repeated_until_it_succeeds_or_the_retries_are_spent(retries, answers_from, steps):
    assert list(advice_for_the_last_arm(retries, answers_from)) == steps


def test_a_retry_never_takes_the_place_of_a_first_try():
    assert len(list(advice_for_the_last_arm(2, 999, floors=(0.75, 0.25), steps=405))) <= 105


@pytest.mark.slow
@pytest.mark.parametrize("make_roster", [rosters.with_floors_alone, rosters.with_everything])
def test_every_rule_holds_on_both_sides_of_a_holdout(make_roster):
    for seed in range(CASES // 4):
        programme = programme_of(make_roster, seed)
        record = programme.deployment.record
        programme.deployment.learner.change(record.setup.budget, replace(record.setup.rules, holdout=0.4))
        for step in range(40):
            assert programme.step() == [], (seed, step)
