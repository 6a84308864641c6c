"""The report on a period, in the words of someone who runs a programme."""

import time
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from fairrmab.contract.answers import AuditReport, ReportSection
from fairrmab.deployments.cache.registry import Registry
from fairrmab.deployments.reports.period_changes import changes_in
from fairrmab.deployments.reports.periods import Counting, Past, Period
from fairrmab.deployments.reports.promises import Watch
from fairrmab.deployments.standing.standing import Standing
from fairrmab.deployments.state.dates import day_text
from fairrmab.deployments.state.settings import timestamp
from fairrmab.deployments.state.words import Words, day_in_words
from fairrmab.engine.arrays import Ints
from fairrmab.engine.floors import ledger
from fairrmab.engine.floors.limits import NEVER
from fairrmab.errors import Conflict, Said

MOST_PROMISES = 100
MOST_LABELS = 1000
NEVER_LISTED, LISTED_LATE, NOT_REACHED = "never listed", "not listed in time", "listed and not reached"


def _section(name: str, title: str, titles: list[str], rows: list[list[Any]], note: str, empty: str) -> ReportSection:
    return {"id": name, "title": title, "note": note if rows else empty, "titles": titles, "rows": rows}


def promise_in_words(words: Words, min_share: float, max_gap: int, grace: int) -> str:
    """A floor that the gap keeps anyway goes without saying."""
    parts = []
    if max_gap < NEVER:
        parts.append(words("{A_call} at least once {every}.", every=words.every(max_gap)))
    if min_share * max_gap > 1 + 1e-9:
        late = words(", running at most {n:week} late" * bool(grace), n=grace)
        average = "On average {a_call} {every} ({share:percent} of {weeks}){late}."
        parts.append(words(average, every=words.every(round(1 / min_share, 1)), share=min_share, late=late))
        parts += ["A single wait can be longer."] * bool(max_gap >= NEVER and min_share < 1)
    return " ".join(parts) or "No promise."


def _promises(watch: Watch, words: Words) -> ReportSection:
    commonest = sorted(watch.in_force, key=lambda promise: -promise.most_arms)[:MOST_PROMISES]
    rows = [
        [promise_in_words(words, p.min_share, p.max_gap, p.grace), p.most_arms, p.first_step + 1, p.last_step + 1]
        for p in sorted(commonest, key=lambda p: p.first_step)
    ]
    note = words("{Weeks} in which someone was away do not count. Each is judged by the promise that held then.")
    note += f" These are the {MOST_PROMISES} commonest of {len(watch.in_force):,}." * (len(rows) < len(watch.in_force))
    titles = list(map(words, ["Promise", "{People}", "From {week}", "To {week}"]))
    return _section("promises", "What was promised", titles, rows, note, "Nobody was on the roster.")


def _causes(standing: Standing, watch: Watch, arms: Ints) -> list[str]:
    """Where every list would have kept the promise, the calls are at fault, also if they failed before the period."""
    never = np.where(standing.counts[arms, ledger.ADVISED] > 0, LISTED_LATE, NEVER_LISTED)
    return list(np.where(watch.not_listed[arms], never, NOT_REACHED).tolist())


def _let_down(standing: Standing, watch: Watch, arms: Ints, causes: list[str]) -> ReportSection:
    columns = standing.columns(arms)
    table = {
        "Id": columns["id"],
        **({"Group": columns["group"]} if any(columns["group"]) else {}),
        "Why": [cause.capitalize() for cause in causes],
        "Most {weeks} without {a_call}": watch.longest_wait[arms].tolist(),
        "{Weeks} behind their share": columns["steps_violated"],
        "Times listed": columns["advised"],
        "Confirmed {calls}": np.subtract(columns["activations"], columns["assumed"]).tolist(),
        "Assumed {calls}": columns["assumed"],
        "Has left": ["yes" if retired else "no" for retired in columns["retired"]],
    }
    rows = list(map(list, zip(*table.values(), strict=True)))
    note = "The longest wait comes first. A wait, and the {calls} that failed in it, may have begun before the period."
    titles = list(map(standing.words, table))
    return _section("waited", "Who waited too long", titles, rows, standing.words(note), "Nobody.")


def _breakdowns(standing: Standing, by: Sequence[str]) -> Iterator[tuple[str, Ints, Sequence[str | None]]]:
    columns, names = standing.setup.columns, standing.roster.labels
    kinds = {"group": "group", "class": "kind"}
    found = [(kind, columns[field], names[field]) for field, kind in kinds.items() if columns[field].any()]
    yield from found or [("group", columns["group"], ["Everyone"])]
    yield from ((feature, *standing.feature_labels(feature)) for feature in standing.features_among(by))


