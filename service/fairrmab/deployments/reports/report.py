"""The report on a period: were the promises kept, to whom not, and why.

It is a verdict and some tables, in the words of someone who runs a programme. The API counts steps from 0, and the
report counts them from 1.
"""

import time
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple, cast

import numpy as np

from fairrmab.contract.answers import AuditReport, PeriodSpan, ReportSection
from fairrmab.deployments.cache.registry import Registry
from fairrmab.deployments.reports.period_changes import changes_in
from fairrmab.deployments.reports.periods import Past, Period, PeriodCounter
from fairrmab.deployments.reports.promises import NO_CUT, NOT_IN_TIME, REACHED_IN_TIME, LabelTotals, PromiseTracker
from fairrmab.deployments.standing.standing import Standing
from fairrmab.deployments.state.dates import day_text
from fairrmab.deployments.state.settings import timestamp
from fairrmab.engine.arrays import AnyArray, Floats, Ints
from fairrmab.engine.floors import ledger, totals
from fairrmab.engine.floors.limits import NEVER
from fairrmab.engine.record.row import MISSED
from fairrmab.errors import Conflict
from fairrmab.wording.message import Message, in_page_voice
from fairrmab.wording.words import Words, day_in_words, listed

MOST_PROMISES = 100
MOST_LABELS = 1000
NEVER_LISTED = "never listed"
LISTED_LATE = "not listed in time"
NOT_REACHED = "listed and not reached"


def promise_in_words(words: Words, min_share: float, max_gap: int, grace: int) -> str:
    sentences = []
    if max_gap < NEVER:
        sentences.append(words("{A_call} at least once {every}.", every=words.every(max_gap)))
    if min_share:
        every = words.every(round(1 / min_share, 1))
        average = words("On average {a_call} {every} ({share:percent} of {weeks})", every=every, share=min_share)
        if grace:
            average += words(", running at most {n:week} late", n=grace)
        sentences.append(f"{average}.")
        if max_gap >= NEVER and min_share < 1:
            sentences.append("A single wait can be longer.")
    return " ".join(sentences) or "No promise."


def first_gap_in_words(words: Words, first_gap: int) -> str:
    return words("A first {call} within {n:week} of joining.", n=first_gap)


def _section(
    name: str, *, title: str, titles: list[str], rows: list[list[Any]], note: str, note_if_empty: str = ""
) -> ReportSection:
    return {"id": name, "title": title, "note": note if rows else note_if_empty, "titles": titles, "rows": rows}


def _promises(tracker: PromiseTracker, words: Words) -> ReportSection:
    commonest = sorted(tracker.promises, key=lambda promise: -promise.most_arms)[:MOST_PROMISES]
    rows = []
    for promise in sorted(commonest, key=lambda promise: promise.first_step):
        text = promise_in_words(words, promise.terms.min_share, promise.terms.max_gap, promise.terms.grace)
        rows.append([text, promise.most_arms, promise.first_step + 1, promise.last_step + 1])
    note = words("{Weeks} in which someone was away do not count. Each is judged by the promise that held then.")
    if len(tracker.promises) > MOST_PROMISES:
        note += f" These are the {MOST_PROMISES} commonest of {len(tracker.promises):,}."
    return _section(
        "promises",
        title="What was promised",
        titles=["Promise", words("{People}"), words("From {week}"), words("To {week}")],
        rows=rows,
        note=note,
        note_if_empty="Nobody was on the roster.",
    )


def _causes(standing: Standing, tracker: PromiseTracker, arms: Ints) -> list[str]:
    """Where every list would have kept the promise, the calls are at fault, also if they failed before the period."""
    fault_of_lists = np.where(standing.ledger[arms, ledger.ADVISED] > 0, LISTED_LATE, NEVER_LISTED)
    return list(np.where(tracker.not_listed[arms], fault_of_lists, NOT_REACHED).tolist())


