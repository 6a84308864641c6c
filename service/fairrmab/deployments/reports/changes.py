"""Lists what was changed, imported, taken back or erased, each with its values before and after."""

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
from fairrmab.wording.message import Message

OF_A_REPORT = ("feedback_corrected", "step_confirmed")
_OF_SETTINGS = ("settings_changed", "arms_changed", "arm_retired", "arm_erased")


def with_their_steps(log: Log, stored: list[StoredChange]) -> list[StoredChange]:
    """A change that is about no step gets the first step that was decided under it.

    That is the next step at its time, or an earlier one if steps were then taken back and decided again.
    """
    undoings = log.events(TakenBack)

    def with_its_step(one: StoredChange) -> StoredChange:
        if one.change.step is not None:
            return one
        decided_again = [undoing.event.step for undoing in undoings if undoing.revision > one.revision]
        return one._replace(change=one.change._replace(step=min([one.next_step, *decided_again])))

    return [with_its_step(one) for one in stored]


def entries_for(log: Log, standing: Standing, stored: list[StoredChange]) -> list[ChangeEntry]:
    wanted = {one.revision for one in stored if one.change.kind in _OF_SETTINGS}
    of_settings = dict(differences.of_settings(log, standing, wanted))
    entries = []
    for one in stored:
        change = one.change
        arm = None if change.arm is None else standing.roster.ids[change.arm]
        if change.kind == "created":
            before, after = differences.at_creation(log, standing)
        elif change.kind in OF_A_REPORT and change.step is not None:
            before, after = differences.of_a_report(log, standing, one.revision, change.step)
        else:
            before, after = of_settings.get(one.revision, (None, None))
        if arm is not None:
            before, after = (before or {}).get(arm), (after or {}).get(arm)
        entries.append(
            ChangeEntry(
                at=timestamp(one.recorded_at),
                kind=change.kind,
                detail=Message(change.kind, **change.facts, step=change.step, arm=arm, before=before, after=after),
                step=change.step,
                arm=arm,
                key=change.key_name,
                before=before,
                after=after,
            )
        )
    return entries


def list_changes(registry: Registry, deployment_id: str, page: Page, newest_first: bool = False) -> ChangePage:
    standing = registry.standing(deployment_id)
    with registry.log_of(standing) as log:
        total = log.journal.count_changes(standing.head)
        span, next_cursor = page.span(total)
        if newest_first:
            span = range(total - span.stop, total - span.start)
        stored = with_their_steps(log, log.journal.changes(standing.head.deployment, span))
        changes = entries_for(log, standing, stored)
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
