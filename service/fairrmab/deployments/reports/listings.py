"""Deployments, their settings and their rosters."""

from typing import cast

import numpy as np

from fairrmab.contract.answers import DeploymentBrief, DeploymentDetails, DeploymentPage, RosterPage
from fairrmab.deployments.cache.registry import Registry
from fairrmab.deployments.log.codec import read_settings
from fairrmab.deployments.paging import Page
from fairrmab.deployments.reports.findings import findings_of
from fairrmab.deployments.standing.standing import Standing
from fairrmab.deployments.state.settings import Settings, plain_rules, shown_rules, timestamp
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
    calendar = standing.timeline.calendar
    known = rules.state_rewards
    described = plain_rules(rules, ("episode_length", "passive_rewards", "epsilon", "seed")) | {
        **shown_rules(rules),
        "states": settings.states,
        "reward_range": list(rules.reward_range),
        "state_rewards": dict(zip(settings.states, known, strict=True)) if known else None,
        "calendar": calendar.shown() if calendar else None,
        "file_options": {kind: mappings.as_options() for kind, mappings in standing.mappings.items()},
        "features": list(standing.roster.features.table),
        "findings": list(findings_of(standing)),
    }
    return cast(DeploymentDetails, {**_brief(settings, standing.summary), **described, **roster_page(standing, page)})


def list_deployments(registry: Registry, page: Page) -> DeploymentPage:
    with registry.journal() as journal:
        listed, next_cursor = page.of_deployments(journal)
    return {
        "deployments": [_brief(read_settings(creation), summary) for creation, summary in registry.up_to_date(listed)],
        "next_cursor": next_cursor,
    }
