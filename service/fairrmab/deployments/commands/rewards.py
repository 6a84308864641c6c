"""Reading and checking the rewards of one step, whether they come with the next step or later."""

from collections.abc import Mapping

import numpy as np

from fairrmab.deployments.checks import reward_fault
from fairrmab.deployments.state.deployment import Deployment
from fairrmab.engine.arrays import Floats, spread
from fairrmab.engine.estimation.counts import NOT_ENROLLED
from fairrmab.engine.record.row import Row
from fairrmab.errors import Conflict, Invalid, Said
from fairrmab.wording.words import exact, quoted


def read_rewards(deployment: Deployment, given: Mapping[str, float | None] | list[float | None]) -> Floats:
    names, values = deployment.roster.named(given)
    arms = deployment.roster.locate(names, "rewards")
    return spread(arms, np.array(list(values), np.float64), deployment.setup.n_arms, np.nan)


def check_rewards(deployment: Deployment, row: Row) -> None:
    rules, ids, step, rewards = deployment.settings.rules, deployment.roster.ids, row.step, row.all_rewards
    arms = (~np.isnan(rewards)).nonzero()[0]
    if not len(arms):
        return
    if rules.state_rewards is not None:
        raise Invalid("rewards: this deployment has state_rewards, so it takes no rewards. Leave them out.")
    if np.count_nonzero(outside := row.states[arms] == NOT_ENROLLED):
        name = ids[arms[outside][0]]
        raise Invalid(
            Said(
                f"rewards: arm {quoted(name)} was not enrolled in step {step}. Leave it out.",
                "not_on_roster_then",
                name=name,
            )
        ).about("reward", name)
    if fault := reward_fault(rules, rewards[arms], row.actions[arms]):
        arm = arms[fault[0][0]]
        detail = f"rewards: {exact(rewards[arm])} for arm {quoted(ids[arm])} in step {step} {fault[1]}"
        raise Invalid(Said(detail, "result_refused", name=ids[arm], result=rewards[arm], why=fault[1])).about(
            "reward", *deployment.roster.names(arms[fault[0]])
        )


def check_agreement(deployment: Deployment, step: int, rewards: Floats, known: Floats) -> None:
    if (differs := np.abs(rewards - known) > 0).any():
        arm = int(differs.argmax())
        raise Conflict(
            Said(
                f"rewards: arm {quoted(deployment.roster.ids[arm])} already has the reward {exact(known[arm])} "
                f"for step {step}, "
                f"not {exact(rewards[arm])}. Leave it out, or replace it through feedback with `correct`.",
                "has_another_result",
                name=deployment.roster.ids[arm],
                known=known[arm],
            )
        ).about("reward", deployment.roster.ids[arm])
