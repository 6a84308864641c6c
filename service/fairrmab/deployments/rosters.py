"""Adding, updating and retiring arms."""

from typing import Any, cast

import numpy as np

from fairrmab.contract.answers import FileReading, RosterPage, RosterReceipt
from fairrmab.contract.requests import ArmSpec
from fairrmab.deployments.checks import check_distinct, check_floors_fit, model_array
from fairrmab.deployments.events import Enrolled, Retired
from fairrmab.deployments.paging import Page
from fairrmab.deployments.registry import Registry, Turn
from fairrmab.deployments.standing import Standing
from fairrmab.deployments.state import Deployment
from fairrmab.engine.arrays import Floats, Ints, Mask, padded
from fairrmab.errors import Invalid, quoted
from fairrmab.limits import check_size
from fairrmab.tables.roster import read_roster


def _known_model(deployment: Deployment, specs: list[ArmSpec], arms: Ints, field: str) -> Floats | None:
    memory, settings = deployment.memory, deployment.settings
    if settings.policy != "fair-index":
        if spec := next((spec for spec in specs if field in spec), None):
            raise Invalid(f"{field} of arm {quoted(spec['id'])}: only the policy fair-index is given a model.")
        return None
    stored = memory.known_transitions if field == "transitions" else memory.known_rewards
    by_state = settings.rules.state_rewards if field == "rewards" else None
    tables = []
    for spec, arm in zip(specs, arms.tolist(), strict=True):
        if field in spec or arm < memory.n_arms:
            tables.append(cast(Any, spec)[field] if field in spec else stored[arm])
        elif by_state:
            tables.append([[reward, reward] for reward in by_state])
        else:
            raise Invalid(f"{field} of arm {quoted(spec['id'])}: the policy fair-index needs it. Send the arm as JSON.")
    return model_array([spec["id"] for spec in specs], tables, field, len(settings.states))


def _floors_after(deployment: Deployment, event: Enrolled) -> Floats:
    memory = deployment.memory
    floors = padded(memory.min_share * memory.enrolled, memory.n_arms + len(event.new_ids))
    floors[event.arms] = event.min_share
    return floors


def enrolment(deployment: Deployment, specs: list[ArmSpec]) -> Enrolled:
    """The checked event that adds or updates these arms."""
    memory, roster = deployment.memory, deployment.roster
    ids = [spec["id"] for spec in specs]
    check_distinct(ids, "arms")
    arms = np.fromiter((roster.positions.get(name, -1) for name in ids), np.int64, len(ids))
    new = np.flatnonzero(arms < 0)
    n_arms = memory.n_arms + len(new)
    check_size(n_arms, memory.rules.n_states)
    arms[new] = np.arange(memory.n_arms, n_arms)
    floors, classes = padded(memory.min_share, n_arms)[arms], padded(memory.classes, n_arms)[arms]
    numbers = {name: number for number, name in enumerate(roster.class_names)}
    for index, spec in enumerate(specs):
        if "min_share" in spec:
            floors[index] = spec["min_share"]
        if "class" in spec:
            classes[index] = numbers.setdefault(spec["class"], len(numbers))
    event = Enrolled(
        [ids[index] for index in new.tolist()],
        cast(list[str], list(numbers)[len(roster.class_names) :]),
        arms,
        floors,
        classes,
        _known_model(deployment, specs, arms, "transitions"),
        _known_model(deployment, specs, arms, "rewards"),
    )
    check_floors_fit(_floors_after(deployment, event), memory.budget)
    return event


def _unchanged(deployment: Deployment, event: Enrolled) -> Mask:
    memory = deployment.memory
    old = event.arms < memory.n_arms
    arms = event.arms[old]
    same = memory.enrolled[arms] & (memory.min_share[arms] == event.min_share[old])
    same &= memory.classes[arms] == event.classes[old]
    if event.transitions is not None and event.rewards is not None:
        same &= (memory.known_transitions[arms] == event.transitions[old]).all(axis=(1, 2, 3))
        same &= (memory.known_rewards[arms] == event.rewards[old]).all(axis=(1, 2))
    return np.asarray(same)


def _upsert(turn: Turn, specs: list[ArmSpec], dry_run: bool, file: FileReading | None) -> RosterReceipt:
    deployment, memory = turn.deployment, turn.deployment.memory
    event = enrolment(deployment, specs)
    unchanged = int(_unchanged(deployment, event).sum())
    staying = int(memory.enrolled[event.arms[event.arms < memory.n_arms]].sum())
    receipt: RosterReceipt = {
        "dry_run": dry_run,
        "rows": len(specs),
        "added": len(specs) - staying,
        "updated": staying - unchanged,
        "unchanged": unchanged,
        "n_arms": int(memory.enrolled.sum()) + len(specs) - staying,
        "min_share_sum": round(float(_floors_after(deployment, event).sum()), 9),
        "file": file,
    }
    if not dry_run and unchanged < len(specs):
        turn.carry_out(event)
    return receipt


def upsert_arms(registry: Registry, deployment_id: str, specs: list[ArmSpec], dry_run: bool) -> RosterReceipt:
    return registry.take_turn(deployment_id, lambda turn: _upsert(turn, specs, dry_run, None))


def import_roster(
    registry: Registry, deployment_id: str, data: bytes, encoding: str | None, dry_run: bool
) -> RosterReceipt:
    def action(turn: Turn) -> RosterReceipt:
        roster = turn.deployment.roster
        specs, table = read_roster(data, encoding, roster.positions, roster.class_names)
        return _upsert(turn, specs, dry_run, table.reading())

    return registry.take_turn(deployment_id, action)


def retire_arm(registry: Registry, deployment_id: str, arm_id: str) -> None:
    def action(turn: Turn) -> None:
        arm = turn.deployment.roster.position_of(arm_id)
        if turn.deployment.memory.enrolled[arm]:
            turn.carry_out(Retired(np.array([arm])))

    registry.take_turn(deployment_id, action)


def roster_page(standing: Standing, page: Page) -> RosterPage:
    span, next_cursor = page.span(len(standing.enrolled))
    return {"arms": standing.entries(np.arange(span.start, span.stop)), "next_cursor": next_cursor}
