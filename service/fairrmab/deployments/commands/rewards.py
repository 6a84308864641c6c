"""Reads and checks the rewards of one step, whether they come with the next step or later, as feedback."""

from collections.abc import Mapping

import numpy as np

from fairrmab.deployments.checks import reward_fault
from fairrmab.deployments.state.deployment import Deployment
from fairrmab.engine.arrays import Floats
from fairrmab.engine.estimation.counts import NOT_ENROLLED
from fairrmab.engine.record.row import Row
from fairrmab.errors import Conflict, Invalid
from fairrmab.wording.message import Message


def read_rewards(deployment: Deployment, given: Mapping[str, float | None] | list[float | None]) -> Floats:
    """A reward for every arm, with NaN where none is given."""
    names, values = deployment.roster.ids_and_values(given)
    arms = deployment.roster.locate(names, "rewards")
    rewards = np.full(deployment.setup.n_arms, np.nan)
    np.fmax.at(rewards, arms, np.array(list(values), np.float64))  # An arm may be named under two ids.
    return rewards


def check_rewards(deployment: Deployment, row: Row) -> None:
    """Refuses a reward in the row that the deployment's rules do not allow."""
    rules = deployment.settings.rules
    rewards = row.all_rewards
    arms = np.flatnonzero(~np.isnan(rewards))
    if not len(arms):
        return
    if rules.state_rewards is not None:
        raise Invalid(Message("rewards_beside_state_rewards"))
    not_enrolled = arms[row.states[arms] == NOT_ENROLLED]
    if len(not_enrolled):
        name = deployment.roster.ids[not_enrolled[0]]
        raise Invalid(Message("not_enrolled_in_step", field="rewards", name=name, step=row.step)).about("reward", name)
    if fault := reward_fault(rules, rewards[arms], row.actions[arms]):
        refused = arms[fault.places]
        names = deployment.roster.names(refused)
        message = Message(
            "reported_reward_refused", reward=rewards[refused[0]], name=names[0], step=row.step, reason=fault.reason
        )
        raise Invalid(message).about("reward", *names)


def check_agreement(deployment: Deployment, step: int, rewards: Floats, known: Floats) -> None:
    """A reward may only fill in one that is not known, or repeat it."""
    differs = np.abs(rewards - known) > 0  # False where either is NaN
    if differs.any():
        arm = int(differs.argmax())
        name = deployment.roster.ids[arm]
        message = Message("reward_contradicts_record", name=name, step=step, known=known[arm], given=rewards[arm])
        raise Conflict(message).about("reward", name)
