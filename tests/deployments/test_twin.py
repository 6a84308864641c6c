"""However a deployment was told its past, it ends as a twin that was told the final facts in time.

The twin is built afresh from a plain list of those facts, and is made to give the advice that was given. Plans stay as
they were made, so the two are compared in their books and in all that the next plan is made from.
"""

import itertools
import re
from dataclasses import dataclass, field, replace
from functools import partial
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, precondition, rule, run_state_machine_as_test

from fairrmab.contract.requests import Feedback
from fairrmab.deployments.cache import editing
from fairrmab.deployments.commands.calls import OUTCOME_OF
from fairrmab.deployments.commands.enrol import upsert_arms
from fairrmab.deployments.commands.erase import erase_arm
from fairrmab.deployments.commands.feedback import credit_feedback
from fairrmab.deployments.commands.feedback_file import FeedbackOptions, credit_file
from fairrmab.deployments.commands.history import import_history, withdraw_import
from fairrmab.deployments.commands.retire import retire_arm
from fairrmab.deployments.commands.take_back import take_back_step
from fairrmab.deployments.commands.ticking import Tick, tick_off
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
FROM_THE_PLAN = ("index", "planned_share")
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
    reserves: list
    told: list = field(default_factory=list)  # what was said of it since, and whether the next step's request said it

    def _take_calls(self, outcomes, said):
        if said.get("correct"):
            for arm in said.get("outcomes", {}):
                outcomes.pop(arm, None)
        if "activated" in said:
            for arm in set(self.enrolled) - said["erased"]:
                if arm in self.advice:
                    outcomes[arm] = False
                elif outcomes.get(arm):
                    del outcomes[arm]
            outcomes |= dict.fromkeys(said["activated"], True)
        for arm, reached in said.get("outcomes", {}).items():
            if reached:
                outcomes[arm] = True
            elif reached is False and arm in self.advice + self.reserves:
                outcomes.setdefault(arm, False)

    def done(self, outcomes):
        return {arm for arm in self.enrolled if outcomes.get(arm, arm in self.advice)}

    def facts(self, only_active_earn):
        states, rewards, outcomes = dict(self.sent), {}, {}
        for said, _ in self.told:
            states |= said.get("states", {})
            rewards |= said.get("rewards", {})
            self._take_calls(outcomes, said)
        earners = {arm for arm, reward in rewards.items() if reward and only_active_earn}
        outcomes |= dict.fromkeys(earners - self.done(outcomes), True)
        known = ({arm: value for arm, value in cells.items() if value is not None} for cells in (states, rewards))
        return *known, outcomes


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

    @property
    def only_active_earn(self):
        return not self.programme.get("passive_rewards")

    def facts(self, step):
        return step.facts(self.only_active_earn)

    def calls(self, rng, step, named, may_differ):
        """For everyone, or for some, or nothing. Whoever has earned is never said to have failed."""
        _, rewards, outcomes = self.facts(step)
        paid = {arm for arm in named if rewards.get(arm) and self.only_active_earn}
        kind = rng.random()
        if kind < 0.3 and (may_differ or not any("activated" in said for said, _ in step.told)):
            reached = {*some(rng, step.advice, 0.7), *some(rng, named, 0.1), *paid}
            if not may_differ:
                reached |= {arm for arm in outcomes if outcomes[arm]}
            return {"activated": sorted(reached & {*named})}
        if kind < 0.8:
            tried = {*some(rng, step.advice + step.reserves, 0.5), *some(rng, named, 0.1)} - paid
            return {"outcomes": {arm: [True, False, None][rng.integers(3)] for arm in sorted(tried)}}
        return {}

    def outcome(self, rng, step, may_differ):
        """Some of a step's cells. Unless they may differ from what is known, they only fill blanks."""
        states, rewards, _ = self.facts(step)
        named = [arm for arm in step.enrolled if arm not in self.erased]
        said = self.calls(rng, step, named, may_differ) if rng.random() < 0.7 else {}
        said["states"] = {arm: int(rng.integers(2)) for arm in some(rng, named, 0.3 * rng.integers(2))}
        if "state_rewards" not in self.programme:
            done = step.done(self.facts(self.told(step, said | {"correct": may_differ}))[2])
            earning = [arm for arm in named if arm in done or not self.only_active_earn]
            said["rewards"] = {arm: round(rng.random(), 2) for arm in some(rng, earning, 0.5)}
        for kind, known in (("states", states), ("rewards", rewards)):
            for arm in some(rng, said.get(kind, {}), 0.2) if may_differ else ():
                said[kind][arm] = None
            for arm in () if may_differ else known:
                said.get(kind, {}).pop(arm, None)
        return said

    def told(self, step, said, with_the_next_step=False):
        """`activated` says nothing of those who have been erased by then."""
        return replace(step, told=[*step.told, (said | {"erased": set(self.erased)}, with_the_next_step)])

    def note(self, step, said, with_the_next_step=False):
        """A correction also takes away the rewards of those who then cannot have earned."""
        if said.get("correct") and self.only_active_earn:
            done = step.done(self.told(step, said | {"rewards": {}}).facts(only_active_earn=False)[2])
            spoken_of = step.enrolled if "activated" in said and "rewards" in said else said.get("outcomes", {})
            said = said | {"rewards": dict.fromkeys(set(spoken_of) - done) | said.get("rewards", {})}
        step.told = self.told(step, said, with_the_next_step).told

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
            self.past.append(Step(enrolled, sent, away, answer["activate"], answer["reserves"]))

    @precondition(lambda self: self.steps)
    @rule(seed=SEEDS, back=st.integers(0, 2) | st.integers(0, 40), correct=st.booleans())
    def report(self, seed, back, correct):
        number = max(0, len(self.steps) - 1 - back)
        said = self.outcome(np.random.default_rng(seed), step := self.steps[number], may_differ=correct)
        self.do(credit_feedback, Feedback(step=number, correct=correct, **said))
        self.note(step, said | {"correct": correct})

    @precondition(lambda self: self.steps)
    @rule(seed=SEEDS, back=st.integers(0, 3))
    def send_callers_files(self, seed, back):
        """Their lists overlap. Each has a row for every try, and may name someone who has been erased."""
        rng = np.random.default_rng(seed)
        number = max(0, len(self.steps) - 1 - back)
        step = self.steps[number]
        _, rewards, _ = self.facts(step)
        files = []
        for _ in range(3):
            tried = some(rng, 2 * (step.advice + step.reserves), 0.3)
            tries = [(arm, arm in rewards or rng.random() < 0.5) for arm in tried]
            if tries:
                files.append(tries)
        for tries in files:  # The model hears of them in one order, and the service in any.
            for arm, reached in tries:
                self.note(step, {"outcomes": {arm: reached}})
        for place in rng.permutation(len(files)):
            rows = [f"{arm},{'yes' if reached else 'no'}" for arm, reached in files[place]]
            self.do(credit_file, Upload("\n".join(["id,reached", *rows]).encode()), FeedbackOptions(number))

    @precondition(lambda self: self.steps)
    @rule(back=st.integers(0, 2), place=st.integers(0, 6), chosen=st.sampled_from([True, False, None]))
    def tick(self, back, place, chosen):
        number = max(0, len(self.steps) - 1 - back)
        step = self.steps[number]
        listed = step.advice + step.reserves
        arm = listed[place % len(listed)]
        _, rewards, outcomes = self.facts(step)
        shown = outcomes.get(arm)
        if arm in self.erased or shown == chosen or (shown is None and arm in rewards):
            return
        self.do(tick_off, number, [Tick(self.arms.index(arm), "reached", OUTCOME_OF[shown], OUTCOME_OF[chosen])])
        self.note(step, {"outcomes": {arm: chosen}, "correct": True})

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
            states, rewards, outcomes = self.facts(entry)
            on_time = {arm: state for arm, state in states.items() if arm in entry.sent}
            with patch.object(Learner, "_select", return_value=advice[number]):
                decide(registry, name, states=on_time, unavailable=entry.unavailable, **before)
            late = {arm: state for arm, state in states.items() if arm not in on_time}
            number, before = number + 1, {"observed": late, "rewards": rewards, "outcomes": outcomes}
        if before:
            credit_feedback(registry, name, Feedback(step=number - 1, states=before.pop("observed"), **before))
        return name

    def all_it_says(self, registry, name):
        """Without the ids of erased arms, which are made up, and their classes, which are no longer shown."""
        ids = registry.standing(name).roster.ids
        arms = [explain_arm(registry, name, arm) | {"class": None} for arm in ids]
        for arm in arms:  # These tell what the decision was made on, right or wrong.
            arm["last_decision"] = {field: arm["last_decision"][field] for field in ("reason", "rule")}
            for figure in FROM_THE_PLAN:
                del arm[figure]
        metrics = compliance.of_deployment(registry, name, Page())
        metrics["arms"] = [arm["id"] for arm in metrics["arms"]]
        # A reward that came late counts as a recent one for this warning.
        metrics["warnings"] = [warning for warning in metrics["warnings"] if warning["code"] != "rewards_missing"]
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
        rounded = re.sub(r"-?\d+\.\d+(e-\d+)?", lambda number: f"{round(float(number[0]), 7) + 0:.7f}", said)
        return rounded.split(", '")  # Late rewards are summed in another order.

    def teardown(self):
        if self.name:
            names = (self.name, self.twin(registry := next(self.replicas)))
            assert self.all_it_says(registry, names[0]) == self.all_it_says(registry, names[1])
            slipped, twin = (registry.copy_of(name).record.as_reported().evidence for name in names)
            for part in ("tallies", "reward_sums", "faded_tallies", "faded_sums", "extremes", "window", "call_rewards"):
                np.testing.assert_allclose(getattr(slipped, part), getattr(twin, part), atol=1e-9, err_msg=part)
            self.check_that_a_restart_changes_nothing(registry)

    def check_that_a_restart_changes_nothing(self, registry):
        states = {arm: n % 2 for n, arm in enumerate(self.arms) if arm not in self.gone and n % 4}
        cached = decide(registry, self.name, states=states, dry_run=True)
        registry.forget(self.name)
        assert decide(registry, self.name, states=states, dry_run=True) == cached


def test_any_mix_of_slips_ends_as_the_twin(database_url, monkeypatch):
    monkeypatch.setattr(editing, "MAX_TAIL", 5)
    with open_registry(database_url) as one, open_registry(database_url) as other:
        unshrunk = settings(max_examples=EXAMPLES, phases=[Phase.generate], stateful_step_count=30)
        run_state_machine_as_test(lambda: Slips([one, other, one]), settings=unshrunk)
