"""What is on a week's list as callers get it, in which order, and why?

The pages, their print and the download all take their lines from here. A list is in parts by caller, or by group.
"""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from fairrmab.dashboard.standings import is_overdue
from fairrmab.deployments.log.reading import Step
from fairrmab.deployments.reports.call_lists import Contacts, is_gone
from fairrmab.deployments.reports.weeks import Ticks
from fairrmab.deployments.standing.standing import Standing
from fairrmab.engine.arrays import Ints
from fairrmab.engine.estimation.counts import NOT_ENROLLED
from fairrmab.engine.floors import allocation as why
from fairrmab.engine.floors.ledger import FAILED, REACHED, UNKNOWN
from fairrmab.files.columns import plain

WHY_LISTED = {
    why.NO_RULE: "May gain most, on what is known so far",
    why.BY_SCORE: "Among the highest by your own score",
    why.BY_ROTA: "Their turn on the plain rota",
    why.INCLUDED: "Added by hand",
    why.FOR_FLOOR: "Due, to keep their promised share",
    why.FOR_MAX_GAP: "Due, so as not to wait too long",
    why.FOR_FIRST_GAP: "New, and due their first {call}",
    why.FOR_CALL_BACK: "Asked to be called back",
    why.FOR_GROUP: "Their group needs its least number",
    why.FOR_RETRY: "Another try, after a failed {call}",
    why.FOR_ARREARS: "Owed {a_call}",
}
AS_A_RESERVE = "Reserve, in case {a_call} fails"
# Why a list is short. Each follows a number of people.
_HELD_BACK = {
    why.RESTING: "{n:is/are} left free after {a_call}",
    why.CAPPED: "{n:has/have} had as many {calls} as the rules allow",
    why.GROUP_FULL: "{n:is/are} in a group that has had all of its {calls}",
    why.GROUP_CUT: "{n:is/are} in a group that was limited this time",
    why.GROUP_RESERVE: "{n:is/are} kept for a later {week}, when their group needs them",
    why.SPREAD_OUT: "{n:is/are} kept for later, so that not too many fall due together",
    why.USELESS: "would not be helped by {a_call}, as far as is known",
    why.NO_CALLER: "{n:has/have} no caller at work",
    why.CALLERS_FULL: "{n:has/have} only callers whose lists are full",
}
_REACHED_TITLE = "Reached?"
_STATE_TITLE = "How they were doing"
_RESULT_TITLE = "Result as a number"
_PHONE_NUMBER = re.compile(r"\+?\(?[0-9](?:[ ().-]{0,2}[0-9]){6,14}")
_DATE = re.compile(r"[0-9]{4}[.-][0-9]{1,2}[.-][0-9]{1,2}|[0-9]{1,2}[.-][0-9]{1,2}[.-][0-9]{4}")
_BETWEEN_NUMBERS = re.compile(r"(\s*[,;]\s*|\s+/\s+|(?<=[0-9]{7})/|\s+or\s+)")


class Piece(NamedTuple):
    """Of a contact detail, which may hold several phone numbers."""

    text: str
    dials: str  # empty unless it is a phone number


def pieces_of(detail: str) -> list[Piece]:
    pieces = []
    for text in _BETWEEN_NUMBERS.split(detail):
        digits = plain(text)
        is_a_number = _PHONE_NUMBER.fullmatch(digits) and not _DATE.fullmatch(digits)
        pieces.append(Piece(text, re.sub("[^0-9+]", "", digits.replace("(0)", "")) if is_a_number else ""))
    return pieces


class Entry(NamedTuple):
    """One line of a list."""

    arm: int
    number: int  # on its part of the list
    id: str
    contacts: list[str]
    group: str
    why: str
    is_reserve: bool
    has_left: bool
    is_erased: bool


class Part(NamedTuple):
    """It has no title where the list is in one piece."""

    title: str
    arms: Ints


class Progress(NamedTuple):
    """How far a part has been worked through. Reserves count once they have a tick."""

    reached: int
    not_reached: int
    to_do: int


def progress_of(standing: Standing, step: Step, ticks: Ticks, arms: Ints) -> Progress:
    outcomes = ticks.reached[arms]
    is_wanted = np.isin(arms, [*step.decided.in_order(), *step.added]) & ~is_gone(standing, step.row.step)[arms]
    counts = (outcomes == REACHED, outcomes == FAILED, (outcomes == UNKNOWN) & is_wanted)
    return Progress._make(int(np.count_nonzero(arms_counted)) for arms_counted in counts)


def _with_those_reached_off_it(step: Step, ticks: Ticks) -> Ints:
    listed = step.listed()
    return np.concatenate([listed, np.setdiff1d(np.flatnonzero(ticks.reached == REACHED), listed)])


def parts_by_group(standing: Standing, step: Step, ticks: Ticks) -> list[Part]:
    arms = _with_those_reached_off_it(step, ticks)
    labels = standing.roster.shown_labels(standing.setup.columns["group"])[arms]
    names = standing.roster.labels["group"]
    return [Part(names[label] or "No group", arms[labels == label]) for label in np.unique(labels).tolist()]


