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
from fairrmab.deployments.reports.promises import NO_CUT, NOT_IN_TIME, NOT_NEW, REACHED_IN_TIME, Watch
from fairrmab.deployments.standing.standing import Standing
from fairrmab.deployments.state.dates import day_text
from fairrmab.deployments.state.settings import timestamp
from fairrmab.engine.arrays import Ints
from fairrmab.engine.floors import ledger
from fairrmab.engine.floors.limits import NEVER
from fairrmab.errors import Conflict, Said
from fairrmab.wording.words import Words, day_in_words

MOST_PROMISES = 100
MOST_LABELS = 1000
NEVER_LISTED, LISTED_LATE, NOT_REACHED = "never listed", "not listed in time", "listed and not reached"


def _section(name: str, title: str, titles: list[str], rows: list[list[Any]], note: str, empty: str) -> ReportSection:
    return {"id": name, "title": title, "note": note if rows else empty, "titles": titles, "rows": rows}


def promise_in_words(words: Words, min_share: float, max_gap: int, grace: int) -> str:
    parts = []
    if max_gap < NEVER:
        parts.append(words("{A_call} at least once {every}.", every=words.every(max_gap)))
    if min_share:
        late = words(", running at most {n:week} late" * bool(grace), n=grace)
        average = "On average {a_call} {every} ({share:percent} of {weeks}){late}."
        parts.append(words(average, every=words.every(round(1 / min_share, 1)), share=min_share, late=late))
        parts += ["A single wait can be longer."] * bool(max_gap >= NEVER and min_share < 1)
    return " ".join(parts) or "No promise."


def first_gap_in_words(words: Words, first_gap: int) -> str:
    return words("A first {call} within {n:week} of joining.", n=first_gap)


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
        "{Weeks} overdue": columns["steps_violated"],
        "Times listed": columns["advised"],
        "Confirmed {calls}": np.subtract(columns["activations"], columns["assumed"]).tolist(),
        "Assumed {calls}": columns["assumed"],
        "Has left": ["yes" if retired else "no" for retired in columns["retired"]],
    }
    if watch.cuts:
        cuts = watch.late_through[arms].tolist()
        table["Through fewer {calls} in {week}"] = [None if step == NO_CUT else step + 1 for step in cuts]
    rows = list(map(list, zip(*table.values(), strict=True)))
    note = "The longest wait comes first. A wait, and the {calls} that failed in it, may have begun before the period."
    titles = list(map(standing.words, table))
    return _section("waited", "Who waited too long", titles, rows, standing.words(note), "Nobody.")


def _cuts(standing: Standing, watch: Watch) -> ReportSection:
    words, roster, rows = standing.words, standing.roster, []
    for cut in watch.cuts:
        groups = [name for number in cut.groups if (name := roster.labels["group"][number])]
        late = roster.names(np.flatnonzero(watch.late_through == cut.step))
        named = [words("{names:listed}", names=names) if names else None for names in (groups, late)]
        rows.append([cut.step + 1, day_text(cut.day), cut.budget, cut.usual_budget, named[0], len(late), named[1]])
    titles = ["{Week}", "Date", "{Calls} allowed", "Usually", "Groups limited", "Late through it", "Who"]
    note = "Someone is late through such {a_week} if it was the last in their wait, and no list had them in time."
    return _section("cuts", words("{Weeks} with fewer {calls}"), list(map(words, titles)), rows, words(note), "")


def _newcomers(watch: Watch, words: Words) -> ReportSection:
    rows = []
    for gap in np.unique(watch.first_gaps[watch.as_newcomers != NOT_NEW]).tolist()[:MOST_PROMISES]:
        outcomes = watch.as_newcomers[watch.first_gaps == gap]
        in_time, late = (int(np.count_nonzero(outcomes == outcome)) for outcome in (REACHED_IN_TIME, NOT_IN_TIME))
        share = round(100 * in_time / (in_time + late), 1) if in_time + late else None
        rows.append(
            [first_gap_in_words(words, gap), len(outcomes), in_time, late, len(outcomes) - in_time - late, share]
        )
    titles = ["Promise", "Newcomers", "Reached in time", "Not in time", "Not yet due, or left before", "In time, %"]
    note = words("The share leaves out those who were not yet due, and takes assumed {calls} as made.")
    return _section("newcomers", "Newcomers", titles, rows, note, "")


def _breakdowns(standing: Standing, by: Sequence[str]) -> Iterator[tuple[str, Ints, Sequence[str | None]]]:
    columns, names = standing.setup.columns, standing.roster.labels
    kinds = {"group": "group", "class": "kind"}
    found = [(kind, columns[field], names[field]) for field, kind in kinds.items() if columns[field].any()]
    yield from found or [("group", columns["group"], ["Everyone"])]
    yield from ((feature, *standing.feature_labels(feature)) for feature in standing.features_among(by))


def _by_label(standing: Standing, watch: Watch, kind: str, labels: Ints, names: Sequence[str | None]) -> ReportSection:
    counts, own = standing.counts, slice(len(labels))
    let_down, not_listed = standing.ever_violated, watch.not_listed[own]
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
    promised = int(np.count_nonzero(watch.promised[: len(standing.enrolled)] | standing.ever_violated))
    calls = int(standing.counts[:, ledger.ACTIVATIONS].sum())
    if causes:
        why = ", ".join(f"{count:,} {cause}" for cause, count in Counter(causes).most_common())
        text = f"{len(causes):,} of {standing.words.count(promised, 'person')} waited longer than promised: {why}."
    elif promised:
        text = f"Every promise was kept, to {standing.words.count(promised, 'person')}."
    else:
        text = "Nobody was promised anything."
    if through_cuts := int(np.count_nonzero(watch.late_through != NO_CUT)):
        text += standing.words(" For {n:,} of them, that came of {a_week} with fewer {calls}.", n=through_cuts)
    if assumed := standing.figures()["assumed"]:
        text += f" This takes {assumed:,} of {standing.words.count(calls, 'call')} as made that are not yet confirmed."
    return text


def audit_report(registry: Registry, deployment_id: str, period: Period, by: Sequence[str] = ()) -> AuditReport:
    if not (past := Past(registry, deployment_id, period)).steps:
        raise Conflict(Said("No step has been decided, so there is nothing to report.", "no_list_yet"))
    counting = Counting(past)
    watch = Watch(len(past.now.enrolled), past.deployment.record)
    for _ in counting.rows():
        watch.note(past.deployment.record)
    standing = counting.standing()
    arms = np.flatnonzero(standing.ever_violated)
    causes = _causes(standing, watch, arms := arms[(-watch.longest_wait[arms]).argsort(kind="stable")])
    words = standing.words
    assert standing.period is not None
    sections = [
        _promises(watch, words),
        _let_down(standing, watch, arms, causes),
        *([_cuts(standing, watch)] if watch.cuts else []),
        *([_newcomers(watch, words)] if watch.as_newcomers.any() else []),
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
