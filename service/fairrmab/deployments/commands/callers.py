"""Reads the callers of a request, and refuses a team that leaves out someone who has a promise."""

from collections.abc import Mapping, Sequence
from dataclasses import astuple, replace
from typing import Any

import numpy as np

from fairrmab.contract.requests import CallerSpec
from fairrmab.deployments.checks import check_distinct
from fairrmab.deployments.commands.lives import joined_up
from fairrmab.deployments.commands.remedies import NameOf
from fairrmab.deployments.state.dates import parse_near_day
from fairrmab.deployments.state.features import FeatureTable
from fairrmab.deployments.state.timeline import OPEN_ENDED, Timeline
from fairrmab.engine.arrays import Mask
from fairrmab.engine.floors.limits import NEVER
from fairrmab.engine.floors.team.crews import Caller
from fairrmab.engine.rules import Rules
from fairrmab.engine.setup import Setup
from fairrmab.errors import DoesNotFit, Invalid
from fairrmab.wording.message import Message
from fairrmab.wording.words import MOST_NAMED


def _leave_of(spec: CallerSpec) -> list[list[int]]:
    spans = []
    for absence in spec.away or ():
        first = parse_near_day(absence["from"], "callers.away")
        last_text = absence.get("to")
        last = OPEN_ENDED if last_text is None else parse_near_day(last_text, "callers.away")
        if last < first:
            raise Invalid(Message("leave_backwards", caller=spec.id, first=first, last=last))
        spans.append((first, last))
    return [list(span) for span in joined_up(spans)]


def asked_callers(specs: Sequence[CallerSpec], present: Sequence[Caller]) -> list[list[Any]]:
    """As they are stored. One who is there already keeps their number, and with it the people whom they last rang."""
    check_distinct([spec.id for spec in specs], "callers")
    numbers = {caller.id: caller.number for caller in present}
    next_number = max(numbers.values(), default=0) + 1
    callers = []
    for spec in specs:
        if spec.id not in numbers:
            numbers[spec.id] = next_number
            next_number += 1
        serves = {field: list(dict.fromkeys(values)) for field, values in sorted((spec.serves or {}).items())}
        callers.append([spec.id, numbers[spec.id], spec.capacity, serves, _leave_of(spec)])
    return callers


def with_groups_renamed(callers: Sequence[Caller], renamed: Mapping[str, str]) -> list[list[Any]]:
    """As they are stored."""

    def following(caller: Caller) -> Caller:
        if "group" not in caller.serves:
            return caller
        groups = [renamed.get(name, name) for name in caller.serves["group"]]
        return replace(caller, serves={**caller.serves, "group": groups})

    return [list(astuple(following(caller))) for caller in callers]


def check_callers(rules: Rules, features: FeatureTable, timeline: Timeline) -> None:
    """A class or a feature's value need not be in use yet, since someone who has it may join."""
    groups = [group.id for group in rules.groups]
    fields = ["group", "class", *(name for name, (kind, _) in features.items() if kind == "text")]
    for caller in rules.callers:
        if caller.away and timeline.calendar is None:
            raise Invalid(Message("leave_without_calendar", caller=caller.id))
        for field in caller.serves:
            if field not in fields:
                raise Invalid(Message("caller_serves_unknown_field", caller=caller.id, field=field, fields=fields))
        for name in caller.serves.get("group", ()):
            if name not in groups:
                raise Invalid(Message("caller_serves_unknown_group", caller=caller.id, name=name, groups=groups))


def _promised_and_left_out(setup: Setup) -> Mask:
    team = setup.team
    if team is None:
        return np.zeros(setup.n_arms, np.bool_)
    limits = setup.layout.limits
    return np.asarray(~team.served(team.capacities) & (np.minimum(limits.period, limits.first_gap) < NEVER))


def check_nobody_is_left_out(setup: Setup, name_of: NameOf, before: Setup | None = None) -> None:
    """Someone who joined without a caller is warned of, and stands in the way of no other change."""
    left_out = setup.enrolled & _promised_and_left_out(setup)
    if before is not None:
        left_out &= ~_promised_and_left_out(before)
    if len(arms := np.flatnonzero(left_out)):
        names = [name_of(arm) for arm in arms[:MOST_NAMED].tolist()]
        raise DoesNotFit(Message("promised_without_a_caller", names=names, count=len(arms)))
