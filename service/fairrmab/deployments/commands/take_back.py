"""Taking back the latest step, with the feedback on it."""

from fairrmab.deployments.cache.editing import Edit
from fairrmab.deployments.cache.registry import Registry
from fairrmab.deployments.log.events import TakenBack
from fairrmab.errors import Conflict
from fairrmab.store.journal import Change
from fairrmab.wording.message import Message


def take_back_step(registry: Registry, deployment_id: str, step: int) -> None:
    def action(edit: Edit) -> None:
        expected = edit.deployment.record.step
        if step == expected and edit.log.events(TakenBack, steps=range(step, step + 1)):
            return  # The same request again.
        if step != expected - 1 or not expected:
            raise Conflict(Message("not_the_latest_step", expected=expected), expected_step=expected)
        edit.amend([TakenBack(step)], Change("step_taken_back", step=step))

    registry.edit(deployment_id, action)
