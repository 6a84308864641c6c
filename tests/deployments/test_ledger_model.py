"""Whatever happens, in whatever order, `/metrics` equals a plain ledger kept here in exact fractions."""

import math
import tempfile
from contextlib import ExitStack
from dataclasses import dataclass, field
from fractions import Fraction

import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule

from fairrmab.contract.requests import Feedback
from fairrmab.deployments.cache.registry import Registry
from fairrmab.deployments.commands.calls import OUTCOME_OF
from fairrmab.deployments.commands.enrol import upsert_arms
from fairrmab.deployments.commands.feedback import credit_feedback
from fairrmab.deployments.commands.feedback_file import FeedbackOptions, credit_file
from fairrmab.deployments.commands.retire import retire_arm
from fairrmab.deployments.commands.ticking import Tick, tick_off
from fairrmab.deployments.paging import Page
from fairrmab.deployments.reports import compliance
from fairrmab.engine.policies import POLICIES
from fairrmab.errors import Conflict, Invalid
from fairrmab.files.upload import Upload
from tests.support.deployments import change, create, decide, open_registry
from tests.support.depth import cases

pytestmark = pytest.mark.slow

NAMES = st.sampled_from("abcdef")
SOME = st.sets(NAMES)
FLOORS = st.sampled_from([Fraction(n, d) for n, d in ((0, 1), (1, 10), (1, 3), (1, 2), (9, 10), (1, 1))])
REWARDS = st.sampled_from([0, 0.25, 1])
MODEL = {"transitions": [[[0.5, 0.5], [0.1, 0.9]]] * 2, "rewards": [[0, 0.2], [0.5, 1]]}


@dataclass
class Account:
    floor: Fraction
    enrolled: bool = True
    entitled: Fraction = Fraction(0)
    offered: int = 0
    allowed: Fraction = Fraction(0)


@dataclass
class Step:
    request: dict
    answer: dict
    enrolled: set
    rewards: dict = field(default_factory=dict)
    outcomes: dict = field(default_factory=dict)

    @property
    def done(self):
        return {name for name in self.enrolled if self.outcomes.get(name, name in self.answer["activate"])}

    def hear(self, name, reached):
        if reached:
            self.outcomes[name] = True
        elif name in self.answer["activate"]:
            self.outcomes.setdefault(name, False)


