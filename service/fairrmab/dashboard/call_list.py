"""A step's list as callers get it: in order, with a reason each, on the page, on paper and as a file alike."""

import json
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from pydantic import TypeAdapter, ValidationError

from fairrmab.dashboard.boxes import refuse
from fairrmab.dashboard.standings import is_overdue
from fairrmab.deployments.log.events import Decided
from fairrmab.deployments.log.ticks import NOT_REACHED, REACHED, Ticks
from fairrmab.deployments.standing.standing import Standing
from fairrmab.engine.arrays import Codes, Ints
from fairrmab.engine.floors import allocation as why
from fairrmab.engine.holdout.sides import ROTA
from fairrmab.files.writing import Row

WHY_LISTED = {
    why.NO_RULE: "May gain most, on what is known so far",
    why.BY_ROTA: "Their turn on the plain rota",
    why.INCLUDED: "Added by hand",
    why.FOR_FLOOR: "Due, to keep their promised share",
    why.FOR_MAX_GAP: "Due, so as not to wait too long",
    why.FOR_FIRST_GAP: "New, and due their first {call}",
    why.FOR_GROUP: "Their group needs its least number",
    why.FOR_RETRY: "Another try, after a failed {call}",
    why.FOR_ARREARS: "Owed {a_call}",
}
AS_A_RESERVE = "Reserve, in case {a_call} fails"
_CARRIED = TypeAdapter(tuple[list[str], dict[int, list[str]]])


class Lent(NamedTuple):
    """Columns of a user's file, such as names and phone numbers. They travel with the page, and are never stored."""

    titles: Sequence[str] = ()
    cells: Mapping[int, list[str]] = {}  # by arm

    @classmethod
    def carried(cls, text: str) -> "Lent":
        try:
            return cls(*_CARRIED.validate_json(text)) if text else cls()
        except ValidationError:
            refuse("form_expired")

    @property
    def text(self) -> str:
        return json.dumps(self) if self.titles else ""


class Entry(NamedTuple):
    arm: int
    number: int  # on its caller's list
    id: str
    cells: list[str]
    group: str
    why: str
    is_reserve: bool
    has_left: bool
    is_erased: bool


class Part(NamedTuple):
    """One caller's list."""

    title: str
    arms: Ints


def reasons_of(standing: Standing, decided: Decided) -> Codes:
    """Older formats have no reason for a rota."""
    reasons = decided.all_reasons()
    if holdout := standing.setup.holdout_at(decided.step):
        return np.where(
            (holdout.sides[: len(reasons)] == ROTA) & (reasons == why.NO_RULE), np.int8(why.BY_ROTA), reasons
        )
    return reasons


def parts_of(standing: Standing, decided: Decided, ticks: Ticks, callers: int, by_group: bool) -> list[Part]:
    """Dealt out like cards, so that each caller begins with some who are most needed."""
    listed = decided.with_reserves()
    beside = np.setdiff1d(np.flatnonzero(ticks.reached == REACHED), listed)
    if by_group:
        arms = np.concatenate([listed, beside])
        labels, names = (
            standing.roster.shown_labels(standing.setup.columns["group"])[arms],
            standing.roster.labels["group"],
        )
        return [Part(names[label] or "No group", arms[labels == label]) for label in np.unique(labels).tolist()]
    return [
        Part(
            f"List {n + 1} of {callers}" if callers > 1 else "",
            np.concatenate([listed[n::callers], beside[: None if n == 0 else 0]]),
        )
        for n in range(callers)
    ]


def entries(standing: Standing, decided: Decided, arms: Ints, lent: Lent, first: int = 0) -> Iterator[Entry]:
    roster, reasons, erased = standing.roster, reasons_of(standing, decided), set(standing.roster.erased)
    reserves = set(() if decided.reserves is None else decided.reserves.tolist())
    texts = {code: standing.words(text) for code, text in WHY_LISTED.items()}
    groups, blank = standing.setup.columns["group"], [""] * len(lent.titles)
    overdue = is_overdue(standing) & (decided.step + 1 == standing.summary.steps)
    for number, arm in enumerate(arms.tolist(), first + 1):
        is_listed = arm < len(reasons) and decided.activate[arm]
        reason = texts[reasons[arm]] if is_listed else standing.words(AS_A_RESERVE)
        if not (is_listed or arm in reserves):
            reason = "Reached without being on the list"
        elif not standing.enrolled[arm]:
            reason = f"{'Erased' if arm in erased else 'Has left'} since. Do not contact."
        elif overdue[arm]:
            reason = f"Overdue. {reason}"
        if arm in erased:
            yield Entry(arm, number, "Erased", blank, "", reason, arm in reserves, True, True)
        else:
            cells, group = [*lent.cells.get(arm, ()), *blank][: len(blank)], roster.labels["group"][groups[arm]] or ""
            yield Entry(
                arm, number, roster.ids[arm], cells, group, reason, arm in reserves, not standing.enrolled[arm], False
            )


def asked_of_callers(standing: Standing) -> list[str]:
    """The titles of what they fill in. A file with these is read back without a question."""
    settings = standing.settings
    takes_results = settings.rules.state_rewards is None
    return ["Reached?", *["How they were doing"] * (len(settings.states) > 1), *["Result as a number"] * takes_results]


def as_a_table(standing: Standing, decided: Decided, ticks: Ticks, parts: list[Part], lent: Lent) -> Iterator[Row]:
    is_split, has_groups, asked = (
        bool(parts and parts[0].title),
        bool(standing.settings.rules.groups),
        asked_of_callers(standing),
    )
    yield [*["List"] * is_split, "No.", "Id", *lent.titles, *["Group"] * has_groups, "Why", *asked, "Notes"]
    for part in parts:
        for entry in entries(standing, decided, part.arms, lent):
            state, result = int(ticks.states[entry.arm]), float(ticks.rewards[entry.arm])
            known = {
                "Reached?": {REACHED: "yes", NOT_REACHED: "no"}.get(int(ticks.reached[entry.arm])),
                "How they were doing": standing.settings.states[state] if state >= 0 else None,
                "Result as a number": None if np.isnan(result) else result,
            }
            who = [entry.number, entry.id, *entry.cells, *[entry.group] * has_groups]
            yield [*[part.title] * is_split, *who, entry.why, *(known[title] for title in asked), None]
