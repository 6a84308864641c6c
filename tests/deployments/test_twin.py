"""However a deployment was told its past, it ends as a twin that was told the final facts in time.

The twin is built afresh from a plain list of those facts, and is made to give the advice that was given.
"""

import itertools
from dataclasses import dataclass, field
from functools import partial
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, precondition, rule, run_state_machine_as_test

from fairrmab.contract.requests import Feedback
from fairrmab.deployments.cache import editing
from fairrmab.deployments.commands.enrol import upsert_arms
from fairrmab.deployments.commands.erase import erase_arm
from fairrmab.deployments.commands.feedback import credit_feedback
from fairrmab.deployments.commands.history import import_history, withdraw_import
from fairrmab.deployments.commands.retire import retire_arm
from fairrmab.deployments.commands.take_back import take_back_step
from fairrmab.deployments.paging import Page
from fairrmab.deployments.reports import compliance
from fairrmab.deployments.reports.explanations import explain_arm
from fairrmab.deployments.reports.exports import history_csv
from fairrmab.deployments.reports.impact import impact
from fairrmab.deployments.reports.periods import Period
from fairrmab.engine.learner import Learner
from fairrmab.errors import Refusal
from fairrmab.files.history import HistoryOptions
from fairrmab.files.upload import Upload
from tests.support.deployments import change, create, decide, open_registry
from tests.support.depth import cases

pytestmark = pytest.mark.slow

EXAMPLES = cases(6)
SEEDS, NUMBERS = st.integers(0, 2**32), itertools.count()
FOUNDERS = [f"p{n:02}" for n in range(14)]
PROGRAMMES = [
    {"holdout": 0.4},
    {"holdout": 0.4, "passive_rewards": True, "half_life": 6, "max_gap": 5, "first_gap": 2},
    {"holdout": 0.4, "state_rewards": [0, 1], "min_gap": 2},
    {"policy": "g-fair-ucrl"},
    {"policy": "fair-ucrl", "passive_rewards": True},
]


@dataclass
class Step:
    enrolled: list
    sent: dict
    unavailable: list
    advice: list
    told: list = field(default_factory=list)  # what was said of it since, and whether the next step's request said it

    def facts(self, only_active_earn):
        states, rewards, activated = dict(self.sent), {}, None
        for said, _ in self.told:
            states |= said.get("states", {})
            rewards |= said.get("rewards", {})
            activated = said.get("activated", activated)
        earners = {arm for arm, reward in rewards.items() if reward and only_active_earn}
        if not earners <= set(self.advice if activated is None else activated):
            activated = sorted(earners.union(self.advice if activated is None else activated))
        known = ({arm: value for arm, value in cells.items() if value is not None} for cells in (states, rewards))
        return *known, activated


def some(rng, names, chance):
    return [name for name in names if rng.random() < chance]


def history(first_week):
    rows = (
        f"{week},{arm},{(week * n) % 3 % 2},{(week + n) % 2}"
        for week in range(first_week, first_week + 4)
        for n, arm in enumerate(FOUNDERS[:4])
    )
    return Upload("\n".join(["step,arm,state,action", *rows]).encode()), HistoryOptions(series="before"), False


