"""What was changed, imported, taken back or erased."""

from fairrmab.contract.answers import ChangeEntry, ChangePage, ImportEntry, ImportPage
from fairrmab.deployments.paging import Page
from fairrmab.deployments.state import codec
from fairrmab.deployments.state.events import Imported
from fairrmab.deployments.state.merging import FileRows
from fairrmab.deployments.state.registry import Registry
from fairrmab.deployments.state.settings import timestamp
from fairrmab.store.journal import Entry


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


def _import_entry(entry: Entry) -> ImportEntry:
    event: Imported = codec.read_event(entry)
    return {
        "import": entry.revision,
        "imported_at": timestamp(entry.recorded_at),
        "series": event.series,
        "rows": len(FileRows.of(event).rows.arms),
        "new_rows": int(event.new.sum()),
        "transitions": event.n_transitions,
    }


def list_imports(registry: Registry, deployment_id: str, page: Page) -> ImportPage:
    key = registry.standing(deployment_id).head.deployment
    with registry.journal() as journal:
        imports = list(map(_import_entry, journal.of_kinds(key, [codec.KIND_OF[Imported]])))
    span, next_cursor = page.span(len(imports))
    return {"imports": imports[span.start : span.stop], "next_cursor": next_cursor}