def _waited_too_long(standing: Standing, tracker: PromiseTracker, arms: Ints, causes: list[str]) -> ReportSection:
    words = standing.words
    columns = standing.columns(arms)
    table = {"Id": columns["id"]}
    if any(columns["group"]):
        table["Group"] = columns["group"]
    table |= {
        "Why": [cause.capitalize() for cause in causes],
        "Most {weeks} without {a_call}": tracker.longest_wait[arms].tolist(),
        "{Weeks} overdue": columns["steps_violated"],
        "Times listed": columns["advised"],
        "Confirmed {calls}": np.subtract(columns["activations"], columns["assumed"]).tolist(),
        "Assumed {calls}": columns["assumed"],
        "Has left": ["yes" if retired else "no" for retired in columns["retired"]],
    }
    if tracker.cuts:
        cuts = tracker.late_through[arms].tolist()
        table["Through fewer {calls} in {week}"] = [None if step == NO_CUT else step + 1 for step in cuts]
    note = "The longest wait comes first. A wait, and the {calls} that failed in it, may have begun before the period."
    return _section(
        "waited",
        title="Who waited too long",
        titles=[words(title) for title in table],
        rows=[list(cells) for cells in zip(*table.values(), strict=True)],
        note=words(note),
        note_if_empty="Nobody.",
    )


def _not_answering(standing: Standing) -> ReportSection:
    arms = np.flatnonzero(standing.not_answering)
    arms = arms[np.argsort(-standing.ledger[arms, ledger.STREAK], kind="stable")]
    columns = standing.columns(arms)
    last_reached = [rests_from or None for rests_from in standing.ledger[arms, ledger.RESTS_FROM].tolist()]
    words = standing.words
    return _section(
        "silent",
        title="Who is not answering",
        titles=["Id", words("Failed {calls} in a row"), words("Last reached in {week}")],
        rows=[list(cells) for cells in zip(columns["id"], columns["failed_in_a_row"], last_reached, strict=True)],
        note="As of the period's end. Check how to reach them.",
    )


def _cuts(standing: Standing, tracker: PromiseTracker) -> ReportSection:
    words = standing.words
    calendar = standing.timeline.calendar
    group_names = standing.roster.labels["group"]
    rows = []
    for cut in tracker.cuts:
        names = [group_names[number] for number in cut.groups]
        groups = [name for name in names if name]
        late = standing.roster.names(np.flatnonzero(tracker.late_through == cut.step))
        which_groups = listed(groups) if groups else None
        who = listed(late) if late else None
        is_closed = calendar is not None and calendar.is_closed(cut.step)
        why = "Closed" if is_closed else None
        if cut.listless == MISSED:
            why = "No list was made"
        rows.append([cut.step + 1, day_text(cut.day), cut.budget, cut.usual_budget, which_groups, len(late), who, why])
    titles = ["{Week}", "Date", "{Calls} allowed", "Usually", "Groups limited", "Late through it", "Who", "Why"]
    note = "Someone is late through such {a_week} if it was the last in their wait, and no list had them in time."
    return _section(
        "cuts",
        title=words("{Weeks} with fewer {calls}"),
        titles=[words(title) for title in titles],
        rows=rows,
        note=words(note),
    )


def _newcomers(tracker: PromiseTracker, words: Words) -> ReportSection:
    rows = []
    for first_gap in np.unique(tracker.first_gaps[tracker.is_newcomer]).tolist()[:MOST_PROMISES]:
        outcomes = tracker.as_newcomers[tracker.first_gaps == first_gap]
        in_time = int(np.count_nonzero(outcomes == REACHED_IN_TIME))
        late = int(np.count_nonzero(outcomes == NOT_IN_TIME))
        due = in_time + late
        share = round(100 * in_time / due, 1) if due else None
        rows.append([first_gap_in_words(words, first_gap), len(outcomes), in_time, late, len(outcomes) - due, share])
    return _section(
        "newcomers",
        title="Newcomers",
        titles=["Promise", "Newcomers", "Reached in time", "Not in time", "Not yet due, or left before", "In time, %"],
        rows=rows,
        note=words("The share leaves out those who were not yet due, and takes assumed {calls} as made."),
    )


class _Breakdown(NamedTuple):
    by: str
    names: Sequence[str | None]
    of_people: LabelTotals
    of_calls: Floats  # as `totals.by_label` gives them