def parts_by_caller(step: Step, ticks: Ticks) -> list[Part]:
    arms = _with_those_reached_off_it(step, ticks)
    if step.decided.callers is None:
        return [Part("", arms)]
    callers = step.callers()
    by_caller: dict[str | None, list[int]] = {name: [] for _, name in step.decided.team}
    for arm in arms.tolist():
        by_caller.setdefault(callers.get(arm), []).append(arm)
    return [Part(name or "On nobody's list", np.array(own)) for name, own in by_caller.items() if own]


def why_short(standing: Standing, step: Step) -> str:
    """Empty unless the list has fewer calls than it was allowed."""
    row, words = step.row, standing.words
    if len(step.decided.order) >= row.budget:
        return ""
    left_off = row.sent != NOT_ENROLLED
    left_off[row.allocation.activate] = False
    clauses = []
    if row.unavailable is not None and (n_away := int(np.count_nonzero(left_off[row.unavailable]))):
        clauses.append(words("{n:,} {n:is/are} away", n=n_away))
        left_off[row.unavailable] = False
    counts = np.bincount(row.allocation.reasons[left_off], minlength=why.N_REASONS).tolist()
    clauses += [words("{n:,} " + text, n=counts[code]) for code, text in _HELD_BACK.items() if counts[code]]
    opening = words("That is fewer than the {n:,} allowed", n=row.budget)
    n_free = sum(counts[code] for code in (why.NO_RULE, why.BY_SCORE, why.NO_PLACE, why.GIVEN_UP))
    if step.decided.callers is not None and n_free:
        return f"{opening}, since the callers at work can make no more."
    return f"{opening}. Of the others, {'; '.join(clauses)}." if clauses else f"{opening}, since nobody else is there."


def entries(standing: Standing, step: Step, arms: Ints, contacts: Contacts) -> Iterator[Entry]:
    roster, decided = standing.roster, step.decided
    reasons = decided.all_reasons()
    reason_texts = {code: standing.words(text) for code, text in WHY_LISTED.items()}
    erased, added = set(roster.erased), set(step.added.tolist())
    reserves = set() if decided.reserves is None else set(decided.reserves.tolist())
    is_latest = decided.step + 1 == standing.summary.steps
    has_left = standing.has_left[standing.timeline.mains(len(standing.enrolled))] | is_gone(standing, decided.step)
    overdue = is_overdue(standing)

    def why_here(arm: int) -> str:
        is_listed = arm < len(reasons) and decided.activate[arm]
        if not (is_listed or arm in reserves or arm in added):
            return "Reached without being on the list"
        if has_left[arm]:
            return "Erased since. Do not contact." if arm in erased else "Has left since. Do not contact."
        if arm in reserves:
            reason = standing.words(AS_A_RESERVE)
        else:
            reason = reason_texts[reasons[arm] if is_listed else why.INCLUDED]
        return f"Overdue. {reason}" if is_latest and overdue[arm] else reason

    for number, arm in enumerate(arms.tolist(), 1):
        entry = Entry(
            arm=arm,
            number=number,
            id=roster.ids[arm],
            contacts=[""] * len(contacts.titles) if has_left[arm] else contacts.cells_of(arm),
            group=roster.labels["group"][standing.setup.columns["group"][arm]] or "",
            why=why_here(arm),
            is_reserve=arm in reserves,
            has_left=bool(has_left[arm]),
            is_erased=arm in erased,
        )
        yield entry._replace(id="Erased", group="") if entry.is_erased else entry


def asked_of_callers(standing: Standing) -> list[str]:
    """The titles of what they fill in. A file with these is read back without a question."""
    titles = [_REACHED_TITLE]
    if len(standing.settings.states) > 1:
        titles.append(_STATE_TITLE)
    if standing.settings.rules.state_rewards is None:
        titles.append(_RESULT_TITLE)
    return titles


def _answers_so_far(standing: Standing, ticks: Ticks, arm: int) -> dict[str, Any]:
    state = int(ticks.states[arm])
    result = float(ticks.rewards[arm])
    return {
        _REACHED_TITLE: {REACHED: "yes", FAILED: "no"}.get(int(ticks.reached[arm])),
        _STATE_TITLE: standing.settings.states[state] if state >= 0 else None,
        _RESULT_TITLE: None if np.isnan(result) else result,
    }


def as_a_table(
    standing: Standing, step: Step, ticks: Ticks, parts: list[Part], contacts: Contacts
) -> Iterator[list[Any]]:
    """The rows of the download, titles first."""
    is_split = bool(parts and parts[0].title)
    has_groups = bool(standing.settings.rules.groups)
    asked = asked_of_callers(standing)

    def table_row(part: str, who: list[Any], group: str, rest: list[Any]) -> list[Any]:
        cells = [part, *who] if is_split else who
        return [*cells, group, *rest] if has_groups else [*cells, *rest]

    yield table_row("List", ["No.", "Id", *contacts.titles], "Group", ["Why", *asked, "Notes"])
    for part in parts:
        for entry in entries(standing, step, part.arms, contacts):
            known = _answers_so_far(standing, ticks, entry.arm)
            answers = [known[title] for title in asked]
            who = [entry.number, entry.id, *entry.contacts]
            yield table_row(part.title, who, entry.group, [entry.why, *answers, None])
