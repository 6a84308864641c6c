"""Brings a record of an older format up to today's, one format at a time. Stored rows are never rewritten for it."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from fairrmab.store.encoding import FORMAT, Record

Fields = dict[str, Any]
# What format 1 did not keep, or for the reward sums kept from another origin.
RECOUNTED = ("earnings", "reporting", "reward_sums", "extremes", "gaps", "trail_states", "trail_paths")
_ARM_COLUMNS = {"min_share": "arm.min_share", "classes": "arm.class"}


def _renamed(fields: Fields, new_names: Mapping[str, str]) -> Fields:
    return {new_names.get(name, name): value for name, value in fields.items()}


def _enrolment_from_1(fields: Fields) -> Fields:
    return _renamed(fields, _ARM_COLUMNS | {"new_class_names": "labels.class"}) | {
        "features": None,
        "new_features": {},
        "sides": None,
    }


def _snapshot_from_1(fields: Fields) -> Fields:
    """The plan held every policy's state, and the list of classes began with "no class".

    The counts that it lacks are left empty, for `loading.py` to take from the log.
    """
    of_policies = {
        f"plan.{name}": f"policy.{name}" for name in ("subsidy", "push", "observations", "targets", "quota_ends")
    }
    fields = _renamed(fields, _ARM_COLUMNS | of_policies)
    fields["labels.class"] = fields.pop("class_names")[1:]
    n_arms, n_states = fields["belief"].shape
    return (
        fields
        | dict.fromkeys(RECOUNTED)
        | {
            "policy.reach": np.empty(0),
            "groups_left_short": [],
            "unsettled": np.empty(0, np.int64),
            "erased": [],
            "mappings": {},
            "features": np.empty((n_arms, 0)),
            "is_text": np.empty(0, np.bool_),
            "feature_names": {},
            "faded_tallies": np.empty((0, n_states, 2, n_states)),
            "faded_sums": np.empty((0, n_states, 2, 3)),
        }
    )


# By the format that a step reads, and then by the kind of record. A kind that is not listed did not change.
STEPS: dict[int, dict[str, Callable[[Fields], Fields]]] = {
    1: {
        "step": lambda fields: fields | {"rules": None, "observed": None},
        "history": lambda fields: (
            fields | {"ages": None, "gaps": None, "series_number": 0, "asked_length": 0, "digest": ""}
        ),
        "feedback": lambda fields: fields | {"activated": None},
        "budget": lambda fields: fields | {"sides": None},
        "enrol": _enrolment_from_1,
        "snapshot": _snapshot_from_1,
    },
}


def upgraded(kind: str, record: Record) -> Fields:
    fields = record.fields
    for number in range(record.format, FORMAT):
        if step := STEPS[number].get(kind):
            fields = step(fields)
    return fields