def _by_labels(
    standing: Standing, tracker: PromiseTracker, by: str, labels: Ints, names: Sequence[str | None]
) -> _Breakdown:
    """With everyone under the label that they have at the period's end."""

    def total(values: AnyArray) -> AnyArray:
        return np.bincount(labels, values[: len(labels)], minlength=len(names))

    not_listed = standing.ever_violated & tracker.not_listed[: len(labels)]
    of_people = LabelTotals(
        total(tracker.present), total(standing.ever_violated), total(not_listed), total(tracker.calls_promised)
    )
    books = (standing.ledger, standing.verdict.statuses, standing.counts, standing.earnings)
    return _Breakdown(by, names, of_people, totals.by_label(*books, labels, len(names)))


def _breakdowns(standing: Standing, tracker: PromiseTracker, by: Sequence[str]) -> list[_Breakdown]:
    """By group and by class where any arm has one, or else of everyone together. Then by the features asked for."""
    labels, classes = standing.roster.labels, standing.setup.columns["class"]
    by_group = _Breakdown(
        "group", labels["group"], tracker.by_group.totals(len(labels["group"])), standing.group_sums()
    )
    breakdowns = [by_group] if by_group.of_people.people[1:].any() else []
    if classes.any():
        breakdowns.append(_by_labels(standing, tracker, "kind", classes, labels["class"]))
    if not breakdowns:
        breakdowns.append(by_group._replace(names=["Everyone"]))
    for feature in standing.features_among(by):
        breakdowns.append(_by_labels(standing, tracker, feature, *standing.feature_labels(feature)))
    return breakdowns


def _totals(words: Words, breakdown: _Breakdown) -> ReportSection:
    people, waited, not_listed, promised = (column.tolist() for column in breakdown.of_people)
    available_steps = breakdown.of_calls[:, totals.STEPS_AVAILABLE].tolist()
    calls = breakdown.of_calls[:, totals.N_ACTIVATIONS].tolist()
    assumed = breakdown.of_calls[:, totals.N_ASSUMED].tolist()

    in_use = [label for label, count in enumerate(people) if count]
    worst_first = sorted(in_use, key=lambda label: -waited[label])
    rows = []
    for label in worst_first[:MOST_LABELS]:
        steps = max(available_steps[label], 1)
        cells = [
            breakdown.names[label] or "(none)",
            int(people[label]),
            int(waited[label]),
            int(not_listed[label]),
            int(waited[label] - not_listed[label]),
            int(calls[label] - assumed[label]),
            int(assumed[label]),
            round(100 * promised[label] / steps, 1),
            round(100 * calls[label] / steps, 1),
        ]
        rows.append(cells)
    titles = [
        breakdown.by[:1].upper() + breakdown.by[1:],
        words("{People}"),
        "Waited too long",
        "Not listed in time",
        "Listed and not reached",
        words("Confirmed {calls}"),
        words("Assumed {calls}"),
        "Promised share, %",
        "Reached, %",
    ]
    note = words("Shares are of the {weeks} in which they were not away, and take assumed {calls} as made.")
    if len(in_use) > MOST_LABELS:
        note += f" These are {MOST_LABELS:,} of {len(in_use):,}."
    return _section(
        "totals",
        title=f"By {breakdown.by}",
        titles=titles,
        rows=rows,
        note=note,
        note_if_empty="Nobody was on the roster.",
    )


def _unconfirmed(tracker: PromiseTracker, words: Words) -> ReportSection:
    note = "{A_call} on these lists that has no outcome is assumed to have been made."
    return _section(
        "unconfirmed",
        title=words("{Weeks} that are not confirmed"),
        titles=[words("{Week}"), "Date", words("Assumed {calls}")],
        rows=[[one.step + 1, day_text(one.day), one.assumed] for one in tracker.unconfirmed],
        note=words(note),
        note_if_empty=words("None. Every {call} in this report is confirmed."),
    )


def _changes(past: Past, words: Words) -> ReportSection:
    return _section(
        "changes",
        title="What was changed or corrected",
        titles=["When (UTC)", words("{Week}"), "What", "Key"],
        rows=changes_in(past.registry, past.now, past.steps),
        note="Changes that took effect in the period, and later reports and corrections up to its end.",
        note_if_empty="Nothing.",
    )


