"""Crediting rewards that come late."""

import numpy as np

from fairrmab.contract.answers import FeedbackReceipt
from fairrmab.contract.requests import Feedback
from fairrmab.deployments.commands.rewards import check_agreement, check_rewards, read_rewards
from fairrmab.deployments.state.events import Credited
from fairrmab.deployments.state.registry import Edit, Registry
from fairrmab.deployments.state.steplog import settled_steps
from fairrmab.engine.arrays import padded
from fairrmab.engine.estimation.counts import NOT_ENROLLED
from fairrmab.errors import Conflict


def credit_feedback(registry: Registry, deployment_id: str, feedback: Feedback) -> FeedbackReceipt:
    def action(edit: Edit) -> FeedbackReceipt:
        deployment, step = edit.deployment, feedback.step
        expected, n_arms = deployment.memory.step, deployment.memory.n_arms
        if step >= expected:
            raise Conflict(f"step: {step} has not been decided. The next step is {expected}.", expected_step=expected)
        rewards = read_rewards(deployment, feedback.rewards)
        [settled] = settled_steps(edit.journal, deployment.head.deployment, range(step, step + 1))
        states = padded(settled.decided.states, n_arms, NOT_ENROLLED)
        actions, known = padded(settled.activated.view(np.int8), n_arms), padded(settled.rewards, n_arms, np.nan)
        check_rewards(deployment, step, rewards, states, actions)
        check_agreement(deployment, step, rewards, known)
        given = ~np.isnan(rewards)
        arms = np.flatnonzero(given & np.isnan(known))
        if len(arms):
            edit.carry_out(Credited(step, arms, states[arms], actions[arms], rewards[arms]))
        return {"step": step, "credited": len(arms), "already_known": int(given.sum()) - len(arms)}

    return registry.edit(deployment_id, action)
