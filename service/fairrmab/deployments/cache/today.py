"""How does a deployment stand today, if periods have ended since its last list?

They are counted on a copy, and nothing is written. A run of them in which nobody comes or goes is counted at once.
"""

import copy
from itertools import pairwise

from fairrmab.deployments.log.listless import listless_steps
from fairrmab.deployments.standing.standing import Standing
from fairrmab.deployments.state.deployment import Deployment
from fairrmab.engine.record.evidence import NoLearning


def _pass_run(deployment: Deployment, steps: range) -> None:
    timeline = deployment.timeline
    assert timeline.calendar is not None
    missed_before = deployment.progress.steps_missed
    [first] = listless_steps(timeline, deployment.setup, steps[:1])
    deployment.retrace(timeline.after_reports(*timeline.before_reports(first.row())))
    deployment.record.repeat_idle_step(len(steps) - 1)
    deployment.progress = deployment.progress._replace(steps_missed=missed_before + timeline.calendar.count_open(steps))


def standing_at(deployment: Deployment, present_step: int) -> Standing:
    """It uses up the deployment, which must be a copy."""
    record = deployment.record
    ended = range(record.step, present_step)
    plan = deployment.learner.plan
    if ended:
        holdout_totals = copy.deepcopy(record.as_reported().holdout_totals)  # Neither side had a call since.
        deployment.learner.plan = None
        record.evidence = NoLearning.instead_of(record.evidence)
        for start, stop in pairwise([*deployment.timeline.turning_points(ended), ended.stop]):
            _pass_run(deployment, range(start, stop))
        deployment.learner.plan = plan
        record.holdout_totals = holdout_totals
    if deployment.calendar and not deployment.calendar.has_ended_by(present_step):
        deployment.follow_dates(step=max(present_step, record.latest.step))
    standing = Standing(deployment)
    standing.unstored = ended
    standing.present_step = present_step
    return standing
