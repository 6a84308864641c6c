"""Knows a deployment's own `history.csv` when it is sent back, so that no step counts twice.

An earlier period may be numbered from 0 just as the deployment's steps are, so only what the rows say can tell.
"""

from collections.abc import Iterable
from contextlib import nullcontext

import numpy as np

from fairrmab.deployments.reports.exports import imported_rows, own_rows
from fairrmab.deployments.state.editing import Edit
from fairrmab.deployments.state.imports import Rows, SeriesByName

LEAST_AGREEMENT = 0.9  # Some may have been corrected since.
LEAST_TELLING = 30  # rows, for a part of the export to be known as one


def _keys(rows: Rows) -> np.typing.NDArray[np.int64]:
    return (rows.arms << 42) + rows.steps


def _is_copy(rows: Rows, stored: Iterable[Rows], last_step: int) -> bool:
    """Whether the rows say what the stored ones do. The actions of the `last_step` were only advice when exported."""
    keys, n_stored, found, alike = _keys(rows), 0, 0, np.zeros((2, 2), np.int64)
    for part in stored:
        places = np.searchsorted(keys, wanted := _keys(part)).clip(max=len(keys) - 1)
        ours, theirs = part.pick(keys[places] == wanted), rows.pick(places[keys[places] == wanted])
        n_stored, found = n_stored + len(wanted), found + len(ours.arms)
        seen, acted = theirs.states >= 0, ((ours.actions | theirs.actions) > 0) & (ours.steps != last_step)
        alike += [
            [(ours.states == theirs.states)[seen].sum(), seen.sum()],
            [(ours.actions == theirs.actions)[acted].sum(), acted.sum()],
        ]
    telling = found == n_stored or alike[:, 1].sum() >= LEAST_TELLING
    return found == len(keys) and bool(telling and (alike[:, 0] >= LEAST_AGREEMENT * alike[:, 1]).all())


def without_own_export(edit: Edit, rows: Rows, series: SeriesByName) -> Rows:
    """`rows` are sorted, and their steps are numbers."""
    memory, before = edit.deployment.memory, rows.steps < 0
    during = ~before & (rows.steps < memory.step)
    if during.any():
        steps = range(int(rows.steps[during].min()), int(rows.steps[during].max()) + 1)
        stored = own_rows(lambda: nullcontext(edit.journal), edit.log.key, steps, memory.n_arms)
        if _is_copy(rows.pick(during), stored, steps[-1]):
            return rows.pick(~during & ~before) if series else rows.pick(~during)
    if before.any() and series and _is_copy(rows.pick(before), imported_rows(series), 0):
        return rows.pick(~before)
    return rows
