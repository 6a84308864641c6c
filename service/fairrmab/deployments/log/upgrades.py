"""Brings a record of an older format up to today's, one format at a time. Stored rows are never rewritten for it.

How each format differs from the next:

1. Per-arm fields had names of their own, and the plan held the policies' state. An import kept only its new rows.
   Reward sums began at the low end of the range, and not at its point nearest 0.
2. Late data was counted as it came, and a `correction` was a kind of its own. What was taken back became `void`. A
   floor of 0 stood for none. A list had no order, and a step no day: it takes that of its decision. Erasure also took
   the arm out of its class.
3. Snapshots and imports had pairs of sightings in place of trails.
4. The ledger did not judge gaps, and there was no `first_gap`.

An older snapshot gives only its plan and beliefs. Totals are counted from the whole log, until the next write.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from fairrmab.engine.estimation.counts import NOT_ENROLLED, UNOBSERVED
from fairrmab.engine.estimation.trails import cells_of
from fairrmab.store.encoding import FORMAT, Unpacked

Fields = dict[str, Any]


def _renamed(fields: Fields, new_names: Mapping[str, str]) -> Fields:
    return {new_names.get(name, name): value for name, value in fields.items()}


def _enrolment_from_1(fields: Fields) -> Fields:
    names = {"min_share": "arm.min_share", "classes": "arm.class", "new_class_names": "labels.class"}
    return _renamed(fields, names) | {"features": None, "new_features": {}}


def _plan_from_1(fields: Fields) -> Fields:
    """It held every policy's state."""
    names = {f"plan.{name}": f"policy.{name}" for name in ("subsidy", "push", "observations", "targets", "quota_ends")}
    return _renamed(fields, names) | {"policy.reach": np.empty(0)}


def _plan_from_2(fields: Fields) -> Fields:
    return _renamed(fields, {"plan.groups": "plan.prior_rows"})


def _feedback_from_2(fields: Fields) -> Fields:
    """Its `states` were those that its rewards were for."""
    seen = {
        "seen_arms": fields.get("seen.arms", np.arange(0)),
        "states": fields.get("seen.states", np.empty(0, np.int8)),
    }
    return _renamed(fields, {"arms": "rewarded_arms"}) | seen


def _history_from_3(fields: Fields) -> Fields:
    """It had `gaps`: an arm, its state at two sightings, and between them a 1 followed by a bit for each action."""
    if fields["gaps"] is None or not len(gaps := fields["gaps"][-(2**16) :]):
        return fields
    arms, first, last, paths = gaps[:, :4].T
    lags = np.arange(int(paths.max()).bit_length() - 1)[::-1]
    between, begun = paths[:, None] >> lags, paths[:, None] >> (lags + 1)
    states = np.column_stack([np.select([begun == 1, begun > 1], [first[:, None], UNOBSERVED], NOT_ENROLLED), last])
    actions = np.column_stack([between & (begun > 0), 0 * last])
    return fields | {"trails.cells": cells_of(states.astype(np.int8), actions.astype(np.int8)), "trails.arms": arms}


def _enrolment_from_2(fields: Fields) -> Fields:
    """A floor of 0 stood for none."""
    return fields | {"arm.min_share": np.where(fields["arm.min_share"] > 0, fields["arm.min_share"], np.nan)}


# By the format that a step reads, and then by the kind of record. A kind that is not listed did not change.
STEPS: dict[int, dict[str, Callable[[Fields], Fields]]] = {
    1: {
        "step": lambda fields: fields | {"rules": None, "observed": None},
        "history": lambda fields: (
            fields | {"ages": None, "gaps": None, "series_number": 0, "asked_length": 0, "digest": ""}
        ),
        "feedback": lambda fields: fields | {"activated": None},
        "enrol": _enrolment_from_1,
        "plan": _plan_from_1,
    },
    2: {
        "step": lambda fields: _renamed(fields, {"rules": "reasons"}),
        "feedback": _feedback_from_2,
        "enrol": _enrolment_from_2,
        "plan": _plan_from_2,
    },
    3: {"history": _history_from_3},
    4: {},
}


def upgraded(kind: str, record: Unpacked) -> Fields:
    fields = record.fields
    for number in range(record.format, FORMAT):
        if step := STEPS[number].get(kind):
            fields = step(fields)
    return fields
