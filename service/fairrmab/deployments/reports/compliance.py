"""The answers of `/metrics`: whether the promises are kept, for one deployment or for each."""

from collections.abc import Sequence

from fairrmab.contract.answers import Compliance, CompliancePage
from fairrmab.deployments.cache.registry import Registry
from fairrmab.deployments.paging import Page
from fairrmab.deployments.reports.periods import WHOLE, Period, standing_in
from fairrmab.deployments.standing.summary import compliance_summary

MOST_GROUPS = 1000  # and as many classes


def of_deployment(
    registry: Registry, deployment_id: str, page: Page, period: Period = WHOLE, by: Sequence[str] = ()
) -> Compliance:
    standing = standing_in(registry, deployment_id, period)
    span, next_cursor = page.span(len(standing.enrolled))
    arms = standing.rows(standing.worst_first[span.start : span.stop])
    groups = standing.groups(MOST_GROUPS, by)
    return {**standing.figures(), "period": standing.period, "groups": groups, "arms": arms, "next_cursor": next_cursor}


def of_all(registry: Registry, page: Page) -> CompliancePage:
    with registry.journal() as journal:
        listed, next_cursor = page.of_deployments(journal)
    summaries = [compliance_summary(creation.id, summary) for creation, summary in registry.up_to_date(listed)]
    return {"deployments": summaries, "next_cursor": next_cursor}
