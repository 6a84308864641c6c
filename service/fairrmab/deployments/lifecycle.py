"""Creating, reading, changing and deleting deployments."""

import hashlib
import secrets
import time
from typing import Any

from fairrmab.contract.answers import DeploymentBrief, DeploymentDetails, DeploymentPage
from fairrmab.contract.requests import DeploymentSpec
from fairrmab.deployments.checks import check_distinct, check_floors_fit
from fairrmab.deployments.events import Rebudgeted
from fairrmab.deployments.paging import Page
from fairrmab.deployments.registry import Registry, Turn, head_of
from fairrmab.deployments.rosters import enrolment, roster_page
from fairrmab.deployments.standing import Standing
from fairrmab.deployments.state import Deployment, Roster, Settings
from fairrmab.engine.memory import Memory
from fairrmab.errors import Conflict, Invalid, quoted
from fairrmab.store.encoding import pack
from fairrmab.store.journal import Charter, Head, Summary, Superseded

LEAST_SPAN = 1e-9


def _state_rewards(spec: DeploymentSpec, states: list[str]) -> list[float] | None:
    if spec.state_rewards is None:
        return None
    for label in spec.state_rewards:
        if label not in states:
            raise Invalid(f"state_rewards: there is no state {quoted(label)}. Use the labels in `states`.")
    for label in states:
        if label not in spec.state_rewards:
            raise Invalid(f"state_rewards: the state {quoted(label)} is missing. Give every state a reward.")
    return [spec.state_rewards[label] for label in states]


def _settings_of(spec: DeploymentSpec) -> dict[str, Any]:
    states = [str(state) for state in range(spec.states)] if isinstance(spec.states, int) else spec.states
    check_distinct(states, "states")
    known = _state_rewards(spec, states)
    low, high = spec.reward_range or (min([0.0, *(known or [])]), max([1.0, *(known or [])]))
    if not high - low >= LEAST_SPAN:
        raise Invalid(f"reward_range: give [low, high], with high at least {LEAST_SPAN:g} above low.")
    if known and not low <= min(known) <= max(known) <= high:
        raise Invalid(
            f"state_rewards: some lie outside the reward_range [{low:g}, {high:g}]. Widen it or leave it out."
        )
    return spec.model_dump(include={"policy", "episode_length", "epsilon", "passive_rewards", "seed"}) | {
        "states": states,
        "grace": spec.episode_length if spec.grace is None else spec.grace,
        "reward_range": [low, high],
        "state_rewards": known,
    }


def create(registry: Registry, spec: DeploymentSpec) -> tuple[DeploymentDetails, bool]:
    """The deployment, and whether this call made it."""
    asked = _settings_of(spec)
    stored = asked | {"seed": secrets.randbits(53) if spec.seed is None else spec.seed}
    charter = Charter(spec.id, time.time(), "", stored)
    settings = Settings(charter)
    deployment = Deployment(settings, Roster([], [None]), Memory.empty(settings.rules, spec.budget), Head(0, 0, 0, 0))
    event = enrolment(deployment, spec.arms)
    request = dict(sorted(asked.items())) | {"budget": spec.budget} | vars(event)
    settings.digest = hashlib.sha256(pack(request)).hexdigest()
    event.apply(deployment)
    try:
        with registry.journal() as journal, journal.session.writing():
            deployment.head = journal.found(charter._replace(digest=settings.digest))
            turn = Turn(deployment, journal)
            turn.commit(event, snapshot=True)
    except Superseded:
        existing = registry.standing(spec.id)
        if existing.settings.digest != settings.digest:
            raise Conflict(
                f"id: a deployment {quoted(spec.id)} exists, and was created with another body. "
                "Choose another id, or delete that one."
            ) from None
        return details(existing, Page()), False
    return details(registry.adopt(turn), Page()), True


def _brief(settings: Settings, summary: Summary) -> DeploymentBrief:
    return {
        "id": settings.id,
        "policy": settings.policy,
        "budget": summary.budget,
        "n_arms": summary.n_arms,
        "steps": summary.steps,
        "created_at": settings.created_at,
    }


def details(standing: Standing, page: Page) -> DeploymentDetails:
    settings, rules = standing.settings, standing.settings.rules
    known = rules.state_rewards
    return {
        **_brief(settings, standing.summary),
        "states": settings.states,
        "episode_length": rules.episode_length,
        "grace": rules.grace,
        "reward_range": list(rules.reward_range),
        "passive_rewards": rules.passive_rewards,
        "state_rewards": dict(zip(settings.states, known, strict=True)) if known else None,
        "epsilon": rules.epsilon,
        "seed": rules.seed,
        **roster_page(standing, page),
    }


def list_deployments(registry: Registry, page: Page) -> DeploymentPage:
    with registry.journal() as journal:
        found, next_cursor = page.of_deployments(journal)
    return {
        "deployments": [_brief(Settings(charter), summary) for charter, summary in found],
        "next_cursor": next_cursor,
    }


def set_budget(registry: Registry, deployment_id: str, budget: int) -> DeploymentDetails:
    def action(turn: Turn) -> None:
        memory = turn.deployment.memory
        check_floors_fit(memory.min_share[memory.enrolled], budget)
        if budget != memory.budget:
            turn.carry_out(Rebudgeted(budget))

    registry.take_turn(deployment_id, action)
    return details(registry.standing(deployment_id), Page())


def delete(registry: Registry, deployment_id: str) -> None:
    with registry.journal() as journal:
        journal.delete(head_of(journal, deployment_id).deployment)
    registry.forget(deployment_id)
