"""Sets a file's rows among those imported before, and makes the event for what it adds."""

import hashlib
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fairrmab.contract.answers import ImportDates
from fairrmab.deployments.log.events import Imported
from fairrmab.deployments.log.imports import Rows, Series, SeriesByName, joined, merged, new_rows, no_rows, series_of
from fairrmab.engine.arrays import Ints, Mask
from fairrmab.engine.estimation.counts import UNOBSERVED
from fairrmab.files.dates import DAY

_STORED = Rows._fields[:5]


class FileRows(NamedTuple):
    series: str
    dated: bool
    asked_length: int  # of a step in seconds, or 0
    rows: Rows  # sorted, and one for each arm and time

    @classmethod
    def of(cls, event: Imported) -> "FileRows":
        rows = new_rows(event)
        if event.own:
            rows = Rows._make([*(event.own[name] for name in _STORED), np.arange(len(event.own["arms"]))])
        return cls(event.series, event.dated, event.asked_length, rows)

    @property
    def digest(self) -> str:
        digest = hashlib.sha256(repr((self.series, self.dated)).encode())
        for column in self.rows[:5]:
            digest.update(np.ascontiguousarray(column).data)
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


def usual_gap(rows: Rows) -> int:
    """A step's length in seconds: the arms' short gaps, unless the calendar of the file as a whole is plainly finer."""
    own = np.diff(rows.steps)[np.diff(rows.arms) == 0]
    if not len(own := own[own > 0]):
        return 0
    own_gap, shared_gap = (int(np.sort(gaps)[(len(gaps) - 1) // 10]) for gaps in (own, np.diff(np.unique(rows.steps))))
    # Weekly calls that are spread over the weekdays make a daily calendar, and yet a step is a week.
    staggered = shared_gap < min(own_gap / 3, 7 * DAY)
    return int(np.median(own[own < 1.5 * own_gap].astype(np.float64))) if staggered else min(own_gap, shared_gap)


def _nearest(earlier: Rows, rows: Rows) -> tuple[Ints, Ints]:
    """Each row's nearest among the earlier ones, and how far off it is. Another arm's is further than any step."""
    old, new = ((part.arms << 42) + part.steps for part in (earlier, rows))
    above = np.searchsorted(old, new).clip(max=len(old) - 1)
    below = (above - 1).clip(0)
    nearest = np.where(np.abs(old[below] - new) <= np.abs(old[above] - new), below, above)
    return nearest, np.abs(old[nearest] - new)


def _disagree(first: Rows, second: Rows) -> Mask:
    states = (first.states != second.states) & (first.states >= 0) & (second.states >= 0)
    return np.asarray(states | (first.actions != second.actions) | (np.abs(first.rewards - second.rewards) > 0))


class _Overlap(NamedTuple):
    earlier: Rows  # with their blanks filled
    filled: Mask  # of those
    newly_seen: Mask  # of those: the ones whose state was filled
    further: Rows  # the file's rows that stand for other steps
    clashes: Ints  # the origins of its rows that contradict an earlier one


def _overlap(earlier: Rows, rows: Rows, step_length: int) -> _Overlap:
    """A row within half a step of an earlier one is that one again, as when another export dates a week by another day.

    One that says otherwise is a clash within a quarter of a step, and beyond that another week's call that slipped.
    """
    filled, newly_seen = np.zeros((2, len(earlier.arms)), np.bool_)
    if not len(earlier.arms):
        return _Overlap(earlier, filled, newly_seen, rows, rows.origins[:0])
    nearest, distance = _nearest(earlier, rows)
    disagree, close = _disagree(earlier.pick(nearest), rows), 4 * distance <= step_length
    same = (close | (2 * distance < step_length)) & ~disagree
    places, again = nearest[same], rows.pick(same)
    states, rewards = earlier.states.copy(), earlier.rewards.copy()
    np.maximum.at(states, places, again.states)
    np.fmax.at(rewards, places, again.rewards)
    newly_seen = states != earlier.states
    filled = newly_seen | (np.isnan(earlier.rewards) & ~np.isnan(rewards))
    clash = close & disagree
    earlier = earlier._replace(states=states, rewards=rewards)
    return _Overlap(earlier, filled, newly_seen, rows.pick(~same & ~clash), rows.origins[clash])


def imported(file: FileRows, series: SeriesByName) -> tuple[Imported, Ints]:
    """The event, and the origins of the rows that it leaves out because they contradict earlier ones."""
    name = (file.series, file.dated)
    earlier, step_length = series.get(name, Series(no_rows(), 0 if file.dated else 1))
    step_length = step_length or file.asked_length or usual_gap(merged([earlier, file.rows]))
    overlap, length = _overlap(earlier, file.rows, step_length), step_length or 1
    rows = joined([overlap.earlier, overlap.further])
    order, further = np.lexsort((rows.steps, rows.arms)), np.ones(len(overlap.further.arms), np.bool_)
    rows = rows.pick(order)
    new, newly_seen = (np.append(mask, further)[order] for mask in (overlap.filled, overlap.newly_seen))
    linked = rows.continued(step_length)[: len(new)] & (newly_seen | np.roll(newly_seen, -1))
    next_states = np.where(linked, np.roll(rows.states, -1), np.int8(UNOBSERVED))
    kept, number = new | linked, [*series, name].index(name) + 1
    columns = (new[kept], *rows.pick(kept)[:5], next_states[kept], rows.ages(length)[kept])
    own = {} if len(further) == len(file.rows.arms) else {name: getattr(file.rows, name) for name in _STORED}
    event = Imported(file.series, file.dated, step_length, *columns, number, own, file.asked_length, file.digest)
    event.trails = rows.trails(length)._asdict()
    return event, overlap.clashes


def merged_again(files: list[Imported]) -> Imported:
    """The last of them, as if the others were all that came before it."""
    *earlier, last = files
    event = imported(FileRows.of(last), series_of(earlier))[0]
    return replace(
        event, digest=last.digest, filled_steps=last.filled_steps, filled_rows=last.filled_rows, name=last.name
    )
