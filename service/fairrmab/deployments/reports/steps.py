"""The step log, and how a deployment stood along it."""

import numpy as np

from fairrmab.contract.answers import StepPage, StepReport
from fairrmab.deployments.paging import Page
from fairrmab.deployments.state.codec import KIND_OF
from fairrmab.deployments.state.events import Decided
from fairrmab.deployments.state.registry import Registry
from fairrmab.deployments.state.roster import Roster
from fairrmab.deployments.state.settings import Settings, timestamp
from fairrmab.deployments.state.standing import Standing
from fairrmab.deployments.state.steplog import Settled, StepLog, answer_to, steps_per_read
from fairrmab.errors import NotFound
from fairrmab.store.journal import Summary


def _report(settled: Settled, settings: Settings, roster: Roster) -> StepReport:
    decided = settled.decided
    seen, rewarded = np.flatnonzero(settled.states >= 0), np.flatnonzero(~np.isnan(settled.rewards))
    labels = [settings.states[code] for code in settled.states[seen].tolist()]
    return {
        **answer_to(decided, settings, roster),
        "decided_at": timestamp(settled.recorded_at),
        "budget": decided.budget,
        "states": dict(zip(roster.names(seen), labels, strict=True)),
        "unavailable": [] if decided.unavailable is None else roster.names(np.flatnonzero(decided.unavailable)),
        "activated": roster.names(np.flatnonzero(settled.activated)),
        "rewards": dict(zip(roster.names(rewarded), settled.rewards[rewarded].tolist(), strict=True)),
    }


def list_steps(registry: Registry, deployment_id: str, page: Page) -> StepPage:
    """A page of a large roster holds fewer steps than `limit`."""
    standing = registry.standing(deployment_id)
    steps, next_cursor = page._replace(limit=min(page.limit, steps_per_read(len(standing.enrolled)))).span(
        standing.summary.steps
    )
    with registry.journal() as journal:
        settled = StepLog(journal, standing.head.deployment).settled(steps)
    return {"steps": [_report(one, standing.settings, standing.roster) for one in settled], "next_cursor": next_cursor}


def read_step(registry: Registry, deployment_id: str, step: int) -> StepReport:
    if 0 <= step < 10**15 and (steps := list_steps(registry, deployment_id, Page(1, str(step)))["steps"]):
        return steps[0]
    raise NotFound(f"Step {step} has not been decided. GET /deployments/{{id}} tells how many have.")


def timeline(registry: Registry, standing: Standing, points: int) -> list[Summary]:
    """Summaries at evenly spaced steps. Its cost does not grow with the history."""
    last = standing.summary.steps - 1
    steps = np.unique(np.linspace(0, last, points).round().astype(int)).tolist() if last >= 0 else []
    with registry.journal() as journal:
        return journal.summaries_at(standing.head.deployment, KIND_OF[Decided], steps)
