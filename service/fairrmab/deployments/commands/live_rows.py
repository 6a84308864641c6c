"""Knows the rows of a history that are of the deployment's own steps, so that no step counts twice.

An earlier period may be numbered from 0 just as the deployment's steps are, so only what the rows say can tell.
"""

from collections.abc import Iterable

import numpy as np

from fairrmab.deployments.cache.editing import Edit
from fairrmab.deployments.log.events import Reported
from fairrmab.deployments.log.imports import Rows, SeriesByName, merged, no_rows
from fairrmab.deployments.reports.exports import imported_rows, own_rows
from fairrmab.engine.arrays import Ints
from fairrmab.engine.estimation.counts import UNOBSERVED

LEAST_AGREEMENT = 0.9  # Some may have been corrected since.
LEAST_TELLING = 30  # values, for a part of the export to be known as one in spite of that


def _keys(rows: Rows) -> Ints:
    return (rows.arms << 42) + rows.steps


def _originals(rows: Rows, stored: Iterable[Rows], last_step: int, is_all_of_the_file: bool) -> Rows | None:
    """The stored rows that these repeat, if they do. The actions of the `last_step` were only advice when exported."""
    keys, n_stored, found = _keys(rows), 0, [no_rows()]
    for part in stored:
        n_stored += len(wanted := _keys(part))
        found.append(part.pick(keys[np.searchsorted(keys, wanted).clip(max=len(keys) - 1)] == wanted))
    if len((ours := merged(found)).arms) < len(keys):
        return None
    states = (ours.states == rows.states)[(ours.states >= 0) & (rows.states >= 0)]
    actions = (ours.actions == rows.actions)[((ours.actions | rows.actions) > 0) & (ours.steps != last_step)]
    compared = len(states) + len(actions)
    alike = all(same.sum() >= LEAST_AGREEMENT * len(same) for same in (states, actions))
    exact = (
        states.all()
        and np.array_equal(ours.actions, rows.actions)
        and not (np.abs(ours.rewards - rows.rewards) > 0).any()
    )
    if exact and is_all_of_the_file and (len(states) or rows.actions.any()):
        return ours
    return ours if alike and (compared >= LEAST_TELLING or (compared and len(keys) == n_stored)) else None


def _blanks_filled(ours: Rows, rows: Rows, takes_rewards: bool) -> list[Reported]:
    seen = (ours.states == UNOBSERVED) & (rows.states >= 0)
    rewarded = np.isnan(ours.rewards) & ~np.isnan(rows.rewards) & (ours.actions == rows.actions) & takes_rewards
    news = np.flatnonzero(seen | rewarded)
    news, reports = news[np.argsort(rows.steps[news], kind="stable")], []
    for part in filter(len, np.split(news, np.flatnonzero(np.diff(rows.steps[news])) + 1)):
        earning, sighted = rows.pick(part[rewarded[part]]), rows.pick(part[seen[part]])
        step = int(rows.steps[part[0]])
        reports.append(Reported(step, earning.arms, earning.rewards, sighted.arms, sighted.states, None))
    return reports


def without_live_rows(edit: Edit, rows: Rows, series: SeriesByName) -> tuple[Rows, list[Reported]]:
    """The other rows, and what the live ones tell that was not known. `rows` are sorted, with numbered steps."""
    record, before = edit.deployment.record, rows.steps < 0
    if (during := ~before & (rows.steps < record.step)).any():
        live = rows.pick(during)
        steps = range(int(live.steps.min()), int(live.steps.max()) + 1)
        stored = own_rows(edit.log.decided_steps, steps, record.setup.n_arms)
        if ours := _originals(live, stored, steps[-1], bool(during.all())):
            reports = _blanks_filled(ours, live, record.setup.rules.state_rewards is None)
            return rows.pick(~during & ~before if series else ~during), reports
    if before.any() and series and _originals(rows.pick(before), imported_rows(series), 0, False):
        return rows.pick(~before), []
    return rows, []