def _verdict(standing: Standing, tracker: PromiseTracker, causes: list[str], off_rhythm: str | None) -> str:
    words = standing.words
    promised = int(np.count_nonzero(tracker.promised[: len(standing.enrolled)] | standing.ever_violated))
    if causes:
        why = ", ".join(f"{count:,} {cause}" for cause, count in Counter(causes).most_common())
        text = f"{len(causes):,} of {words.count(promised, 'person')} waited longer than promised: {why}."
    elif in_doubt := int(np.count_nonzero(standing.ever_unconfirmed)):
        text = words(
            "Not confirmed: for {n:,} of {all:person}, the promise rests on {calls} that nobody has reported on.",
            n=in_doubt,
            all=promised,
        )
    elif promised:
        text = f"Every promise was kept, to {words.count(promised, 'person')}."
    else:
        text = "Nobody was promised anything."
    if missed := [cut.day for cut in tracker.cuts if cut.listless == MISSED]:
        pattern = " No list was made in the {week} of {first:day}."
        if len(missed) > 1:
            pattern = " No list was made in {n:week}, from that of {first:day} to that of {last:day}."
        text += words(pattern, n=len(missed), first=missed[0], last=missed[-1])
    if through_cuts := int(np.count_nonzero(tracker.late_through != NO_CUT)):
        text += words(" For {n:,} of them, that came of {a_week} with fewer {calls}.", n=through_cuts)
    if assumed := standing.figures()["assumed"]:
        calls = int(standing.counts[:, ledger.ACTIVATIONS].sum())
        text += f" This takes {assumed:,} of {words.count(calls, 'call')} as made that are not yet confirmed."
    if off_rhythm:
        text += f" {in_page_voice(words, off_rhythm)}"
    return text


def _off_rhythm(standing: Standing, now: Standing) -> str | None:
    """A report that runs to the latest step also says if the lists have stopped since."""
    stopped = None
    for warning in now.figures()["warnings"]:
        if warning["code"] == "off_rhythm" and standing.summary.steps == now.summary.steps:
            stopped = cast(Message, warning["detail"]).facts["stopped"]
    slips = standing.slips()
    return Message("off_rhythm", slips=slips, stopped=stopped) if slips or stopped else None


def _heading(span: PeriodSpan, words: Words) -> str:
    return words(
        "{Weeks} {first:,} to {last:,}, from {since} to {until}",
        first=span["from"] + 1,
        last=span["to"] + 1,
        since=day_in_words(span["from_date"], with_year=True),
        until=day_in_words(span["to_date"], with_year=True),
    )


def audit_report(registry: Registry, deployment_id: str, period: Period, by: Sequence[str] = ()) -> AuditReport:
    past = Past(registry, deployment_id, period)
    if not past.steps:
        raise Conflict(Message("nothing_to_report_on"))
    counter = PeriodCounter(past)
    tracker = PromiseTracker(len(past.now.enrolled), past.deployment.record)
    for _ in counter.rows():
        tracker.note(past.deployment.record)
    standing = counter.standing()
    assert standing.period is not None
    words = standing.words

    let_down = np.flatnonzero(standing.ever_violated)
    let_down = let_down[np.argsort(-tracker.longest_wait[let_down], kind="stable")]
    causes = _causes(standing, tracker, let_down)
    sections = [_promises(tracker, words), _waited_too_long(standing, tracker, let_down, causes)]
    if standing.not_answering.any():
        sections.append(_not_answering(standing))
    if tracker.cuts:
        sections.append(_cuts(standing, tracker))
    if tracker.is_newcomer.any():
        sections.append(_newcomers(tracker, words))
    sections += [_totals(words, breakdown) for breakdown in _breakdowns(standing, tracker, by)]
    sections += [_unconfirmed(tracker, words), _changes(past, words)]
    return {
        "deployment": deployment_id,
        "period": standing.period,
        "heading": _heading(standing.period, words),
        "made_at": timestamp(time.time()),
        "kept": {"kept": True, "broken": False, "unconfirmed": None}[standing.figures()["verdict"]],
        "verdict": _verdict(standing, tracker, causes, _off_rhythm(standing, past.now)),
        "sections": sections,
    }
