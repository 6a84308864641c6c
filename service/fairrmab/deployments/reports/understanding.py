"""A step's answer, and what its request was taken to mean, so that a slip is seen before it counts."""

import numpy as np

from fairrmab.contract.answers import Advice, Notice, Understood
from fairrmab.deployments.log.events import Decided
from fairrmab.deployments.log.reading import Log
from fairrmab.deployments.state.deployment import Deployment
from fairrmab.deployments.state.roster import Roster
from fairrmab.deployments.state.settings import Settings
from fairrmab.engine.arrays import Floats, Ints
from fairrmab.engine.estimation.counts import NOT_ENROLLED, UNOBSERVED
from fairrmab.wording.message import Message

STEPS_COMPARED = 4
LEAST_ALIKE = 15  # values; fewer may well be the same twice
LEAST_WHOLLY_ALIKE = 5  # where it also says the same of who was reached


def answer_to(decided: Decided, settings: Settings, roster: Roster) -> Advice:
    activate = decided.in_order() if decided.options.ranked else decided.activate.nonzero()[0]
    answer: Advice = {
        "deployment": settings.id,
        "step": decided.step,
        "episode": decided.step // settings.rules.episode_length,
        "activate": roster.names(activate),
        "forced": roster.names(decided.forced.nonzero()[0]),
        "replanned": decided.replanned,
    }
    if decided.reserves is not None:
        answer["reserves"] = roster.names(decided.reserves)
    if decided.callers is not None:
        answer["assigned"] = dict(zip(answer["activate"], decided.callers_of(activate), strict=True))
    if decided.passed_over:
        answer["passed_over"] = decided.passed_over
    return answer


def slip_warnings(decided: Decided) -> list[Notice]:
    if decided.slip is None:
        return []
    return [Notice(code="off_rhythm", detail=Message("off_rhythm", slips=[decided.slip], stopped=None))]


def understood(decided: Decided, deployment: Deployment) -> Understood:
    settings = deployment.settings
    states = decided.states[deployment.timeline.enrolled(decided.states != NOT_ENROLLED, decided.step)]
    counts = np.bincount(states[states >= 0], minlength=len(settings.states)).tolist()
    reached = decided.said_reached()
    return {
        "states": dict(zip(settings.states, counts, strict=True)),
        "without_state": int((states == UNOBSERVED).sum()),
        "passed_over": decided.passed_over,
        "observed": 0 if decided.observed is None else int((decided.observed >= 0).sum()),
        "rewards": len(decided.rewards),
        "activated": None if reached is None else int(reached.sum()),
        "unavailable": 0 if decided.unavailable is None else int(decided.unavailable.sum()),
        "budget": decided.budget,
    }


def _reported(decided: Decided, arms: Ints, with_outcomes: bool) -> Floats:
    """All that its request said of these arms, with NaN where it said nothing."""
    parts = [np.where(decided.states >= 0, decided.states, np.nan)]
    if with_outcomes and decided.observed is not None:
        parts.append(np.where(decided.observed >= 0, decided.observed, np.nan))
    if with_outcomes:
        parts.append(decided.earlier_rewards())
    return np.concatenate([part[arms] for part in parts])


def _same_calls(first: Decided, second: Decided, arms: Ints) -> bool:
    in_first, in_second = first.said_reached(), second.said_reached()
    if in_first is None or in_second is None:
        return in_first is in_second
    return np.array_equal(in_first[arms], in_second[arms])


def _says_the_same(decided: Decided, earlier: Decided) -> bool:
    """Of the arms that both had, and of so many that it is no chance."""
    in_both = (earlier.states != NOT_ENROLLED) & (decided.states[: len(earlier.states)] != NOT_ENROLLED)
    arms = np.flatnonzero(in_both)
    now = _reported(decided, arms, with_outcomes=earlier.step > 0)
    then = _reported(earlier, arms, with_outcomes=earlier.step > 0)
    n_alike = np.count_nonzero(~np.isnan(now))
    if not n_alike or not np.array_equal(now, then, equal_nan=True):
        return False
    if not _same_calls(decided, earlier, arms):
        return bool(n_alike >= LEAST_ALIKE)
    if decided.said_reached() is not None:
        n_alike += len(arms)
    return bool(n_alike >= LEAST_WHOLLY_ALIKE)


def repeats(log: Log, decided: Decided) -> list[Notice]:
    """A warning if it says just what one of the last few steps did, as when an old file is sent again."""
    for step in reversed(log.steps(range(max(0, decided.step - STEPS_COMPARED), decided.step))):
        earlier = step.decided
        if _says_the_same(decided, earlier):
            return [Notice(code="repeats_step", detail=Message("repeats_step", step=earlier.step, day=earlier.day))]
    return []
