"""Taking back the latest step, with the feedback on it."""

from dataclasses import replace

from fairrmab.deployments.state.editing import Edit
from fairrmab.deployments.state.events import Corrected, Credited, Decided, Remembered, TakenBack, Void
from fairrmab.deployments.state.rebuilding import rebuilt
from fairrmab.deployments.state.registry import Registry
from fairrmab.errors import Conflict
from fairrmab.store.journal import Change


def take_back_step(registry: Registry, deployment_id: str, step: int) -> None:
    def action(edit: Edit) -> None:
        expected, about = edit.deployment.memory.step, range(step, step + 1)
        if step == expected and edit.log.entries_about(about, TakenBack):
            return
        if step != expected - 1 or not expected:
            latest = f"The latest is step {expected - 1}." if expected else "None has been decided."
            raise Conflict(f"step: only the latest step can be taken back. {latest}", expected_step=expected)
        voided = {
            entry.revision: Void() for entry in edit.log.entries_about(about, Decided, Credited, Corrected, Remembered)
        }
        without = rebuilt(replace(edit.log, replaced=voided), edit.deployment, min(voided))
        edit.rewrite(without, TakenBack(step), change=Change("step_taken_back", f"Step {step} was taken back.", step))

    registry.edit(deployment_id, action)
