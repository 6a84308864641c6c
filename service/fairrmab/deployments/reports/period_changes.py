"""What was changed in a period, and all that has been said since about the steps up to its end."""

from collections import Counter
from typing import Any

from fairrmab.contract.answers import ChangeEntry
from fairrmab.deployments.cache.registry import Registry
from fairrmab.deployments.log import codec
from fairrmab.deployments.log.events import Reported
from fairrmab.deployments.log.reading import Log
from fairrmab.deployments.reports.changes import OF_A_REPORT, entries_for, with_their_steps
from fairrmab.deployments.reports.differences import changed_cells, rows_around
from fairrmab.deployments.standing.standing import Standing
from fairrmab.deployments.state.settings import timestamp
from fairrmab.errors import counted, quoted, some_of

MOST_VALUES = 5  # that one line spells out
MOST_DESCRIBED = 200  # late reports, the newest, whose cells are counted
_NOUNS = {"activated": "call", "rewards": "result", "states": "state"}


def in_words(change: ChangeEntry) -> str:
    """With the values that its `detail` does not give."""
    before, after, parts = change["before"] or {}, change["after"] or {}, [change["detail"]]
    if change["arm"] is not None:
        parts.append(f"This was {quoted(change['arm'])}.")
        before, after = {change["arm"]: before}, {change["arm"]: after}
    if change["kind"] == "arms_changed":
        moves = Counter(
            f"{field} went from {old} to {after[arm][field]}".replace("None", "none")
            for arm, fields in before.items()
            for field, old in fields.items()
            if field != "retired"
        )
        parts += [f"{move}{f' for {n:,}' * (change['arm'] is None)}." for move, n in moves.most_common(MOST_VALUES)]
    if change["kind"] in OF_A_REPORT:
        for reached, words in ((True, "Reached"), (False, "Not reached")):
            if arms := [arm for arm, done in after.get("activated", {}).items() if done == reached]:
                parts.append(f"{words}: {some_of(arms)}.")
    return " ".join(parts)


def _late_report(log: Log, revision: int, step: int) -> str:
    before, after = rows_around(log, revision, step)
    cells = [counted(len(arms), _NOUNS[field]) for field, arms in changed_cells(before, after).items()]
    confirmed = " It confirmed who was reached." * (after.confirmed > before.confirmed)
    return f"A late report on step {step} changed {', '.join(cells) or 'no figure'}.{confirmed}"


def changes_in(registry: Registry, now: Standing, steps: range) -> list[list[Any]]:
    """When, the step, what and the key, oldest first."""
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
            one.revision: [entry["at"], entry["step"], in_words(entry), entry["key"]]
            for one, entry in zip(bearing, entries_for(log, now, bearing), strict=True)
        }
        reports = journal.headings(key, codec.stored_kinds([Reported]), range(begun, now.head.revision + 1))
        late = [report for report in reports if report.step < steps.stop and report.revision not in lines]
        for place, (revision, step, recorded_at) in enumerate(reversed(late)):
            what = _late_report(log, revision, step) if place < MOST_DESCRIBED else f"A late report on step {step}."
            lines[revision] = [timestamp(recorded_at), step, what, None]
    return [[at[:16].replace("T", " "), *rest] for _, (at, *rest) in sorted(lines.items())]
