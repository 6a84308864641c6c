"""What is on a week's list as callers get it, in which order, and why?

The page, its print and the download all take their lines from here. A list can be split among callers or by group.
"""

import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from pydantic import TypeAdapter, ValidationError

from fairrmab.dashboard.standings import is_overdue
from fairrmab.deployments.log.events import Decided
from fairrmab.deployments.reports.weeks import Ticks
from fairrmab.deployments.standing.standing import Standing
from fairrmab.engine.arrays import Ints
from fairrmab.engine.floors import allocation as why
from fairrmab.engine.floors.ledger import FAILED, REACHED
from fairrmab.errors import Invalid
from fairrmab.wording.message import Message

WHY_LISTED = {
    why.NO_RULE: "May gain most, on what is known so far",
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
_REACHED_TITLE = "Reached?"
_STATE_TITLE = "How they were doing"
_RESULT_TITLE = "Result as a number"
_CONTACTS_AS_JSON = TypeAdapter(tuple[list[str], dict[int, list[str]]])


class Contacts(NamedTuple):
    """Columns of a user's file, such as names and phone numbers. They travel with the page, and are never stored."""

    titles: Sequence[str] = ()
    cells: Mapping[int, list[str]] = {}  # by arm

    @classmethod
    def from_hidden_field(cls, text: str) -> "Contacts":
        if not text:
            return cls()
        try:
            return cls(*_CONTACTS_AS_JSON.validate_json(text))
        except ValidationError:
            raise Invalid(Message("form_garbled")) from None

    @property
    def hidden_field(self) -> str:
        return json.dumps(self) if self.titles else ""

    def cells_of(self, arm: int) -> list[str]:
        """One for each title, whatever the form brought."""
        width = len(self.titles)
        cells = self.cells.get(arm, [])[:width]
        return cells + [""] * (width - len(cells))


class Entry(NamedTuple):
    """One line of a list."""

    arm: int
    number: int  # on its caller's list
    id: str
    contacts: list[str]
    group: str
    why: str
    is_reserve: bool
    has_left: bool
    is_erased: bool


class Part(NamedTuple):
    """One caller's list. It has no title where the list is not split."""

    title: str
    arms: Ints


def _reached_off_the_list(decided: Decided, ticks: Ticks) -> Ints:
    return np.setdiff1d(np.flatnonzero(ticks.reached == REACHED), decided.with_reserves())


def parts_by_group(standing: Standing, decided: Decided, ticks: Ticks) -> list[Part]:
    arms = np.concatenate([decided.with_reserves(), _reached_off_the_list(decided, ticks)])
    labels = standing.roster.shown_labels(standing.setup.columns["group"])[arms]
    names = standing.roster.labels["group"]
    return [Part(names[label] or "No group", arms[labels == label]) for label in np.unique(labels).tolist()]


def parts_by_caller(decided: Decided, ticks: Ticks, callers: int) -> list[Part]:
    """Dealt out like cards, so that each caller begins with some who are most needed."""
    listed = decided.with_reserves()
    hands = [listed[caller::callers] for caller in range(callers)]
    hands[0] = np.concatenate([hands[0], _reached_off_the_list(decided, ticks)])
    if callers == 1:
        return [Part("", hands[0])]
    return [Part(f"List {number} of {callers}", arms) for number, arms in enumerate(hands, 1)]


def entries(standing: Standing, decided: Decided, arms: Ints, contacts: Contacts, skipped: int = 0) -> Iterator[Entry]:
    """`skipped` lines of this caller's list are on earlier pages."""
    roster = standing.roster
    reasons = decided.all_reasons()
    reason_texts = {code: standing.words(text) for code, text in WHY_LISTED.items()}
    erased = set(roster.erased)
    reserves = set() if decided.reserves is None else set(decided.reserves.tolist())
    is_latest = decided.step + 1 == standing.summary.steps
    has_left = standing.has_left[standing.timeline.mains(len(standing.enrolled))]
    overdue = is_overdue(standing)

    def why_here(arm: int) -> str:
        is_listed = arm < len(reasons) and decided.activate[arm]
        if not is_listed and arm not in reserves:
            return "Reached without being on the list"
        if has_left[arm]:
            return "Erased since. Do not contact." if arm in erased else "Has left since. Do not contact."
        reason = reason_texts[reasons[arm]] if is_listed else standing.words(AS_A_RESERVE)
        return f"Overdue. {reason}" if is_latest and overdue[arm] else reason

    for number, arm in enumerate(arms.tolist(), skipped + 1):
        entry = Entry(
            arm=arm,
            number=number,
            id=roster.ids[arm],
            contacts=contacts.cells_of(arm),
            group=roster.labels["group"][standing.setup.columns["group"][arm]] or "",
            why=why_here(arm),
            is_reserve=arm in reserves,
            has_left=bool(has_left[arm]),
            is_erased=arm in erased,
        )
        if entry.is_erased:
            entry = entry._replace(id="Erased", contacts=[""] * len(contacts.titles), group="", has_left=True)
        yield entry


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
    standing: Standing, decided: Decided, ticks: Ticks, parts: list[Part], contacts: Contacts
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
        for entry in entries(standing, decided, part.arms, contacts):
            known = _answers_so_far(standing, ticks, entry.arm)
            answers = [known[title] for title in asked]
            who = [entry.number, entry.id, *entry.contacts]
            yield table_row(part.title, who, entry.group, [entry.why, *answers, None])
