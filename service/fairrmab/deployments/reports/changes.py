"""What was changed, imported, taken back or erased."""

from fairrmab.contract.answers import ChangeEntry, ChangePage, ImportEntry, ImportPage
from fairrmab.deployments.cache.registry import Registry
from fairrmab.deployments.log.events import Imported
from fairrmab.deployments.log.merging import size_of
from fairrmab.deployments.paging import Page
from fairrmab.deployments.state.settings import timestamp


def list_changes(registry: Registry, deployment_id: str, page: Page, newest_first: bool = False) -> ChangePage:
    standing = registry.standing(deployment_id)
    with registry.journal() as journal:
        span, next_cursor = page.span(total := journal.count_changes(standing.head))
        span = range(total - span.stop, total - span.start) if newest_first else span
        stored = journal.changes(standing.head.deployment, span)
    changes = [
        ChangeEntry(
            at=timestamp(recorded_at),
            kind=change.kind,
            detail=change.detail,
            step=change.step,
            arm=None if change.arm is None else standing.roster.ids[change.arm],
            key=change.key_name,
        )
        for recorded_at, change in stored
    ]
    return {"changes": changes[::-1] if newest_first else changes, "next_cursor": next_cursor}


def _import_entry(number: int, recorded_at: float, event: Imported) -> ImportEntry:
    return {
        "import": number,
        "imported_at": timestamp(recorded_at),
        "series": event.series,
        "rows": size_of(event),
        "new_rows": int(event.new.sum()) + event.filled_rows,
        "transitions": event.n_transitions,
    }


def list_imports(registry: Registry, deployment_id: str, page: Page) -> ImportPage:
    with registry.log_of(registry.standing(deployment_id)) as log:
        imports = [_import_entry(*logged) for logged in log.imports.values()]
    span, next_cursor = page.span(len(imports))
    return {"imports": imports[span.start : span.stop], "next_cursor": next_cursor}