def _by_label(standing: Standing, watch: Watch, kind: str, labels: Ints, names: Sequence[str | None]) -> ReportSection:
    counts, own = standing.counts, slice(len(labels))
    let_down, not_listed = watch.let_down[own], watch.not_listed[own]
    parts = (watch.present[own], let_down, let_down & not_listed, watch.calls_promised[own])
    counted_up = (counts[:, column] for column in (ledger.OFFERED, ledger.ACTIVATIONS, ledger.ASSUMED))
    sums = np.array([np.bincount(labels, part) for part in (*parts, *counted_up)]).T
    rows = []
    for label in (order := [n for n in (-sums[:, 1]).argsort(kind="stable").tolist() if sums[n, 0]])[:MOST_LABELS]:
        people, waited, unlisted, promised, steps, calls, assumed = sums[label].tolist()
        whole = map(int, (people, waited, unlisted, waited - unlisted, calls - assumed, assumed))
        shares = (round(100 * part / (steps or 1), 1) for part in (promised, calls))
        rows.append([names[label] or "(none)", *whole, *shares])
    titles = ["{People}", "Waited too long", "Not listed in time", "Listed and not reached"]
    titles += ["Confirmed {calls}", "Assumed {calls}", "Promised share, %", "Reached, %"]
    titles = [kind[:1].upper() + kind[1:], *map(standing.words, titles)]
    note = standing.words("Shares are of the {weeks} in which they were not away, and take assumed {calls} as made.")
    note += f" These are {MOST_LABELS:,} of {len(order):,}." * (len(rows) < len(order))
    return _section("totals", f"By {kind}", titles, rows, note, "Nobody was on the roster.")


def _verdict(standing: Standing, watch: Watch, causes: list[str]) -> str:
    promised, calls = int((watch.promised | watch.let_down).sum()), int(standing.counts[:, ledger.ACTIVATIONS].sum())
    if causes:
        why = ", ".join(f"{count:,} {cause}" for cause, count in Counter(causes).most_common())
        text = f"{len(causes):,} of {standing.words.count(promised, 'person')} waited longer than promised: {why}."
    elif promised:
        text = f"Every promise was kept, to {standing.words.count(promised, 'person')}."
    else:
        text = "Nobody was promised anything."
    if assumed := standing.verdict()["assumed"]:
        text += f" This takes {assumed:,} of {standing.words.count(calls, 'call')} as made that are not yet confirmed."
    return text


def audit_report(registry: Registry, deployment_id: str, period: Period, by: Sequence[str] = ()) -> AuditReport:
    if not (past := Past(registry, deployment_id, period)).steps:
        raise Conflict(Said("No step has been decided, so there is nothing to report.", "no_list_yet"))
    counting, watch = Counting(past), Watch(len(past.now.enrolled))
    for _ in counting.rows():
        watch.note(past.deployment.record)
    standing, arms = counting.standing(), watch.let_down.nonzero()[0]
    causes = _causes(standing, watch, arms := arms[(-watch.longest_wait[arms]).argsort(kind="stable")])
    words = standing.words
    assert standing.period is not None
    sections = [
        _promises(watch, words),
        _let_down(standing, watch, arms, causes),
        *(_by_label(standing, watch, *breakdown) for breakdown in _breakdowns(standing, by)),
        _section(
            "unconfirmed",
            words("{Weeks} that are not confirmed"),
            [words("{Week}"), "Date", words("Assumed {calls}")],
            [[step + 1, day_text(day), count] for step, day, count in watch.unconfirmed],
            words("Until these are reported in full, their {calls} are assumed, except those ticked as not reached."),
            words("None. Every {call} in this report is confirmed."),
        ),
        _section(
            "changes",
            "What was changed or corrected",
            ["When (UTC)", words("{Week}"), "What", "Key"],
            changes_in(registry, past.now, past.steps),
            "Changes that took effect in the period, and later reports and corrections up to its end.",
            "Nothing.",
        ),
    ]
    return {
        "deployment": deployment_id,
        "period": standing.period,
        "heading": words(
            "{Weeks} {first:,} to {last:,}, from {since} to {until}",
            first=past.steps.start + 1,
            last=past.steps.stop,
            since=day_in_words(standing.period["from_date"], with_year=True),
            until=day_in_words(standing.period["to_date"], with_year=True),
        ),
        "made_at": timestamp(time.time()),
        "kept": not causes,
        "verdict": _verdict(standing, watch, causes),
        "sections": sections,
    }