class Slips(RuleBasedStateMachine):
    def __init__(self, registries):
        super().__init__()
        self.replicas, self.name, self.past = itertools.cycle(registries), None, []
        self.arms, self.gone, self.erased, self.imports = list(FOUNDERS), set(), set(), {}

    def do(self, command, *arguments, **fields):
        return command(next(self.replicas), self.name, *arguments, **fields)

    def do_to_both(self, command, *arguments, **fields):
        self.past.append(lambda registry, name: command(registry, name, *arguments, **fields))
        return self.do(command, *arguments, **fields)

    def found(self, name):
        arms = [{"id": arm, "class": str(n % 2)} for n, arm in enumerate(FOUNDERS)]
        shape = {"states": 2, "budget": 5, "min_share": 0.1, "episode_length": 4, "grace": 2}
        create(next(self.replicas), id=name, arms=arms, **shape, **self.programme)
        return name

    @property
    def steps(self):
        return [entry for entry in self.past if isinstance(entry, Step)]

    def facts(self, step):
        return step.facts(not self.programme.get("passive_rewards"))

    def outcome(self, rng, step, may_differ):
        """Some of a step's cells. Unless they may differ from what is known, they only fill blanks."""
        (states, rewards, activated), named = self.facts(step), [a for a in step.enrolled if a not in self.erased]
        said = {"states": {arm: int(rng.integers(2)) for arm in some(rng, named, 0.3)}}
        done = step.advice if activated is None else activated
        if rng.random() < 0.6 and (may_differ or (activated is None and step is self.steps[-1])):
            paid = [arm for arm in named if rewards.get(arm) and not self.programme.get("passive_rewards")]
            said["activated"] = done = sorted({*some(rng, step.advice, 0.7), *some(rng, named, 0.1), *paid} & {*named})
        if "state_rewards" not in self.programme:
            earning = named if self.programme.get("passive_rewards") else [arm for arm in named if arm in done]
            said["rewards"] = {arm: round(rng.random(), 2) for arm in some(rng, earning, 0.7)}
        for kind, known in (("states", states), ("rewards", rewards)):
            for arm in some(rng, said.get(kind, {}), 0.2) if may_differ else ():
                said[kind][arm] = None
            for arm in () if may_differ else known:
                said.get(kind, {}).pop(arm, None)
        return said

    def note(self, step, said, with_the_next_step):
        """Nobody can list an erased arm, so an activation of it that had been reported stands."""
        if "activated" in said:
            _, rewards, activated = self.facts(step)
            reported = [arm for arm in step.advice if arm in rewards] if activated is None else activated
            said = said | {"activated": sorted({*said["activated"], *self.erased.intersection(reported)})}
        step.told.append((said, with_the_next_step))

    @initialize(programme=st.sampled_from(PROGRAMMES), seed=SEEDS)
    def begin(self, programme, seed):
        self.programme = programme
        self.name = self.found(f"slipped {next(NUMBERS)}")
        self.take_steps(seed, 3)

    @rule(seed=SEEDS, count=st.integers(1, 5))
    def take_steps(self, seed, count):
        rng, enrolled = np.random.default_rng(seed), [arm for arm in self.arms if arm not in self.gone]
        for _ in range(count):
            sent, away = {arm: int(rng.integers(2)) for arm in some(rng, enrolled, 0.7)}, some(rng, enrolled, 0.1)
            said = self.outcome(rng, self.steps[-1], may_differ=False) if self.steps else {}
            request = {"observed" if kind == "states" else kind: cells for kind, cells in said.items()}
            request |= {"include": sorted({*some(rng, enrolled, 0.1)} - {*away})[:2], "reserves": 2}
            answer = self.do(decide, step=len(self.steps), states=sent, unavailable=away, **request)
            if said:
                self.note(self.steps[-1], said, with_the_next_step=True)
            self.past.append(Step(enrolled, sent, away, answer["activate"]))

    @precondition(lambda self: self.steps)
    @rule(seed=SEEDS, back=st.integers(0, 2) | st.integers(0, 40), correct=st.booleans())
    def report(self, seed, back, correct):
        number = max(0, len(self.steps) - 1 - back)
        said = self.outcome(np.random.default_rng(seed), step := self.steps[number], may_differ=correct)
        self.do(credit_feedback, Feedback(step=number, correct=correct, **said))
        if correct and "activated" in said and "rewards" in said and not self.programme.get("passive_rewards"):
            done = {*said["activated"], *self.erased.intersection(self.facts(step)[1])}
            said["rewards"] = {arm: None for arm in step.enrolled if arm not in done} | said["rewards"]
        self.note(step, said, with_the_next_step=False)

    @precondition(lambda self: self.steps)
    @rule()
    def undo(self):
        self.do(take_back_step, len(self.steps) - 1)
        self.past = [entry for entry in self.past if entry is not self.steps[-1]]
        for step in self.steps[-1:]:
            step.told = [told for told in step.told if not told[1]]

    @rule(first_week=st.integers(0, 6))
    def import_a_file(self, first_week):
        number = self.do_to_both(import_history, *history(first_week))["import"]
        if self.imports.setdefault(number, self.past[-1]) is not self.past[-1]:
            self.past.pop()

    @precondition(lambda self: self.imports)
    @rule(which=st.integers(0, 9))
    def withdraw(self, which):
        self.do(withdraw_import, number := list(self.imports)[which % len(self.imports)])
        self.past.remove(self.imports.pop(number))

    @rule(budget=st.integers(5, 6))
    def take_in_a_newcomer(self, budget):
        self.do_to_both(change, budget=budget)
        self.arms.append(f"p{len(self.arms)}")
        self.do_to_both(upsert_arms, [{"id": self.arms[-1], "class": "1"}], False)

    @rule(arm=st.sampled_from(FOUNDERS[4:9]), erase=st.booleans())
    def let_go(self, arm, erase):
        if arm not in self.gone:
            self.do(erase_arm if erase else retire_arm, arm)
            self.past.append(partial(retire_arm, arm_id=arm))
            self.gone.add(arm)
            self.erased.update([arm] * erase)

    @rule(arm=st.sampled_from(FOUNDERS[:4]), leaver=st.sampled_from(FOUNDERS[9:11]))
    def mend_a_number_as_another_leaves(self, arm, leaver):
        self.do_to_both(upsert_arms, [{"id": arm, "reset_reach": True}, {"id": leaver, "retired": True}], False)
        self.gone.add(leaver)

    @rule()
    def restart(self):
        next(self.replicas).forget(self.name)

    def twin(self, registry):
        name, number, before = self.found(f"twin {next(NUMBERS)}"), 0, {}
        with registry.log_of(registry.standing(self.name)) as log:
            advice = [step.row.allocation for step in log.steps(range(len(self.steps)))]
        for entry in self.past:
            if not isinstance(entry, Step):
                entry(registry, name)
                continue
            states, rewards, activated = self.facts(entry)
            on_time = {arm: state for arm, state in states.items() if arm in entry.sent}
            with patch.object(Learner, "_select", return_value=advice[number]):
                decide(registry, name, states=on_time, unavailable=entry.unavailable, **before)
            late = {arm: state for arm, state in states.items() if arm not in on_time}
            number, before = number + 1, {"observed": late, "rewards": rewards, "activated": activated}
        if before:
            credit_feedback(registry, name, Feedback(step=number - 1, states=before.pop("observed"), **before))
        return name

    def all_it_says(self, registry, name):
        """Without the ids of erased arms, which are made up, and their classes, which are no longer shown."""
        ids = registry.standing(name).roster.ids
        arms = [explain_arm(registry, name, arm) | {"class": None} for arm in ids]
        for arm in arms:  # These tell what the decision was made on, right or wrong.
            del arm["last_decision"]["state"], arm["last_decision"]["explanation"]
        metrics = compliance.of_deployment(registry, name, Page())
        metrics["arms"] = [arm["id"] for arm in metrics["arms"]]
        try:
            effect = impact(registry, name)
        except Refusal:
            effect = None
        steps = registry.standing(name).summary.steps
        later = steps and compliance.of_deployment(registry, name, Page(), Period(str(steps // 2)))
        said = repr(
            [
                arms,
                metrics,
                effect,
                later and later | {"arms": [a | {"class": None} for a in later["arms"]]},
                "".join(history_csv(registry, registry.standing(name))),
            ]
        )
        for own, real in zip([name, *ids], ["", *self.arms], strict=True):
            said = said.replace(own, real)
        return said.split(", '")

    def teardown(self):
        if self.name:
            names = (self.name, self.twin(registry := next(self.replicas)))
            assert self.all_it_says(registry, names[0]) == self.all_it_says(registry, names[1])
            for step in range(3):
                states = {arm: (n + step) % 2 for n, arm in enumerate(self.arms) if arm not in self.gone and n % 4}
                slipped, twin = (decide(registry, name, states=states) | {"deployment": None} for name in names)
                assert slipped == twin


def test_any_mix_of_slips_ends_as_the_twin(database_url, monkeypatch):
    monkeypatch.setattr(editing, "MAX_TAIL", 5)
    with open_registry(database_url) as one, open_registry(database_url) as other:
        unshrunk = settings(max_examples=EXAMPLES, phases=[Phase.generate], stateful_step_count=30)
        run_state_machine_as_test(lambda: Slips([one, other, one]), settings=unshrunk)
