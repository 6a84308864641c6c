"""What was changed, imported, taken back or erased."""

from fairrmab.contract.answers import ChangeEntry, ChangePage, ImportEntry, ImportPage
from fairrmab.deployments.cache.registry import Registry
from fairrmab.deployments.log.events import Imported, TakenBack
from fairrmab.deployments.log.merging import dates_of, size_of
from fairrmab.deployments.log.reading import Log
from fairrmab.deployments.paging import Page
from fairrmab.deployments.reports import differences
from fairrmab.deployments.standing.standing import Standing
from fairrmab.deployments.state.settings import timestamp
from fairrmab.store.journal import StoredChange

OF_A_REPORT = ("feedback_corrected", "step_confirmed")
_OF_SETTINGS = ("settings_changed", "arms_changed", "arm_retired", "arm_erased")


def with_their_steps(log: Log, stored: list[StoredChange]) -> list[StoredChange]:
    """Where a change is about no step, the first under it. That comes sooner if earlier ones were then taken back."""
    undone = [(revision, event.step) for revision, _, event in log.events(TakenBack)]

    def first_step(one: StoredChange) -> int:
        return min([one.next_step, *(step for revision, step in undone if revision > one.revision)])

    return [
        one._replace(change=one.change._replace(step=first_step(one))) if one.change.step is None else one
        for one in stored
    ]


def entries_for(log: Log, standing: Standing, stored: list[StoredChange]) -> list[ChangeEntry]:
    of_settings = dict(
        differences.of_settings(log, standing, {s.revision for s in stored if s.change.kind in _OF_SETTINGS})
    )
    entries: list[ChangeEntry] = []
    for revision, recorded_at, _, (kind, detail, step, position, key) in stored:
        arm, (before, after) = None, of_settings.get(revision, (None, None))
        if kind == "created":
            before, after = differences.at_creation(log, standing)
        elif kind in OF_A_REPORT and step is not None:
            before, after = differences.of_a_report(log, standing, revision, step)
        elif position is not None:
            arm = standing.roster.ids[position]
            before, after = ((values or {}).get(arm) for values in (before, after))
        at = timestamp(recorded_at)
        entries.append(
            ChangeEntry(at=at, kind=kind, detail=detail, step=step, arm=arm, key=key, before=before, after=after)
        )
    return entries


def list_changes(registry: Registry, deployment_id: str, page: Page, newest_first: bool = False) -> ChangePage:
    standing = registry.standing(deployment_id)
    with registry.log_of(standing) as log:
        span, next_cursor = page.span(total := log.journal.count_changes(standing.head))
        span = range(total - span.stop, total - span.start) if newest_first else span
        changes = entries_for(log, standing, with_their_steps(log, log.journal.changes(standing.head.deployment, span)))
    return {"changes": changes[::-1] if newest_first else changes, "next_cursor": next_cursor}


def _import_entry(number: int, recorded_at: float, event: Imported) -> ImportEntry:
    return {
        "import": number,
        "imported_at": timestamp(recorded_at),
        "name": event.name or None,
        **dates_of(event),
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
