"""Taking back the latest step, with the feedback on it."""

from fairrmab.deployments.cache.editing import Edit
from fairrmab.deployments.cache.registry import Registry
from fairrmab.deployments.log.events import TakenBack
from fairrmab.errors import Conflict, Said
from fairrmab.store.journal import Change


def take_back_step(registry: Registry, deployment_id: str, step: int) -> None:
    def action(edit: Edit) -> None:
        expected = edit.deployment.record.step
        if step == expected and edit.log.events(TakenBack, steps=range(step, step + 1)):
            return
        if step != expected - 1 or not expected:
            latest = f"The latest is step {expected - 1}." if expected else "None has been decided."
            raise Conflict(
                Said(f"step: only the latest step can be taken back. {latest}", "changed_since"), expected_step=expected
            )
        edit.amend([TakenBack(step)], Change("step_taken_back", f"Step {step} was taken back.", step))

    registry.edit(deployment_id, action)
