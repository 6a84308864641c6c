"""Reads the log back: for each step, what was observed, advised and done."""

from dataclasses import dataclass
from typing import cast

import numpy as np

from fairrmab.contract.answers import Decision
from fairrmab.deployments.state import codec
from fairrmab.deployments.state.events import Credited, Decided
from fairrmab.deployments.state.roster import Roster
from fairrmab.deployments.state.settings import Settings
from fairrmab.engine.arrays import Codes, Floats, Mask
from fairrmab.errors import NotFound
from fairrmab.store.journal import Journal

ARM_STEPS_PER_READ = 200_000


@dataclass
class Settled:
    """A step together with all that was later reported about it."""

    decided: Decided
    recorded_at: float
    states: Codes
    activated: Mask
    rewards: Floats  # NaN where unknown


def settled_steps(journal: Journal, key: int, steps: range) -> list[Settled]:
    with journal.session.reading():
        entries = list(journal.of_kind(key, codec.KIND_OF[Decided], range(steps.start, steps.stop + 1)))
        late = [codec.read_event(entry) for entry in journal.of_kind(key, codec.KIND_OF[Credited], steps)]
    if len(entries) < len(steps):
        raise NotFound("The deployment was deleted while it was being read.")
    settled: list[Settled] = []
    for entry in entries:
        decided: Decided = codec.read_event(entry)
        if settled:
            before = settled[-1]
            before.rewards = decided.earlier_rewards()[: len(before.rewards)]
            if decided.observed is not None:
                observed = decided.observed[: len(before.states)]
                before.states = np.where(observed >= 0, observed, before.states)
            if decided.activated is not None:
                before.activated = decided.activated[: len(before.activated)]
        rewards = np.full(len(decided.states), np.nan)
        settled.append(Settled(decided, entry.recorded_at, decided.states.copy(), decided.activate, rewards))
    for credited in late:
        own = settled[credited.step - steps.start]
        own.rewards[credited.arms] = credited.rewards
        if credited.seen:
            own.states[credited.seen["arms"]] = credited.seen["states"]
    return settled[: len(steps)]


def stored_decision(journal: Journal, key: int, step: int) -> Decided:
    for entry in journal.of_kind(key, codec.KIND_OF[Decided], range(step, step + 1)):
        return cast(Decided, codec.read_event(entry))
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


def steps_per_read(n_arms: int) -> int:
    return min(1000, max(1, ARM_STEPS_PER_READ // max(1, n_arms)))
