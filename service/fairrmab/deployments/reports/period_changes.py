"""What was changed in a period, and all that has been said since about the steps up to its end."""

from typing import Any

from fairrmab.deployments.cache.registry import Registry
from fairrmab.deployments.log import codec
from fairrmab.deployments.log.events import Decided, Reported
from fairrmab.deployments.log.reading import Log
from fairrmab.deployments.reports.changes import OF_A_REPORT, entries_for, with_their_steps
from fairrmab.deployments.reports.differences import changed_cells, rows_around
from fairrmab.deployments.reports.plain_changes import cells_in_words, in_words, key_in_words
from fairrmab.deployments.standing.standing import Standing
from fairrmab.deployments.state.settings import timestamp
from fairrmab.wording.words import Words

MOST_DESCRIBED = 200  # late reports, the newest, whose cells are counted


def _late_report(log: Log, revision: int, step: int, words: Words) -> str:
    before, after = rows_around(log, revision, step)
    changed = changed_cells(before, after)
    cells = cells_in_words(words, *(len(changed.get(field, ())) for field in ("activated", "rewards", "states")))
    confirmed = " It confirmed who was reached." * (after.confirmed > before.confirmed)
    return f"A later report changed {cells or 'no figure'}.{confirmed}"


def changes_in(registry: Registry, now: Standing, steps: range) -> list[list[Any]]:
    """When, the week, what and the key, oldest first."""
    with registry.log_of(now) as log:
        journal, key, begun = log.journal, now.head.deployment, log.step(steps[0]).revision
        stored = with_their_steps(log, journal.changes(key, range(journal.count_changes(now.head))))
        bearing = [
            one
            for one in stored
            if one.change.step in steps
            or (one.change.kind in OF_A_REPORT and (one.change.step or 0) < steps.stop and one.revision > begun)
        ]
        lines: dict[int, list[Any]] = {
            one.revision: [entry["at"], entry["step"], in_words(entry, now.words), key_in_words(entry["key"])]
            for one, entry in zip(bearing, entries_for(log, now, bearing), strict=True)
        }
        reports = journal.headings(key, codec.stored_kinds([Reported]), range(begun, now.head.revision + 1))
        decided = journal.headings(key, codec.stored_kinds([Decided]), range(begun, now.head.revision + 1))
        closed_at = {one.step - 1: one.revision for one in decided}  # What comes before the next step is on time.
        late = [
            report
            for report in reports
            if report.step < steps.stop
            and report.revision not in lines
            and report.revision > closed_at.get(report.step, 0 if report.step < steps.start else now.head.revision)
        ]
        for place, (revision, step, recorded_at) in enumerate(reversed(late)):
            what = _late_report(log, revision, step, now.words) if place < MOST_DESCRIBED else "A later report came."
            lines[revision] = [timestamp(recorded_at), step, what, None]
    return [[at[:16].replace("T", " "), step + 1, *rest] for _, (at, step, *rest) in sorted(lines.items())]
