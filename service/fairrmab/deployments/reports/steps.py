"""The step log, and how a deployment stood along it."""

import numpy as np

from fairrmab.contract.answers import StepPage, StepReport
from fairrmab.deployments.cache.registry import Registry
from fairrmab.deployments.log.codec import KIND_OF
from fairrmab.deployments.log.events import Decided
from fairrmab.deployments.log.reading import Step, steps_per_read
from fairrmab.deployments.paging import Page
from fairrmab.deployments.reports.periods import WHOLE, Period, dates_of_steps, is_a_step, steps_in
from fairrmab.deployments.reports.understanding import answer_to
from fairrmab.deployments.standing.standing import Standing
from fairrmab.deployments.state.dates import day_text
from fairrmab.deployments.state.roster import Roster
from fairrmab.deployments.state.settings import Settings, timestamp
from fairrmab.engine.floors.ledger import REACHED, UNKNOWN
from fairrmab.engine.record.row import MISSED
from fairrmab.errors import NotFound
from fairrmab.store.journal import Summary
from fairrmab.wording.message import Message


def _report(step: Step, settings: Settings, roster: Roster) -> StepReport:
    row = step.row
    rewards = row.all_rewards
    seen = np.flatnonzero(row.states >= 0)
    rewarded = np.flatnonzero(~np.isnan(rewards))
    called = np.flatnonzero(row.all_outcomes != UNKNOWN)
    labels = [settings.states[code] for code in row.states[seen].tolist()]
    scores = np.empty(0) if step.decided.options.scores is None else step.decided.options.scores
    scored = np.flatnonzero(~np.isnan(scores))
    return {
        **answer_to(step.decided, settings, roster),
        "decided_at": None if row.listless else timestamp(step.recorded_at),
        "missed": row.listless == MISSED,
        "date": day_text(row.day),
        "confirmed": row.confirmed,
        "budget": row.budget,
        "states": dict(zip(roster.names(seen), labels, strict=True)),
        "unavailable": [] if row.unavailable is None else roster.names(row.unavailable),
        "activated": roster.names(np.flatnonzero(row.actions)),
        "outcomes": dict(zip(roster.names(called), (row.all_outcomes[called] == REACHED).tolist(), strict=True)),
        "reported_by": {roster.ids[arm]: name for arm, name in step.reporters().items()},
        "rewards": dict(zip(roster.names(rewarded), rewards[rewarded].tolist(), strict=True)),
        "scores": dict(zip(roster.names(scored), scores[scored].tolist(), strict=True)),
    }


def list_steps(registry: Registry, deployment_id: str, page: Page, period: Period = WHOLE) -> StepPage:
    """A page of a large roster holds fewer steps than `limit`."""
    standing = registry.standing(deployment_id)
    wanted = steps_in(registry, standing, period)
    limit = min(page.limit, steps_per_read(len(standing.enrolled)))
    span, next_cursor = page._replace(limit=limit).span(len(wanted))
    with registry.log_of(standing) as log:
        found = log.decided_steps(wanted[span.start : span.stop])
    return {"steps": [_report(one, standing.settings, standing.roster) for one in found], "next_cursor": next_cursor}


def step_of(registry: Registry, standing: Standing, step: str) -> Step:
    with registry.log_of(standing) as log:
        if is_a_step(step) and int(step) < standing.summary.steps:
            return log.step(int(step))
        raise NotFound(Message("no_such_step", step=step[:20], dates=dates_of_steps(log, standing.summary.steps)))


def read_step(registry: Registry, deployment_id: str, step: int) -> StepReport:
    standing = registry.standing(deployment_id)
    return _report(step_of(registry, standing, str(step)), standing.settings, standing.roster)


def timeline(registry: Registry, standing: Standing, points: int) -> list[Summary]:
    """Summaries at evenly spaced steps. Its cost does not grow with the history."""
    last = standing.summary.steps - 1
    steps = np.unique(np.linspace(0, last, points).round().astype(int)).tolist() if last >= 0 else []
    with registry.journal() as journal:
        return journal.summaries_at(standing.head.deployment, KIND_OF[Decided], steps)
