"""Taking in rewards and states that come late."""

from collections.abc import Iterator

import numpy as np

from fairrmab.contract.answers import FeedbackReceipt
from fairrmab.contract.requests import Feedback
from fairrmab.deployments.commands.rewards import check_agreement, check_rewards, read_rewards
from fairrmab.deployments.commands.states import check_late_states, read_late_states
from fairrmab.deployments.state.events import SIGHTING_ARRAYS, Credited
from fairrmab.deployments.state.registry import Edit, Registry
from fairrmab.deployments.state.steplog import settled_steps, steps_per_read
from fairrmab.engine.arrays import AnyArray, Codes, Ints, padded
from fairrmab.engine.estimation.counts import NOT_ENROLLED, UNOBSERVED
from fairrmab.engine.estimation.sightings import EMPTY_PATH, LONGEST_GAP, NO_PATH
from fairrmab.errors import Conflict, Invalid


def _along(edit: Edit, arms: Ints, steps: range) -> Iterator[tuple[Codes, Ints]]:
    """The arms' states and actions in those steps, read a few at a time."""
    n_arms = edit.deployment.memory.n_arms
    for start in range(0, len(steps), batch := min(8, steps_per_read(n_arms))):
        part = steps[start : start + batch]
        for settled in settled_steps(edit.journal, edit.deployment.head.deployment, range(min(part), max(part) + 1))[
            :: steps.step
        ]:
            yield (
                padded(settled.states, n_arms, NOT_ENROLLED)[arms],
                padded(settled.activated, n_arms)[arms].astype(np.int64),
            )


def _sightings_before(edit: Edit, arms: Ints, step: int) -> tuple[Codes, Ints]:
    found, paths, bits = (
        np.full(len(arms), UNOBSERVED, np.int8),
        np.full(len(arms), NO_PATH),
        np.zeros(len(arms), np.int64),
    )
    for length, (states, actions) in enumerate(_along(edit, arms, range(step - 1, -1, -1)[:LONGEST_GAP]), 1):
        bits += actions << (length - 1)
        searching = found == UNOBSERVED
        found[searching] = states[searching]
        paths = np.where(searching & (states >= 0), bits + (1 << length), paths)
        if UNOBSERVED not in found:
            break
    return found, paths


def _sightings_after(edit: Edit, arms: Ints, step: int, actions: Ints) -> tuple[Codes, Ints]:
    found, paths = np.full(len(arms), UNOBSERVED, np.int8), np.full(len(arms), EMPTY_PATH)
    later = range(step + 1, edit.deployment.memory.step)
    for states, next_actions in _along(edit, arms, later[:LONGEST_GAP]):
        searching = found == UNOBSERVED
        paths[searching], found[searching] = 2 * paths[searching] + actions[searching], states[searching]
        actions = next_actions
        if UNOBSERVED not in found:
            break
    lost = (found == NOT_ENROLLED) | ((found == UNOBSERVED) & (len(later) > LONGEST_GAP))
    return found, np.where(lost, NO_PATH, paths)


def credit_feedback(registry: Registry, deployment_id: str, feedback: Feedback) -> FeedbackReceipt:
    if feedback.rewards is None and feedback.states is None:
        raise Invalid("rewards: give that step's rewards, its states, or both.")

    def action(edit: Edit) -> FeedbackReceipt:
        deployment, step = edit.deployment, feedback.step
        expected, n_arms = deployment.memory.step, deployment.memory.n_arms
        if step >= expected:
            raise Conflict(f"step: {step} has not been decided. The next step is {expected}.", expected_step=expected)
        rewards, late = (
            read_rewards(deployment, feedback.rewards or {}),
            read_late_states(deployment, feedback.states, "states"),
        )
        [settled] = settled_steps(edit.journal, deployment.head.deployment, range(step, step + 1))
        states = padded(settled.states, n_arms, NOT_ENROLLED)
        actions, known = padded(settled.activated.view(np.int8), n_arms), padded(settled.rewards, n_arms, np.nan)
        check_rewards(deployment, step, rewards, states, actions)
        check_agreement(deployment, step, rewards, known)
        seen: dict[str, AnyArray] = {}
        if late is not None:
            check_late_states(deployment, step, late, states, "states")
            if len(arms := np.flatnonzero((late >= 0) & (states == UNOBSERVED))):
                states[arms] = late[arms]
                around = (
                    *_sightings_before(edit, arms, step),
                    *_sightings_after(edit, arms, step, actions[arms].astype(np.int64)),
                )
                seen = dict(zip(SIGHTING_ARRAYS, (arms, late[arms], *around), strict=True))
                seen |= {"actions": actions[arms], "rewards": known[arms]}
        given = ~np.isnan(rewards)
        arms = np.flatnonzero(given & np.isnan(known))
        if len(arms) or seen:
            edit.carry_out(Credited(step, arms, states[arms], actions[arms], rewards[arms], seen))
        known_before, states_added = int(given.sum()) - len(arms), len(seen.get("arms", ()))
        return {"step": step, "credited": len(arms), "already_known": known_before, "states_added": states_added}

    return registry.edit(deployment_id, action)
