"""A step's answer, and what its request was taken to mean, so that a slip is seen before it counts."""

import numpy as np

from fairrmab.contract.answers import Decision, Notice, Understood
from fairrmab.deployments.log.events import Decided
from fairrmab.deployments.log.reading import Log
from fairrmab.deployments.state.roster import Roster
from fairrmab.deployments.state.settings import Settings
from fairrmab.engine.arrays import Floats, Ints
from fairrmab.engine.estimation.counts import NOT_ENROLLED, UNOBSERVED
from fairrmab.errors import Said

STEPS_COMPARED = 4
LEAST_ALIKE = 15  # values; fewer may well be the same twice
LEAST_WHOLLY_ALIKE = 5  # where it also says the same of who was reached


def answer_to(decided: Decided, settings: Settings, roster: Roster) -> Decision:
    answer: Decision = {
        "deployment": settings.id,
        "step": decided.step,
        "episode": decided.step // settings.rules.episode_length,
        "activate": roster.names(decided.in_order() if decided.ranked else decided.activate.nonzero()[0]),
        "forced": roster.names(decided.forced.nonzero()[0]),
        "replanned": decided.replanned,
    }
    if decided.reserves is not None:
        answer["reserves"] = roster.names(decided.reserves)
    return answer


def understood(decided: Decided, settings: Settings) -> Understood:
    counts = np.bincount(decided.states[decided.states >= 0], minlength=len(settings.states)).tolist()
    return {
        "states": dict(zip(settings.states, counts, strict=True)),
        "without_state": int((decided.states == UNOBSERVED).sum()),
        "observed": 0 if decided.observed is None else int((decided.observed >= 0).sum()),
        "rewards": len(decided.rewards),
        "activated": None if decided.activated is None else int(decided.activated.sum()),
        "unavailable": 0 if decided.unavailable is None else int(decided.unavailable.sum()),
        "budget": decided.budget,
    }


def _reported(decided: Decided, arms: Ints, with_outcomes: bool) -> Floats:
    """All that it said of these arms, with NaN where it said nothing."""
    states = [part for part in (decided.states, decided.observed if with_outcomes else None) if part is not None]
    rows = [np.where(part >= 0, part, np.nan) for part in states] + [decided.earlier_rewards()] * with_outcomes
    return np.concatenate([row[arms] for row in rows])


def _same_calls(first: Decided, second: Decided, arms: Ints) -> bool:
    if first.activated is None or second.activated is None:
        return first.activated is second.activated
    return np.array_equal(first.activated[arms], second.activated[arms])


def repeats(log: Log, decided: Decided) -> list[Notice]:
    """A warning if it says just what one of the last few steps did, as when an old file is sent again."""
    for _, _, earlier, _ in reversed(log.steps(range(max(0, decided.step - STEPS_COMPARED), decided.step))):
        arms = np.flatnonzero(np.minimum(earlier.states, decided.states[: len(earlier.states)]) != NOT_ENROLLED)
        now, then = (_reported(one, arms, earlier.step > 0) for one in (decided, earlier))
        same_calls = _same_calls(decided, earlier, arms)
        alike = np.count_nonzero(~np.isnan(now)) + (len(arms) if same_calls and decided.activated is not None else 0)
        if (
            alike >= (LEAST_WHOLLY_ALIKE if same_calls else LEAST_ALIKE)
            and np.array_equal(now, then, equal_nan=True)
            and not np.isnan(now).all()
        ):
            detail = Said(
                f"This repeats step {earlier.step}: every state and reward is the same. Is it an old file?",
                "repeats_week",
                day=earlier.day,
            )
            return [Notice(code="repeats_step", detail=detail)]
    return []
