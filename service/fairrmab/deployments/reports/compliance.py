"""Who got their share."""

from fairrmab.contract.answers import Compliance, CompliancePage
from fairrmab.deployments.paging import Page
from fairrmab.deployments.state.registry import Registry
from fairrmab.deployments.state.standing import compliance_summary


def of_deployment(registry: Registry, deployment_id: str, page: Page) -> Compliance:
    standing = registry.standing(deployment_id)
    span, next_cursor = page.span(len(standing.enrolled))
    arms = standing.rows(standing.worst_first[span.start : span.stop])
    return {**compliance_summary(deployment_id, standing.summary), "arms": arms, "next_cursor": next_cursor}


def of_all(registry: Registry, page: Page) -> CompliancePage:
    with registry.journal() as journal:
        listed, next_cursor = page.of_deployments(journal)
    summaries = [compliance_summary(creation.id, summary) for creation, summary in listed]
    return {"deployments": summaries, "next_cursor": next_cursor}
