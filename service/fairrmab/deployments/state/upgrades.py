"""Brings a record of an older format up to today's, one format at a time. Stored rows are never rewritten for it."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from fairrmab.store.encoding import FORMAT, Record

Fields = dict[str, Any]
_ARM_COLUMNS = {"min_share": "arm.min_share", "classes": "arm.class"}


def _renamed(fields: Fields, new_names: Mapping[str, str]) -> Fields:
    return {new_names.get(name, name): value for name, value in fields.items()}


def _enrolment_from_1(fields: Fields) -> Fields:
    return _renamed(fields, _ARM_COLUMNS | {"new_class_names": "labels.class"})


def _snapshot_from_1(fields: Fields) -> Fields:
    """The plan held every policy's state, and the list of classes began with "no class".

    The counts that it lacks are left empty, for `loading.py` to take from the log.
    """
    of_policies = {
        f"plan.{name}": f"policy.{name}" for name in ("subsidy", "push", "observations", "targets", "quota_ends")
    }
    fields = _renamed(fields, _ARM_COLUMNS | of_policies)
    fields["labels.class"] = fields.pop("class_names")[1:]
    return fields | {"policy.reach": np.empty(0), "earnings": None, "reporting": None, "groups_left_short": []}


# By the format that a step reads, and then by the kind of record. A kind that is not listed did not change.
STEPS: dict[int, dict[str, Callable[[Fields], Fields]]] = {
    1: {"step": lambda fields: fields | {"rules": None}, "enrol": _enrolment_from_1, "snapshot": _snapshot_from_1},
}


def upgraded(kind: str, record: Record) -> Fields:
    fields = record.fields
    for number in range(record.format, FORMAT):
        if step := STEPS[number].get(kind):
            fields = step(fields)
    return fields
