"""Creating a deployment. The same request again finds the one that it made."""

import secrets
import time
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from fairrmab.contract.answers import DeploymentDetails
from fairrmab.contract.requests import DeploymentSpec
from fairrmab.deployments.cache.editing import Edit
from fairrmab.deployments.cache.registry import Registry
from fairrmab.deployments.checks import check_distinct
from fairrmab.deployments.commands.enrol import enrolment, listing_of
from fairrmab.deployments.commands.rules import asked_rules, check_cuts, check_holdout
from fairrmab.deployments.log import codec
from fairrmab.deployments.log.events import Enrolled
from fairrmab.deployments.paging import Page
from fairrmab.deployments.reports.listings import details
from fairrmab.deployments.scope import KEY_IN_USE
from fairrmab.deployments.state.deployment import Deployment
from fairrmab.deployments.state.settings import OPTIONAL_RULES, Settings, changed_rules
from fairrmab.engine.rules import Rules
from fairrmab.errors import Conflict, Forbidden, Invalid, Said
from fairrmab.files.upload import Mappings
from fairrmab.store.journal import Change, Superseded
from fairrmab.wording.words import counted, exact, quoted

LEAST_SPAN = 1e-9


def _state_rewards(spec: DeploymentSpec, states: list[str]) -> list[float] | None:
    if spec.state_rewards is None:
        return None
    if isinstance(spec.state_rewards, list):
        if len(spec.state_rewards) != len(states):
            raise Invalid(f"state_rewards: give {counted(len(states), 'number')}, one for each state.")
        return spec.state_rewards
    for label in spec.state_rewards:
        if label not in states:
            raise Invalid(f"state_rewards: there is no state {quoted(label)}. Use the labels in `states`.")
    for label in states:
        if label not in spec.state_rewards:
            raise Invalid(f"state_rewards: the state {quoted(label)} is missing. Give every state a reward.")
    return [spec.state_rewards[label] for label in states]


def _settings_of(spec: DeploymentSpec) -> Settings:
    states = [str(state) for state in range(spec.states)] if isinstance(spec.states, int) else spec.states
    check_distinct(states, "states")
    known = _state_rewards(spec, states)
    low, high = spec.reward_range or (min([0.0, *(known or [])]), max([1.0, *(known or [])]))
    if not high - low >= LEAST_SPAN:
        raise Invalid(f"reward_range: give [low, high], with high at least {exact(LEAST_SPAN)} above low.")
    if known and not low <= min(known) <= max(known) <= high:
        raise Invalid(
            f"state_rewards: some lie outside the reward_range [{exact(low)}, {exact(high)}]. Widen it or leave it out."
        )
    rules = Rules(
        n_states=len(states),
        episode_length=spec.episode_length,
        grace=spec.episode_length if spec.grace is None else spec.grace,
        epsilon=spec.epsilon,
        seed=secrets.randbits(53) if spec.seed is None else spec.seed,
        reward_range=(low, high),
        passive_rewards=spec.passive_rewards,
        state_rewards=None if known is None else tuple(known),
    )
    rules = changed_rules(rules, asked_rules(spec, OPTIONAL_RULES, [None]))
    check_cuts(rules)
    return Settings(spec.id, time.time(), "", spec.policy, states, rules)


def founded(spec: DeploymentSpec) -> tuple[Deployment, Enrolled]:
    """The deployment before it is stored, and its first event."""
    deployment = Deployment.empty(_settings_of(spec), spec.budget)
    event, setup = enrolment(deployment, listing_of(spec.arms), founding=True)
    check_holdout(spec.holdout, setup.n_enrolled, spec.budget)
    digest = codec.creation_digest(deployment.settings, spec.seed, spec.budget, event)
    deployment.settings = replace(deployment.settings, digest=digest)
    event.apply(deployment)
    return deployment, event


def create(
    registry: Registry, spec: DeploymentSpec, mappings: Mappings | None = None, preferences: Mapping[str, Any] = {}
) -> tuple[DeploymentDetails, bool]:
    """The deployment, and whether this call made it. `mappings` are those that its roster was read with."""
    if not KEY_IN_USE.get().sees(spec.id):
        raise Forbidden(Said("id: this key may create only the deployments that it was made for.", "key_limited"))
    deployment, event = founded(spec)
    settings = deployment.settings
    try:
        with registry.journal() as journal, journal.session.writing():
            deployment.head = journal.add_deployment(codec.write_settings(settings))
            edit = Edit(deployment, journal)
            detail = f"The deployment was created, with {counted(len(spec.arms), 'arm')}."
            remembered = edit.remembering("roster", mappings) if mappings else []
            remembered += edit.preferring(preferences)
            for extra in remembered:
                extra.apply(deployment)
            edit.commit(event, *remembered, stored="snapshot", change=Change("created", detail))
    except Superseded:
        existing = registry.standing(spec.id)
        if existing.settings.digest != settings.digest:
            raise Conflict(
                Said(
                    f"id: a deployment {quoted(spec.id)} exists, and was created with another body. "
                    "Choose another id, or delete that one.",
                    "name_taken",
                    name=spec.id,
                )
            ) from None
        return details(existing, Page()), False
    return details(registry.adopt(edit), Page()), True
