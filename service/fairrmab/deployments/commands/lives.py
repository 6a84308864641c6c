"""Reads and checks what a roster says of people's lives: their dates, their duplicates, and why they left."""

from collections.abc import Iterator, Mapping
from functools import cache
from typing import Any

import numpy as np

from fairrmab.contract.requests import LIFE_FIELD_TYPES
from fairrmab.deployments.log.events import Dated
from fairrmab.deployments.state.dates import parse_near_day
from fairrmab.deployments.state.timeline import ARM, DAYS, FACTS, FROM, OPEN_ENDED, TO, Timeline
from fairrmab.engine.arrays import Ints, padded
from fairrmab.engine.floors.limits import NEVER
from fairrmab.engine.setup import Setup
from fairrmab.errors import Invalid
from fairrmab.files.listing import Listing
from fairrmab.wording.message import Message

Span = tuple[int, int]  # an absence's first and last day


def _given(listing: Listing, field: str) -> Iterator[tuple[int, Any]]:
    """Each row that has the field, and its value."""
    if field in listing.fields:
        values, given = listing.fields[field]
        yield from zip(np.flatnonzero(given).tolist(), values[given].tolist(), strict=True)


def joined_up(spans: list[Span]) -> list[Span]:
    """In order, with those that overlap or touch as one."""
    joined: list[Span] = []
    for first, last in sorted(spans):
        if joined and first <= joined[-1][1] + 1:
            joined[-1] = (joined[-1][0], max(last, joined[-1][1]))
        else:
            joined.append((first, last))
    return joined


class _Reader:
    def __init__(self, timeline: Timeline, listing: Listing, positions: Mapping[str, int], n_arms: int) -> None:
        self.timeline = timeline
        self.listing = listing
        self.positions = positions
        self.n_arms = n_arms
        self.arms = np.array([positions[name] for name in listing.ids], np.int64)
        self._parse = cache(parse_near_day)

    def day(self, text: str, field: str, row: int) -> int:
        name = self.listing.ids[row]
        if self.timeline.calendar is None:
            raise Invalid(Message("person_date_without_calendar", field=field, name=name)).about(field, name)
        try:
            return self._parse(text, field)
        except Invalid as refusal:
            raise Invalid(Message("of_an_arm", name=name, reason=refusal.message)).about(field, name) from None

    def facts(self) -> dict[str, Ints]:
        facts = {name: self.timeline.column(name, self.n_arms)[self.arms] for name in FACTS}
        for field in DAYS:
            for row, text in _given(self.listing, field):
                facts[field][row] = 0 if text is None else self.day(text, field, row)
        for row, other in _given(self.listing, "same_as"):
            if other is not None and other not in self.positions:
                name = self.listing.ids[row]
                raise Invalid(Message("same_as_unknown", name=name, other=other)).about("same_as", name)
            facts["same_as"][row] = 0 if other is None else self.positions[other] + 1
        backwards = np.flatnonzero((facts["until"] > 0) & (facts["until"] < facts["joined"]))
        if len(backwards):
            row = backwards[0]
            name = self.listing.ids[row]
            message = Message("until_before_joined", name=name, joined=facts["joined"][row], until=facts["until"][row])
            raise Invalid(message).about("until", name)
        return facts

    def _span(self, absence: dict[str, Any], row: int) -> Span:
        first = self.day(absence["from"], "away", row)
        last = OPEN_ENDED if absence.get("to") is None else self.day(absence["to"], "away", row)
        if last < first:
            name = self.listing.ids[row]
            raise Invalid(Message("away_backwards", name=name, first=first, last=last)).about("away", name)
        return first, last

    def absences(self, known: dict[int, list[Span]], adds: bool) -> dict[int, list[Span]]:
        """By arm, for those that it changes. A file's absence `adds` to those that it does not overlap."""
        changed = {}
        for row, given in _given(self.listing, "away"):
            arm = int(self.arms[row])
            spans = [self._span(absence, row) for absence in given or ()]
            if adds:
                spans += [old for old in known.get(arm, ()) if all(old[1] < new[0] or new[1] < old[0] for new in spans)]
            spans = joined_up(spans)
            if spans != known.get(arm, []):
                changed[arm] = spans
        return changed


def _check_no_ring(timeline: Timeline, listing: Listing, arms: Ints) -> None:
    same_as = timeline.facts["same_as"]
    for row, _ in _given(listing, "same_as"):
        seen = set()
        arm = int(arms[row])
        while arm < len(same_as) and same_as[arm]:
            if arm in seen:
                name = listing.ids[row]
                raise Invalid(Message("same_as_ring", name=name)).about("same_as", name)
            seen.add(arm)
            arm = int(same_as[arm]) - 1


def dated(
    timeline: Timeline, listing: Listing, positions: Mapping[str, int], n_arms: int, is_a_file: bool
) -> list[Dated]:
    """The event for the arms whose facts the listing changes, if there are any. `positions` have its newcomers too."""
    if not any(listing.gives(field) for field in LIFE_FIELD_TYPES):
        return []
    reader = _Reader(timeline, listing, positions, n_arms)
    arms = reader.arms
    facts = reader.facts()
    known: dict[int, list[Span]] = {}
    for arm, first, last in timeline.absences[:, [ARM, FROM, TO]].tolist():
        known.setdefault(arm, []).append((first, last))
    absences = reader.absences(known, adds=is_a_file)
    reasons = [timeline.reasons.get(arm) for arm in arms.tolist()]
    is_changed = np.isin(arms, list(absences))
    for name in FACTS:
        is_changed |= facts[name] != timeline.column(name, n_arms)[arms]
    for row, reason in _given(listing, "retired_because"):
        is_changed[row] |= reason != reasons[row]
        reasons[row] = reason
    if not is_changed.any():
        return []
    all_absences = known | absences
    spans = [(arm, *span) for arm in arms[is_changed].tolist() for span in all_absences.get(arm, ())]
    event = Dated(
        arms=arms[is_changed],
        facts={name: values[is_changed] for name, values in facts.items()},
        absences=np.array(spans, np.int64).reshape(-1, 3),
        reasons=[reasons[row] for row in np.flatnonzero(is_changed).tolist()],
    )
    _check_no_ring(event.told_to(timeline), listing, arms)
    return [event]


def at_its_fullest(setup: Setup, timeline: Timeline, step: int) -> list[Setup]:
    """The setups that the rules must fit: that step's, and the later one whose promises take the most places."""
    if not timeline.dates_hold_in(step):
        return [setup]
    n_arms = setup.n_arms
    first_steps = padded(timeline.first_steps, n_arms, -NEVER).clip(min=step)
    stop_steps = np.maximum(first_steps, padded(timeline.last_steps, n_arms, NEVER) + 1)
    limits = setup.layout.limits
    rates = np.where(setup.on_roster, np.maximum(limits.min_share, 1 / limits.max_gap), 0)
    points, places = np.unique(np.concatenate([[step], first_steps, stop_steps]), return_inverse=True)
    loads = np.bincount(places, np.concatenate([[0], rates, -rates])).cumsum()
    fullest = int(points[loads.round(9).argmax()])
    return [setup.with_enrolled(timeline.enrolled(setup.on_roster, one)) for one in dict.fromkeys([step, fullest])]
