"""Finds the rows of an imported history that the deployment has already, so that no step counts twice.

That happens when its own export comes back, perhaps with blanks filled in. "Live" rows are those of the steps that it
decided itself. An earlier period may be numbered from 0 just as those steps are, so only what the rows say can tell.
"""

from collections.abc import Iterable

import numpy as np

from fairrmab.deployments.cache.editing import Edit
from fairrmab.deployments.log.events import Reported
from fairrmab.deployments.log.imports import HistoryRows, SeriesByName, merged, no_rows
from fairrmab.deployments.reports.exports import imported_rows, own_rows
from fairrmab.engine.arrays import Ints
from fairrmab.engine.estimation.counts import UNOBSERVED

LEAST_AGREEMENT = 0.9  # Some values may have been corrected since the export.
LEAST_COMPARED = 30  # values, for a part of the export to be known as one in spite of that
_BITS_FOR_STEP = 42


def _keys(rows: HistoryRows) -> Ints:
    """One number for each arm and step, which sorts as the rows do."""
    return (rows.arms << _BITS_FOR_STEP) + rows.steps


def _counterparts(rows: HistoryRows, stored: Iterable[HistoryRows]) -> tuple[HistoryRows, int]:
    """The stored rows that have the arm and step of one of these, and how many are stored in all."""
    keys = _keys(rows)
    found = [no_rows()]
    n_stored = 0
    for part in stored:
        stored_keys = _keys(part)
        nearest = np.searchsorted(keys, stored_keys).clip(max=len(keys) - 1)
        found.append(part.pick(keys[nearest] == stored_keys))
        n_stored += len(stored_keys)
    return merged(found), n_stored


def _originals(
    rows: HistoryRows, stored: Iterable[HistoryRows], last_step: int, is_whole_file: bool
) -> HistoryRows | None:
    """The stored rows that these repeat, if they do. The actions of the `last_step` were only advice when exported."""
    ours, n_stored = _counterparts(rows, stored)
    if len(ours.arms) < len(rows.arms):
        return None
    both_observed = (ours.states >= 0) & (rows.states >= 0)
    same_states = (ours.states == rows.states)[both_observed]
    either_active = (ours.actions > 0) | (rows.actions > 0)
    same_actions = (ours.actions == rows.actions)[either_active & (ours.steps != last_step)]

    rewards_differ = (np.abs(ours.rewards - rows.rewards) > 0).any()
    is_exact = same_states.all() and np.array_equal(ours.actions, rows.actions) and not rewards_differ
    says_something = both_observed.any() or rows.actions.any()
    if is_whole_file and is_exact and says_something:
        return ours

    mostly_agrees = all(same.sum() >= LEAST_AGREEMENT * len(same) for same in (same_states, same_actions))
    n_compared = len(same_states) + len(same_actions)
    covers_all_stored = len(rows.arms) == n_stored
    least_compared = 1 if covers_all_stored else LEAST_COMPARED
    if mostly_agrees and n_compared >= least_compared:
        return ours
    return None


def _blanks_filled(ours: HistoryRows, rows: HistoryRows, takes_rewards: bool) -> list[Reported]:
    """A report for each step in which `rows` have a state or a reward that `ours` lack."""
    new_state = (ours.states == UNOBSERVED) & (rows.states >= 0)
    new_reward = np.isnan(ours.rewards) & ~np.isnan(rows.rewards) & (ours.actions == rows.actions) & takes_rewards
    places = np.flatnonzero(new_state | new_reward)
    if not len(places):
        return []
    places = places[np.argsort(rows.steps[places], kind="stable")]
    step_starts = np.flatnonzero(np.diff(rows.steps[places])) + 1
    reports = []
    for of_step in np.split(places, step_starts):
        rewarded = rows.pick(of_step[new_reward[of_step]])
        seen = rows.pick(of_step[new_state[of_step]])
        report = Reported(
            step=int(rows.steps[of_step[0]]),
            rewarded_arms=rewarded.arms,
            rewards=rewarded.rewards,
            seen_arms=seen.arms,
            states=seen.states,
        )
        reports.append(report)
    return reports


def without_live_rows(edit: Edit, rows: HistoryRows, series: SeriesByName) -> tuple[HistoryRows, list[Reported]]:
    """The other rows, and what the live ones tell that was not known. `rows` are sorted, with numbered steps.

    An export has the `series` that were imported before under negative steps, so those rows are left out too.
    """
    record = edit.deployment.record
    earlier = rows.steps < 0
    during = ~earlier & (rows.steps < record.step)
    if during.any():
        live = rows.pick(during)
        steps = range(int(live.steps.min()), int(live.steps.max()) + 1)
        stored = own_rows(edit.log.decided_steps, steps, record.setup.n_arms)
        ours = _originals(live, stored, last_step=steps[-1], is_whole_file=bool(during.all()))
        if ours is not None:
            reports = _blanks_filled(ours, live, takes_rewards=record.setup.rules.state_rewards is None)
            repeated = during | earlier if series else during
            return rows.pick(~repeated), reports
    if earlier.any() and series:
        ours = _originals(rows.pick(earlier), imported_rows(series), last_step=0, is_whole_file=False)
        if ours is not None:
            return rows.pick(~earlier), []
    return rows, []
