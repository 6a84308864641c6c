"""What fits, and that the advice of a refusal works when it is followed."""

import ast
import copy
import re

import numpy as np
import pytest

from fairrmab.client import Refused
from fairrmab.contract.requests import DeploymentSpec
from fairrmab.deployments.commands.create import founded
from fairrmab.errors import Invalid
from fairrmab.wording.words import Words
from tests.deployments.commands.test_promises import BY_STATE, lists, people, waits
from tests.support.depth import cases
from tests.support.desk import API_TERMS
from tests.support.rosters import pick

CHANGE = re.compile(r"(budget|max_per_step|max_gap|min_gap|min_share) to at \w+ ([\d.e-]*\d)")


def test_forty_one_people_every_eight_steps_and_one_every_two_fit_six_calls(local, name):
    deployment = local.create(name, budget=6, arms=people(40), max_gap=8, **BY_STATE)
    deployment.add_arms([{"id": "p0", "max_gap": 2}])
    deployment.add_arms(["p40"])
    deployment.add_arms(["p41"])
    advice = list(lists(deployment, 40))
    assert waits(advice, "p0").max() <= 2
    assert max(waits(advice, arm).max() for arm in people(42)) <= 8


@pytest.mark.parametrize("other", [4, 9, 12, 26])
def test_a_second_promise_of_ones_own_fits_beside_the_first(local, name, other):
    deployment = local.create(name, budget=6, arms=people(40), max_gap=8, **BY_STATE)
    deployment.add_arms([{"id": "p0", "max_gap": 2}])
    assert deployment.add_arms([{"id": "p1", "max_gap": other}])["updated"] == 1


def test_where_people_rest_a_longer_promise_needs_no_more_calls(local, name):
    deployment = local.create(name, budget=5, arms=people(40), max_gap=8, min_gap=2, **BY_STATE)
    assert deployment.add_arms([{"id": "p0", "max_gap": 9}, {"id": "p1", "max_gap": 26}])["updated"] == 2


def test_a_refusal_names_who_is_in_the_way_and_stores_nothing(local, name):
    deployment = local.create(name, budget=6, arms=people(46), max_gap=8, **BY_STATE)
    before = deployment.details()
    with pytest.raises(Refused) as refused:
        deployment.add_arms([{"id": "p0", "max_gap": 2}])
    assert refused.value.status == 422
    assert refused.value.detail == (
        "max_gap: Keeping max_gap can take 7 places in a step, and the budget is 6. That is for arm 'p0' once in 2 "
        "steps; 45 arms once in 8 steps. Raise the budget to at least 7, or change max_gap to at least 4 for arm 'p0'."
    )
    assert deployment.details() == before


@pytest.mark.parametrize(
    ("code", "rules"),
    [
        ("roster_floors_exceed_budget", {"min_share": 0.5}),
        ("too_few_calls", {"max_gap": 2}),
        ("max_share_below_min_share", {"min_share": 0.2, "max_share": 0.1}),
        ("max_share_too_low_for_max_gap", {"max_gap": 5, "max_share": 0.1}),
        ("min_gap_above_max_gap", {"max_gap": 5, "min_gap": 6}),
        ("min_gap_too_long_for_min_share", {"min_share": 0.2, "min_gap": 6}),
        ("group_minimum_above_maximum", {"groups": [{"id": "g", "min_per_step": 2, "max_per_step": 1}]}),
        ("group_too_few_calls", {"groups": [{"id": "g", "max_per_step": 1}], "max_gap": 5}),
        ("group_too_small", {"groups": [{"id": "g", "min_per_step": 3}], "min_gap": 5}),
    ],
)
def test_every_misfit_has_the_facts_for_its_page(code, rules):
    """Their facts come from the engine, where the test that reads the source cannot follow them."""
    arms = [{"id": arm, "group": "g"} for arm in people(10)]
    spec = {"id": "a", "states": 1, "budget": 3, "groups": [{"id": "g"}], "arms": arms} | rules
    with pytest.raises(Invalid) as refused:
        founded(DeploymentSpec(**spec))
    assert refused.value.message.code == code
    assert not API_TERMS.search(refused.value.message.on_a_page(Words()))


def random_spec(rng):
    rest = pick(rng, 1, 1, 2)
    groups = [{"id": name, "max_per_step": int(rng.integers(1, 5))} for name in "ab"[: pick(rng, 0, 0, 1, 2)]]
    arms = [
        {"id": arm, "group": pick(rng, None, *(group["id"] for group in groups))} for arm in people(rng.integers(8, 60))
    ]
    for arm in rng.choice(arms, rng.integers(8)):
        arm |= pick(rng, {"max_gap": int(rng.integers(2, 27))}, {"min_share": 1 / int(rng.integers(2, 27))})
    usual = pick(rng, {"max_gap": int(rng.integers(2, 14))}, {"min_share": 1 / int(rng.integers(2, 14))}, {})
    budget = int(rng.integers(1, 7))
    return {"id": "a", "states": 1, "budget": budget, "min_gap": rest, "groups": groups, "arms": arms, **usual}


def followed(spec, remedy):
    """As a reader would: each value goes where the sentence says, and to the deployment where it names nobody."""
    spec = copy.deepcopy(spec)
    changes = list(CHANGE.finditer(remedy))
    ends = [change.start() for change in changes[1:]] + [len(remedy)]
    for change, end in zip(changes, ends, strict=True):
        rule = change[1]
        value = ast.literal_eval(change[2])
        whose = remedy[change.end() : end]
        named = re.findall(r"'(\w+)'", whose)
        if not named or "the deployment" in whose:
            spec[rule] = value
        for entry in spec["groups" if rule == "max_per_step" else "arms"]:
            if entry["id"] in named:
                entry[rule] = value
    return spec


@pytest.mark.slow
def test_every_way_out_that_a_refusal_gives_works_at_once():
    tried = []
    for seed in range(cases(120)):
        spec = random_spec(np.random.default_rng(seed))
        try:
            founded(DeploymentSpec(**spec))
        except Invalid as refusal:
            for remedy in re.split(" [Rr]aise ", str(refusal))[1].split(", or change "):
                founded(DeploymentSpec(**followed(spec, remedy)))
                tried.append(remedy)
    for words in ("budget", "for the group", "for arm", "for the deployment and", "min_share"):
        assert any(words in remedy for remedy in tried), words
