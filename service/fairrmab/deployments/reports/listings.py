"""Deployments, their settings and their rosters."""

import numpy as np

from fairrmab.contract.answers import DeploymentBrief, DeploymentDetails, DeploymentPage, RosterPage
from fairrmab.deployments.cache.registry import Registry
from fairrmab.deployments.log.codec import read_settings
from fairrmab.deployments.paging import Page
from fairrmab.deployments.standing.standing import Standing
from fairrmab.deployments.state.settings import Settings, timestamp
from fairrmab.store.journal import Summary


def roster_page(standing: Standing, page: Page) -> RosterPage:
    span, next_cursor = page.span(len(standing.enrolled))
    return {"arms": standing.entries(np.arange(span.start, span.stop)), "next_cursor": next_cursor}


def _brief(settings: Settings, summary: Summary) -> DeploymentBrief:
    return {
        "id": settings.id,
        "policy": settings.policy,
        "budget": summary.budget,
        "n_arms": summary.n_arms,
        "steps": summary.steps,
        "created_at": timestamp(settings.created_at),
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
        "min_share": rules.min_share,
        "retries": rules.retries,
        "min_gap": rules.min_gap,
        "max_gap": rules.max_gap,
        "max_share": rules.max_share,
        "spend": rules.spend,
        "half_life": rules.half_life,
        "state_cuts": list(rules.state_cuts) if rules.state_cuts else None,
        "file_options": {kind: mappings.as_options() for kind, mappings in standing.mappings.items()},
        "holdout": rules.holdout,
        "features": list(standing.roster.features.table),
        "groups": [
            {"id": group.id, "min_per_step": group.min_per_step or None, "max_per_step": group.max_per_step}
            for group in rules.groups
        ],
        **roster_page(standing, page),
    }


def list_deployments(registry: Registry, page: Page) -> DeploymentPage:
    with registry.journal() as journal:
        listed, next_cursor = page.of_deployments(journal)
    return {
        "deployments": [_brief(read_settings(creation), summary) for creation, summary in listed],
        "next_cursor": next_cursor,
    }
