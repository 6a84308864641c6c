"""Reads the log back: for each step, what was observed, advised and done."""

from dataclasses import dataclass

import numpy as np

from fairrmab.contract.answers import Decision, StepPage, StepReport
from fairrmab.deployments.events import Credited, Decided
from fairrmab.deployments.paging import Page
from fairrmab.deployments.registry import Registry
from fairrmab.deployments.standing import Standing
from fairrmab.deployments.state import Roster, Settings, timestamp
from fairrmab.engine.arrays import Floats, Mask
from fairrmab.errors import NotFound
from fairrmab.store.journal import Journal, Summary

ARM_STEPS_PER_READ = 200_000


@dataclass
class Settled:
    """A step together with all that was later reported about it."""

    decided: Decided
    recorded_at: float
    activated: Mask
    rewards: Floats  # NaN where unknown


def settled_steps(journal: Journal, key: int, steps: range) -> list[Settled]:
    with journal.session.reading():
        entries = list(journal.of_kind(key, Decided.kind, range(steps.start, steps.stop + 1)))
        late = [Credited(**entry.fields) for entry in journal.of_kind(key, Credited.kind, steps)]
    if len(entries) < len(steps):
        raise NotFound("The deployment was deleted while it was being read.")
    settled: list[Settled] = []
    for entry in entries:
        decided = Decided(**entry.fields)
        if settled:
            before = settled[-1]
            before.rewards = decided.earlier_rewards()[: len(before.rewards)]
            if decided.activated is not None:
                before.activated = decided.activated[: len(before.activated)]
        settled.append(Settled(decided, entry.recorded_at, decided.activate, np.full(len(decided.states), np.nan)))
    for credited in late:
        settled[credited.step - steps.start].rewards[credited.arms] = credited.rewards
    return settled[: len(steps)]


def stored_decision(journal: Journal, key: int, step: int) -> Decided:
    for entry in journal.of_kind(key, Decided.kind, range(step, step + 1)):
        return Decided(**entry.fields)
    raise NotFound("The deployment was deleted while it was being read.")


def answer_to(decided: Decided, settings: Settings, roster: Roster) -> Decision:
    return {
        "deployment": settings.id,
        "step": decided.step,
        "episode": decided.step // settings.rules.episode_length,
        "activate": roster.names(decided.activate.nonzero()[0]),
        "forced": roster.names(decided.forced.nonzero()[0]),
        "replanned": decided.replanned,
    }


def steps_per_read(standing: Standing) -> int:
    return min(1000, max(1, ARM_STEPS_PER_READ // max(1, len(standing.enrolled))))


def _report(settled: Settled, settings: Settings, roster: Roster) -> StepReport:
    decided = settled.decided
    seen, rewarded = np.flatnonzero(decided.states >= 0), np.flatnonzero(~np.isnan(settled.rewards))
    labels = [settings.states[code] for code in decided.states[seen].tolist()]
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
    steps, next_cursor = page._replace(limit=min(page.limit, steps_per_read(standing))).span(standing.summary.steps)
    with registry.journal() as journal:
        settled = settled_steps(journal, standing.head.deployment, steps)
    return {"steps": [_report(one, standing.settings, standing.roster) for one in settled], "next_cursor": next_cursor}


def read_step(registry: Registry, deployment_id: str, step: int) -> StepReport:
    if 0 <= step < 10**15 and (found := list_steps(registry, deployment_id, Page(1, str(step)))["steps"]):
        return found[0]
    raise NotFound(f"Step {step} has not been decided. GET /deployments/{{id}} tells how many have.")


def timeline(registry: Registry, standing: Standing, points: int) -> list[Summary]:
    """Summaries at evenly spaced steps. Its cost does not grow with the history."""
    last = standing.summary.steps - 1
    steps = np.unique(np.linspace(0, last, points).round().astype(int)).tolist() if last >= 0 else []
    with registry.journal() as journal:
        return journal.summaries_at(standing.head.deployment, Decided.kind, steps)
