"""Taking back the latest step, with the feedback on it."""

from fairrmab.deployments.cache.editing import Edit
from fairrmab.deployments.cache.registry import Registry
from fairrmab.deployments.log.events import Changed, Dated, Enrolled, Erased, Retired, Scheduled, TakenBack
from fairrmab.deployments.log.reading import Log
from fairrmab.errors import Conflict
from fairrmab.store.journal import Change
from fairrmab.wording.message import Message

_CHANGES = (Enrolled, Retired, Erased, Changed, Scheduled, Dated)


def _with_the_periods_that_it_skipped(log: Log, step: int) -> list[TakenBack]:
    """A list for the wrong date leaves no missed steps behind. One that anything else has built on stays."""
    steps = [step]
    while steps[-1] > 0:
        earlier = log.step(steps[-1] - 1)
        has_reports = any(report.with_step is None for report in earlier.reports)
        since = range(earlier.revision, log.head.revision + 1)
        if not earlier.decided.listless or has_reports or log.between(since, *_CHANGES):
            break
        steps.append(earlier.row.step)
    return [TakenBack(step) for step in steps]


def take_back_step(registry: Registry, deployment_id: str, step: int) -> None:
    def action(edit: Edit) -> None:
        expected = edit.deployment.record.step
        may_be_gone = step >= expected if edit.deployment.calendar else step == expected
        if may_be_gone and edit.log.events(TakenBack, steps=range(step, step + 1)):
            return  # The same request again.
        if step != expected - 1 or not expected:
            raise Conflict(Message("not_the_latest_step", expected=expected), expected_step=expected)
        edit.amend(_with_the_periods_that_it_skipped(edit.log, step), Change("step_taken_back", step=step))

    registry.edit(deployment_id, action)
