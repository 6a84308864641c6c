"""Sets a file's rows among those imported before, and makes the event for what it adds."""

import hashlib
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fairrmab.contract.answers import ImportDates
from fairrmab.deployments.log.events import Imported
from fairrmab.deployments.log.imports import (
    HistoryRows,
    Series,
    SeriesByName,
    concatenated,
    merged,
    new_rows,
    no_rows,
    series_of,
)
from fairrmab.engine.arrays import AnyArray, Ints, Mask
from fairrmab.engine.estimation.counts import UNOBSERVED
from fairrmab.files.dates import DAY

_STORED = ("arms", "steps", "states", "actions", "rewards")
_ARM_SHIFT = 42  # bits, which hold any step or any time in seconds


class FileRows(NamedTuple):
    series: str
    dated: bool
    asked_length: int  # of a step in seconds, or 0
    rows: HistoryRows  # sorted, and one for each arm and time

    @classmethod
    def of(cls, event: Imported) -> "FileRows":
        rows = new_rows(event)
        if event.own:
            rows = HistoryRows._make([*(event.own[name] for name in _STORED), np.arange(len(event.own["arms"]))])
        return cls(event.series, event.dated, event.asked_length, rows)

    @property
    def digest(self) -> str:
        digest = hashlib.sha256(repr((self.series, self.dated)).encode())
        for column in _STORED:
            digest.update(np.ascontiguousarray(getattr(self.rows, column)).data)
        return digest.hexdigest()


def size_of(event: Imported) -> int:
    """The rows of its file that count."""
    return len(FileRows.of(event).rows.arms) + event.filled_rows


def dates_of(event: Imported) -> ImportDates:
    """The first and last of its file, if that has dates."""
    seconds = FileRows.of(event).rows.steps
    if not (event.dated and len(seconds)):
        return {"from_date": None, "to_date": None}
    first, last = (str(np.datetime64(int(end) // DAY, "D")) for end in (seconds.min(), seconds.max()))
    return {"from_date": first, "to_date": last}


def _short_one(gaps: AnyArray) -> int:
    """The one that a tenth of them lie below."""
    return int(np.sort(gaps)[(len(gaps) - 1) // 10])


def usual_gap(rows: HistoryRows) -> int:
    """A step's length in seconds: the arms' short gaps, unless the calendar of the file as a whole is plainly finer."""
    own_gaps = np.diff(rows.steps)[np.diff(rows.arms) == 0]
    own_gaps = own_gaps[own_gaps > 0]
    if not len(own_gaps):
        return 0
    own_gap = _short_one(own_gaps)
    shared_gap = _short_one(np.diff(np.unique(rows.steps)))
    # Weekly calls that are spread over the weekdays make a daily calendar, and yet a step is a week.
    if shared_gap < min(own_gap / 3, 7 * DAY):
        return int(np.median(own_gaps[own_gaps < 1.5 * own_gap].astype(np.float64)))
    return min(own_gap, shared_gap)


def _nearest(earlier: HistoryRows, rows: HistoryRows) -> tuple[Ints, Ints]:
    """Each row's nearest among the earlier ones, and how far off it is. Another arm's is further than any step."""
    old, new = ((part.arms << _ARM_SHIFT) + part.steps for part in (earlier, rows))
    above = np.searchsorted(old, new).clip(max=len(old) - 1)
    below = (above - 1).clip(0)
    nearest = np.where(np.abs(old[below] - new) <= np.abs(old[above] - new), below, above)
    return nearest, np.abs(old[nearest] - new)


def _disagree(first: HistoryRows, second: HistoryRows) -> Mask:
    states = (first.states != second.states) & (first.states >= 0) & (second.states >= 0)
    return np.asarray(states | (first.actions != second.actions) | (np.abs(first.rewards - second.rewards) > 0))


class _Overlap(NamedTuple):
    earlier: HistoryRows  # with their blanks filled
    filled: Mask  # of those
    newly_seen: Mask  # of those: the ones whose state was filled
    further: HistoryRows  # the file's rows that stand for other steps
    clashes: Ints  # the origins of its rows that contradict an earlier one


def _overlap(earlier: HistoryRows, rows: HistoryRows, step_length: int) -> _Overlap:
    """A row within half a step of an earlier one is that one again, as when another export dates a week by another day.

    One that says otherwise is a clash within a quarter of a step, and beyond that another week's call that slipped.
    """
    if not len(earlier.arms):
        none = np.empty(0, np.bool_)
        return _Overlap(earlier, filled=none, newly_seen=none, further=rows, clashes=rows.origins[:0])
    nearest, distance = _nearest(earlier, rows)
    disagree = _disagree(earlier.pick(nearest), rows)
    close = 4 * distance <= step_length
    same = (close | (2 * distance < step_length)) & ~disagree
    places = nearest[same]
    again = rows.pick(same)
    states, rewards = earlier.states.copy(), earlier.rewards.copy()
    np.maximum.at(states, places, again.states)
    np.fmax.at(rewards, places, again.rewards)
    newly_seen = states != earlier.states
    filled = newly_seen | (np.isnan(earlier.rewards) & ~np.isnan(rewards))
    clash = close & disagree
    earlier = earlier._replace(states=states, rewards=rewards)
    return _Overlap(earlier, filled, newly_seen, further=rows.pick(~same & ~clash), clashes=rows.origins[clash])


def imported(file: FileRows, series: SeriesByName) -> tuple[Imported, Ints]:
    """The event, and the origins of the rows that it leaves out because they contradict earlier ones."""
    name = (file.series, file.dated)
    earlier, step_length = series.get(name, Series(no_rows(), 0 if file.dated else 1))
    step_length = step_length or file.asked_length or usual_gap(merged([earlier, file.rows]))
    overlap = _overlap(earlier, file.rows, step_length)
    length = step_length or 1
    rows = concatenated([overlap.earlier, overlap.further])
    order = np.lexsort((rows.steps, rows.arms))
    rows = rows.pick(order)
    further = np.ones(len(overlap.further.arms), np.bool_)
    new = np.append(overlap.filled, further)[order]
    newly_seen = np.append(overlap.newly_seen, further)[order]
    begins_a_new_transition = rows.continued(step_length)[: len(new)] & (newly_seen | np.roll(newly_seen, -1))
    next_states = np.where(begins_a_new_transition, np.roll(rows.states, -1), np.int8(UNOBSERVED))
    kept = new | begins_a_new_transition
    all_are_new = len(further) == len(file.rows.arms)
    event = Imported(
        series=file.series,
        dated=file.dated,
        step_length=step_length,
        new=new[kept],
        arms=rows.arms[kept],
        steps=rows.steps[kept],
        states=rows.states[kept],
        actions=rows.actions[kept],
        rewards=rows.rewards[kept],
        next_states=next_states[kept],
        ages=rows.ages(length)[kept],
        series_number=[*series, name].index(name) + 1,
        own={} if all_are_new else {column: getattr(file.rows, column) for column in _STORED},
        asked_length=file.asked_length,
        digest=file.digest,
        trails=rows.trails(length)._asdict(),
    )
    return event, overlap.clashes


def merged_again(files: list[Imported]) -> Imported:
    """The last of them, as if the others were all that came before it."""
    *earlier, last = files
    event = imported(FileRows.of(last), series_of(earlier))[0]
    return replace(
        event, digest=last.digest, filled_steps=last.filled_steps, filled_rows=last.filled_rows, name=last.name
    )
