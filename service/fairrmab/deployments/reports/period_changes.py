"""The changes that a period's report lists: those made in it, and later reports on steps up to its end."""

from typing import Any, NamedTuple

from fairrmab.deployments.cache.registry import Registry
from fairrmab.deployments.log import codec
from fairrmab.deployments.log.events import Decided, Reported
from fairrmab.deployments.log.reading import Log
from fairrmab.deployments.reports.changes import OF_A_REPORT, entries_for, with_their_steps
from fairrmab.deployments.reports.differences import changed_cells, rows_around
from fairrmab.deployments.standing.standing import Standing
from fairrmab.deployments.state.settings import timestamp
from fairrmab.store.journal import Heading, StoredChange
from fairrmab.wording.changes import key_in_words, late_report_in_words
from fairrmab.wording.message import in_page_voice
from fairrmab.wording.words import Words

MOST_DESCRIBED = 200  # late reports, the newest, whose cells are counted
_NOUNS = {"activated": "activation", "outcomes": "activation", "rewards": "reward", "states": "state"}


class _Line(NamedTuple):
    at: str
    step: int
    what: str
    key: str | None = None

    def cells(self) -> list[Any]:
        minute = self.at[: len("2027-01-04T09:30")].replace("T", " ")
        return [minute, self.step + 1, self.what, self.key]


def _recorded_changes(log: Log, now: Standing, steps: range, begun: int) -> dict[int, _Line]:
    def bears_on_the_period(one: StoredChange) -> bool:
        step = one.change.step or 0
        return step in steps or (one.change.kind in OF_A_REPORT and step < steps.stop and one.revision > begun)

    every = log.journal.changes(now.head.deployment, range(log.journal.count_changes(now.head)))
    stored = [one for one in with_their_steps(log, every) if bears_on_the_period(one)]
    lines = {}
    for one, entry in zip(stored, entries_for(log, now, stored), strict=True):
        what = in_page_voice(now.words, entry["detail"])
        lines[one.revision] = _Line(entry["at"], entry["step"] or 0, what, key_in_words(entry["key"]))
    return lines


def _late_reports(log: Log, steps: range, begun: int) -> list[Heading]:
    """Those since the period began. What comes before the next step is decided is on time."""
    key = log.head.deployment
    since = range(begun, log.head.revision + 1)
    closed_at = {one.step - 1: one.revision for one in log.journal.headings(key, codec.stored_kinds([Decided]), since)}

    def is_late(report: Heading) -> bool:
        if report.step in closed_at:
            return report.revision > closed_at[report.step]
        return report.step < steps.start

    reports = log.journal.headings(key, codec.stored_kinds([Reported]), since)
    return [report for report in reports if report.step < steps.stop and is_late(report)]


def _described(log: Log, report: Heading, words: Words) -> str:
    before, after = rows_around(log, report.revision, report.step)
    counts = {_NOUNS[field]: len(arms) for field, arms in changed_cells(before, after).items()}
    return late_report_in_words(words, counts, confirms=len(after.assumed) < len(before.assumed))


def changes_in(registry: Registry, now: Standing, steps: range) -> list[list[Any]]:
    """When, the week, what and the key, oldest first."""
    with registry.log_of(now) as log:
        begun = log.step(steps[0]).revision
        lines = _recorded_changes(log, now, steps, begun)
        late = [report for report in _late_reports(log, steps, begun) if report.revision not in lines]
        for age, report in enumerate(reversed(late)):
            what = _described(log, report, now.words) if age < MOST_DESCRIBED else "A later report came."
            lines[report.revision] = _Line(timestamp(report.recorded_at), report.step, what)
    return [lines[revision].cells() for revision in sorted(lines)]
