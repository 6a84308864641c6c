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
from fairrmab.deployments.commands.calendars import calendar_asked
from fairrmab.deployments.commands.contacts import contact_changes, together_with_contacts
from fairrmab.deployments.commands.enrolment import enrolment, listing_of
from fairrmab.deployments.commands.returning import with_duplicates_retired
from fairrmab.deployments.commands.rules import asked_rules, check_cuts, check_holdout
from fairrmab.deployments.log import codec
from fairrmab.deployments.log.events import Event
from fairrmab.deployments.log.reading import with_changes
from fairrmab.deployments.paging import Page
from fairrmab.deployments.reports.listings import details
from fairrmab.deployments.scope import KEY_IN_USE
from fairrmab.deployments.state.deployment import Deployment
from fairrmab.deployments.state.settings import OPTIONAL_RULES, Settings, changed_rules
from fairrmab.engine.rules import Rules
from fairrmab.errors import Conflict, Forbidden, Invalid
from fairrmab.files.listing import Listing
from fairrmab.files.upload import Mappings
from fairrmab.store.journal import Change, Superseded
from fairrmab.wording.message import Message

LEAST_SPAN = 1e-9


def _state_rewards(spec: DeploymentSpec, states: list[str]) -> list[float] | None:
    """In the order of the states."""
    if spec.state_rewards is None:
        return None
    if isinstance(spec.state_rewards, list):
        if len(spec.state_rewards) != len(states):
            raise Invalid(Message("state_rewards_miscounted", states=len(states)))
        return spec.state_rewards
    for label in spec.state_rewards:
        if label not in states:
            raise Invalid(Message("reward_of_unknown_state", label=label))
    for label in states:
        if label not in spec.state_rewards:
            raise Invalid(Message("state_without_reward", label=label))
    return [spec.state_rewards[label] for label in states]


def _reward_range(spec: DeploymentSpec, state_rewards: list[float]) -> tuple[float, float]:
    low, high = spec.reward_range or (min([0.0, *state_rewards]), max([1.0, *state_rewards]))
    if high - low < LEAST_SPAN:
        raise Invalid(Message("reward_range_too_narrow", least=LEAST_SPAN))
    if not all(low <= reward <= high for reward in state_rewards):
        raise Invalid(Message("state_rewards_out_of_range", low=low, high=high))
    return low, high


def _settings_of(spec: DeploymentSpec) -> Settings:
    states = [str(state) for state in range(spec.states)] if isinstance(spec.states, int) else spec.states
    check_distinct(states, "states")
    state_rewards = _state_rewards(spec, states)
    rules = Rules(
        n_states=len(states),
        episode_length=spec.episode_length,
        grace=spec.episode_length if spec.grace is None else spec.grace,
        epsilon=spec.epsilon,
        seed=secrets.randbits(53) if spec.seed is None else spec.seed,
        reward_range=_reward_range(spec, state_rewards or []),
        passive_rewards=spec.passive_rewards,
        state_rewards=None if state_rewards is None else tuple(state_rewards),
    )
    rules = changed_rules(rules, asked_rules(spec, OPTIONAL_RULES, [None]))
    check_cuts(rules)
    return Settings(id=spec.id, created_at=time.time(), digest="", policy=spec.policy, states=states, rules=rules)


def founded(spec: DeploymentSpec) -> tuple[Deployment, list[Event]]:
    """The deployment before it is stored, and its first events."""
    deployment = Deployment.empty(_settings_of(spec), spec.budget)
    scheduled = calendar_asked(deployment, spec.calendar)
    deployment.timeline = with_changes(deployment.timeline, scheduled)
    event, dates, setup = enrolment(deployment, with_duplicates_retired(listing_of(spec.arms)), founding=True)
    check_holdout(spec.holdout, int(setup.on_roster.sum()), spec.budget)
    timeline = with_changes(deployment.timeline, dates)
    digest = codec.creation_digest(deployment.settings, spec.seed, spec.budget, event, timeline)
    deployment.settings = replace(deployment.settings, digest=digest)
    events = [*scheduled, event, *dates]
    for one in events:
        one.apply(deployment)
    return deployment, events


def create(
    registry: Registry, spec: DeploymentSpec, mappings: Mappings | None = None, preferences: Mapping[str, Any] = {}
) -> tuple[DeploymentDetails, bool]:
    """The deployment, and whether this call made it. `mappings` are those that its roster was read with."""
    if not KEY_IN_USE.get().sees(spec.id):
        raise Forbidden(Message("key_limited"))
    deployment, events = founded(spec)
    settings = deployment.settings
    try:
        with registry.journal() as journal, journal.session.writing():
            deployment.head = journal.add_deployment(codec.write_settings(settings))
            edit = Edit(deployment, journal)
            remembered = edit.remembering("roster", mappings) if mappings else []
            remembered += edit.preferring(preferences)
            contacts = contact_changes(edit, Listing.of(spec.arms), list(range(len(spec.arms))))
            remembered += contacts.events
            for extra in remembered:
                extra.apply(deployment)
            with together_with_contacts(edit, contacts.by_arm):
                edit.commit(*events, *remembered, stored="snapshot", change=Change("created", {"arms": len(spec.arms)}))
    except Superseded:
        existing = registry.standing(spec.id)
        if existing.settings.digest != settings.digest:
            raise Conflict(Message("name_taken", name=spec.id)) from None
        return details(existing, Page()), False
    registry.adopt(edit)
    return details(registry.standing(spec.id), Page()), True
