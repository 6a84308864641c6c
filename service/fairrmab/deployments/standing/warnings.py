"""Finds what someone should look into, such as falling reach, whether or not the promises are kept."""

from collections.abc import Callable, Iterator

import numpy as np

from fairrmab.deployments.state.calendar import Calendar
from fairrmab.deployments.state.dates import seconds_at
from fairrmab.deployments.state.deployment import Deployment
from fairrmab.deployments.state.roster import Roster
from fairrmab.deployments.state.settings import Settings
from fairrmab.engine.estimation import strays
from fairrmab.engine.estimation.reporting import REACHED, REWARDS_SEEN, SEEN_ON_CONTACT, STATES_SEEN
from fairrmab.engine.record.record import Record
from fairrmab.engine.setup import Setup
from fairrmab.wording import warnings
from fairrmab.wording.message import Message
from fairrmab.wording.words import MOST_NAMED

WARNING_CODES = tuple(warnings.WORDINGS)
LEAST_EVIDENCE = 4  # recent tries, states or rewards, before their absence is worth a warning
STRAY_STEPS = 52  # for which a stray reward is pointed out
SLIP_STEPS = 13  # for which a step that came off its rhythm is pointed out
_MOSTLY_MISSING = {REACHED: "low_reach", STATES_SEEN: "states_missing", REWARDS_SEEN: "rewards_missing"}


def _unreported(record: Record) -> Iterator[Message]:
    seen_on_contact, contacts = record.reporting[SEEN_ON_CONTACT].tolist()
    for topic, code in _MOSTLY_MISSING.items():
        if topic == STATES_SEEN and seen_on_contact > contacts / 2:
            continue  # A programme that learns the states of most of those it reaches has all that it can have.
        came, possible = record.reporting[topic].tolist()
        if possible >= LEAST_EVIDENCE and came < possible / 2:
            yield Message(code, share=came / possible)


def _strays(record: Record, roster: Roster, settings: Settings) -> Iterator[Message]:
    for stray, edge in strays.find_strays(record.evidence.extremes):
        if record.step - stray[strays.STEP] <= STRAY_STEPS:
            yield Message(
                "stray_reward",
                reward=float(stray[strays.VALUE]),
                arm=roster.ids[int(stray[strays.ARM])],
                step=None if stray[strays.IMPORTED] else int(stray[strays.STEP]),
                learned_as=None if settings.is_published else float(edge),
            )


def _list_expected(deployment: Deployment, calendar: Calendar) -> Iterator[tuple[float, Message]]:
    step = deployment.record.step
    if calendar.has_ended_by(step):
        return
    progress = deployment.progress
    since_last_list = range(max(calendar.first_step, progress.last_asked + 1), step)
    n_missed = calendar.count_open(since_last_list)
    warning = Message("no_list", step=step, day=calendar.first_day(step), missed=n_missed, last_day=progress.last_day)
    if not calendar.is_closed(step):
        yield calendar.begins_at(step) if n_missed else calendar.list_is_late_at(step), warning


def _off_rhythm(deployment: Deployment) -> Iterator[tuple[float, Message]]:
    progress = deployment.progress
    slips = [slip for slip in progress.slips if deployment.record.step - slip.step <= SLIP_STEPS]
    if slips:
        yield 0, Message("off_rhythm", slips=slips, stopped=None)
    if progress.usual_days:
        stopped = [progress.last_day, progress.usual_days]
        yield seconds_at(progress.last_day + progress.skip_from), Message("off_rhythm", slips=slips, stopped=stopped)


def timed_warnings(deployment: Deployment) -> Iterator[tuple[float, Message]]:
    """Those that begin by themselves if no further step comes, each with its time in seconds since 1970."""
    calendar = deployment.calendar
    return _off_rhythm(deployment) if calendar is None else _list_expected(deployment, calendar)


def no_caller_warnings(setup: Setup, name_of: Callable[[int], str]) -> list[Message]:
    arms = np.flatnonzero(setup.without_a_caller)
    names = [name_of(arm) for arm in arms[:MOST_NAMED].tolist()]
    return [Message("no_caller", names=names, count=len(arms))] if names else []


def warnings_of(record: Record, roster: Roster, settings: Settings, over_gap_on_advice: int) -> Iterator[Message]:
    yield from _unreported(record)
    if record.reach:
        n_unreachable = int(np.count_nonzero(record.unreachable & record.setup.enrolled))
        if n_unreachable:
            yield Message("unreachable", arms=n_unreachable)
    if over_gap_on_advice:
        yield Message("max_gap_missed", arms=over_gap_on_advice)
    if record.groups_left_short:
        # One more than are named tells that there are more, and keeps the stored summary small.
        numbers = record.groups_left_short[: warnings.GROUPS_NAMED + 1]
        yield Message("min_per_step_missed", groups=[roster.labels["group"][number] for number in numbers])
    yield from no_caller_warnings(record.setup, roster.ids.__getitem__)
    yield from _strays(record, roster, settings)
    for feature in record.setup.id_like_features:
        yield Message("feature_left_out", title=list(roster.features.table)[feature])