class Programme(RuleBasedStateMachine):
    @initialize(policy=st.sampled_from(list(POLICIES)), grace=st.integers(0, 3), floors=st.lists(FLOORS, max_size=2))
    def begin(self, policy, grace, floors):
        self.resources = ExitStack()
        folder = self.resources.enter_context(tempfile.TemporaryDirectory())
        self.registry = self.resources.enter_context(open_registry(f"sqlite:///{folder}/test.db"))
        self.accounts, self.steps, self.budget, self.grace = {}, [], 2, grace
        self.model = MODEL if policy == "fair-index" else {}
        create(self.registry, policy=policy, states=2, arms=[], grace=grace, episode_length=3, passive_rewards=True)
        for name, floor in zip("abc", [*floors, Fraction(0)], strict=False):
            self.join_or_update(name, floor)

    def teardown(self):
        getattr(self, "resources", ExitStack()).close()

    def enrolled(self):
        return {name for name, account in self.accounts.items() if account.enrolled}

    def floors(self, without=None):
        return sum(self.accounts[name].floor for name in self.enrolled() - {without})

    @rule(name=NAMES, floor=FLOORS)
    def join_or_update(self, name, floor):
        spec = {"id": name, "min_share": float(floor), "retired": False, **self.model}
        update = (self.registry, "clinic", [spec], False)
        if self.floors(without=name) + floor > self.budget:
            with pytest.raises(Invalid, match="floors"):
                upsert_arms(*update)
            return
        upsert_arms(*update)
        account = self.accounts.setdefault(name, Account(floor))
        account.floor, account.enrolled = floor, True
        account.allowed = max(account.allowed, floor * self.grace)

    @rule(name=NAMES)
    def leave(self, name):
        if name in self.accounts:
            retire_arm(self.registry, "clinic", name)
            self.accounts[name].enrolled = False

    @rule(budget=st.integers(1, 4))
    def change_budget(self, budget):
        if self.floors() > budget:
            with pytest.raises(Invalid, match="floors"):
                change(self.registry, "clinic", budget=budget)
        else:
            self.budget = change(self.registry, "clinic", budget=budget)["budget"]

    @rule(times=st.integers(1, 4))
    def decide_plainly(self, times):
        for _ in range(times):
            self.decide_untidily({}, set(), None, {}, None)

    @rule(
        states=st.dictionaries(NAMES, st.integers(0, 1)),
        absent=SOME,
        done=st.none() | SOME,
        rewards=st.dictionaries(NAMES, REWARDS),
        budget=st.none() | st.integers(0, 3),
    )
    def decide_untidily(self, states, absent, done, rewards, budget):
        enrolled = self.enrolled()
        request = {"step": len(self.steps), "budget": budget, "unavailable": sorted(absent & enrolled)}
        request["states"] = {name: state for name, state in states.items() if name in enrolled}
        if self.steps:
            last = self.steps[-1]
            request["rewards"] = {n: last.rewards.setdefault(n, r) for n, r in rewards.items() if n in last.enrolled}
            if done is not None:
                request["activated"] = sorted(done & last.enrolled)
                last.outcomes = dict.fromkeys(last.answer["activate"], False) | dict.fromkeys(
                    done & last.enrolled, True
                )
        for name, account in self.accounts.items():
            owed = account.entitled - sum(name in step.done for step in self.steps)
            account.allowed = max(account.floor * self.grace * account.enrolled, min(account.allowed, owed))
        answer, available = decide(self.registry, **request), enrolled - absent
        assert set(answer["forced"]) <= set(answer["activate"]) <= available
        assert len(set(answer["activate"])) == min(self.budget if budget is None else budget, len(available))
        self.steps.append(Step(request, answer, enrolled))
        for name in available:
            self.accounts[name].entitled += self.accounts[name].floor
            self.accounts[name].offered += 1

    @precondition(lambda self: self.steps)
    @rule(back=st.integers(0, 5), name=NAMES, reward=REWARDS)
    def report_late(self, back, name, reward):
        step = self.steps[-1 - back % len(self.steps)]
        feedback = (self.registry, "clinic", Feedback(step=step.answer["step"], rewards={name: reward}))
        if name in step.enrolled and step.rewards.setdefault(name, reward) == reward:
            credit_feedback(*feedback)
        else:
            with pytest.raises(Conflict if name in step.enrolled else Invalid):
                credit_feedback(*feedback)

    @precondition(lambda self: self.steps)
    @rule(files=st.lists(st.lists(st.tuples(NAMES, st.booleans()), max_size=4), max_size=3), order=st.randoms())
    def send_callers_files(self, files, order):
        step = self.steps[-1]
        files = [[(name, reached) for name, reached in tries if name in step.enrolled] for tries in files]
        for tries in files:
            for name, reached in tries:
                step.hear(name, reached)
        for tries in filter(None, order.sample(files, len(files))):
            rows = [f"{name},{int(reached)}" for name, reached in tries]
            upload = Upload("\n".join(["id,reached", *rows]).encode())
            credit_file(self.registry, "clinic", upload, FeedbackOptions(step.answer["step"]))

    @precondition(lambda self: self.steps and self.steps[-1].answer["activate"])
    @rule(place=st.integers(0, 3), chosen=st.none() | st.booleans())
    def tick(self, place, chosen):
        step = self.steps[-1]
        name = step.answer["activate"][place % len(step.answer["activate"])]
        arm = list(self.accounts).index(name)
        shown = step.outcomes.pop(name, None)
        tick_off(
            self.registry, "clinic", step.answer["step"], [Tick(arm, "reached", OUTCOME_OF[shown], OUTCOME_OF[chosen])]
        )
        if chosen is not None:
            step.outcomes[name] = chosen

    @precondition(lambda self: self.steps)
    @rule(back=st.integers(0, 20))
    def retry(self, back):
        step = self.steps[-1 - back % len(self.steps)]
        assert decide(self.registry, **step.request) == step.answer

    @rule()
    def restart(self):
        self.registry = Registry(self.registry.database, 2**30)

    def expected(self, name):
        account, done = self.accounts[name], sum(name in step.done for step in self.steps)
        within = done >= math.floor(account.entitled - account.allowed)
        return {
            "activations": done,
            "advised": sum(name in step.answer["activate"] for step in self.steps),
            "assumed": sum(name in step.done and name not in step.outcomes for step in self.steps),
            "entitled": float(account.entitled),
            "share": done / max(1, account.offered),
            "shortfall": float(max(0, account.entitled - done)),
            "status": "met" if done >= math.floor(account.entitled) else "within_grace" if within else "violated",
        }

    @invariant()
    def metrics_equal_the_ledger(self):
        metrics = compliance.of_deployment(self.registry, "clinic", Page())
        expected = {name: self.expected(name) for name in self.accounts}
        assert sorted(arm["id"] for arm in metrics["arms"]) == sorted(expected)
        for arm in metrics["arms"]:
            assert {field: arm[field] for field in expected[arm["id"]]} == pytest.approx(expected[arm["id"]])
        assert metrics["steps"] == len(self.steps)
        assert metrics["total_reward"] == sum(sum(step.rewards.values()) for step in self.steps)
        assert metrics["compliant"] == all(arm["status"] != "violated" for arm in expected.values())
        assert metrics["worst_shortfall"] == pytest.approx(max(arm["shortfall"] for arm in expected.values()))
        assert metrics.items() >= compliance.of_all(self.registry, Page())["deployments"][0].items()


TestProgramme = Programme.TestCase
TestProgramme.settings = settings(max_examples=cases(15), stateful_step_count=40)
