"""Shorthand for driving deployments, over HTTP or straight through the use cases."""

import json
from contextlib import contextmanager

import numpy as np

from fairrmab.contract.requests import DecideRequest, DeploymentChange, DeploymentSpec
from fairrmab.deployments.cache.registry import Registry
from fairrmab.deployments.commands.change import change_settings
from fairrmab.deployments.commands.create import create as create_deployment
from fairrmab.deployments.commands.decide import decide_step
from fairrmab.store.schema import migrated_database

CLINIC = {
    "id": "clinic",
    "budget": 2,
    "states": ["low", "mid", "high"],
    "seed": 1,
    "arms": [{"id": "p1", "min_share": 0.1, "class": "north"}, {"id": "p2", "min_share": 0.25}, {"id": "p3"}],
}
STATES = {"p1": "low", "p2": "high", "p3": "mid"}
CSV = {"content-type": "text/csv"}


@contextmanager
def open_registry(url, cache_bytes=2**30):
    with migrated_database(url) as database:
        yield Registry(database, cache_bytes)


def create(registry, **fields):
    return create_deployment(registry, DeploymentSpec.model_validate_json(json.dumps(CLINIC | fields)))[0]


def change(registry, deployment="clinic", **fields):
    return change_settings(registry, deployment, DeploymentChange(**fields))


def decide(registry, deployment="clinic", **fields):
    return decide_step(registry, DecideRequest(deployment=deployment, **fields))


def observation(step, last, ids=tuple(STATES), labels=tuple(CLINIC["states"])):
    """A request that depends only on the step and on the answer before it."""
    rng = np.random.default_rng(step)
    states = {name: labels[rng.integers(len(labels))] for name in ids}
    return {
        "step": step,
        "states": states,
        "rewards": {name: rng.random() for name in (last or {}).get("activate", [])},
    }


def play(registries, steps, deployment="clinic", last=None):
    """Decide the steps on each registry in turn."""
    answers = []
    for step in steps:
        last = decide(registries[step % len(registries)], deployment, **observation(step, last))
        answers.append(last)
    return answers


def refusal(response, status):
    """The detail of a well-formed problem document."""
    assert response.status_code == status, response.text
    assert response.headers["content-type"] == "application/problem+json", response.text
    assert response.json()["status"] == status
    return response.json()["detail"]
