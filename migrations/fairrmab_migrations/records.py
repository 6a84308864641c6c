"""Converts one stored record to today's format, a format at a time.

How each format differs from the next:

1. Per-arm fields had names of their own, and the plan held the policies' state. An import kept only its new rows.
   Reward sums began at the low end of the range, and not at its point nearest 0.
2. Late data was counted as it came, and a `correction` was a kind of its own. What was taken back became `void`. A
   floor of 0 stood for none. A list had no order, a step no day, and a holdout's rota no reason. Erasure also took the
   arm out of its class.
3. Snapshots and imports had pairs of sightings in place of trails.
4. The ledger did not judge gaps. Each of a step's options had a field of its own, and `include` had none. Calls
   were confirmed a step at a time. Until then, ticks were a kind of their own, each followed by a report that did not
   confirm.
"""

from collections.abc import Callable, Mapping
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np

from fairrmab.deployments.state.settings import PUBLISHED
from fairrmab.engine.estimation.counts import NOT_ENROLLED, UNOBSERVED
from fairrmab.engine.estimation.trails import cells_of
from fairrmab.engine.floors.allocation import INCLUDED
from fairrmab.engine.policies.fair_plus import FairPlusNotes
from fairrmab.store.encoding import FORMAT, Fields

MOST_GAPS = 2**16  # of an import, the latest, that become trails
RENAMED_KINDS = {"correction": "feedback", "ticks": "feedback"}


class Origin(NamedTuple):
    """What is known of a record from outside it."""

    policy: str
    recorded_at: float = 0


def _renamed(fields: Fields, new_names: Mapping[str, str]) -> Fields:
    return {new_names.get(name, name): value for name, value in fields.items()}


def _adding(**added: object) -> Callable[[Fields, Origin], Fields]:
    return lambda fields, _: fields | added


def _enrolment_from_1(fields: Fields, _: Origin) -> Fields:
    names = {"min_share": "arm.min_share", "classes": "arm.class", "new_class_names": "labels.class"}
    return _renamed(fields, names) | {"features": None, "new_features": {}}


def _plan_from_1(fields: Fields, _: Origin) -> Fields:
    names = {f"plan.{name}": f"policy.{name}" for name in ("subsidy", "push", "observations", "targets", "quota_ends")}
    return _renamed(fields, names) | {"policy.reach": np.empty(0)}


def _step_from_2(fields: Fields, origin: Origin) -> Fields:
    """It takes the day of its decision, and those who were forced go first."""
    was_forced = fields["forced"][fields["activate"]]
    return _renamed(fields, {"rules": "reasons"}) | {
        "day": datetime.fromtimestamp(origin.recorded_at, UTC).toordinal(),
        "order": (~was_forced).argsort(kind="stable").astype(np.min_scalar_type(len(was_forced))),
        "reserves": None,
    }


def _feedback_from_2(fields: Fields, _: Origin) -> Fields:
    """Its `states` were those that its rewards were for."""
    return _renamed(fields, {"arms": "rewarded_arms"}) | {
        "seen_arms": fields.get("seen.arms", np.arange(0)),
        "states": fields.get("seen.states", np.empty(0, np.int8)),
    }


def _enrolment_from_2(fields: Fields, _: Origin) -> Fields:
    floors = fields["arm.min_share"]
    return fields | {"arm.min_share": np.where(floors > 0, floors, np.nan)}


def _plan_from_2(fields: Fields, _: Origin) -> Fields:
    return _renamed(fields, {"plan.groups": "plan.prior_rows"})


def _history_from_3(fields: Fields, _: Origin) -> Fields:
    """It had `gaps`: an arm, its state at two sightings, and between them a 1 followed by a bit for each action."""
    if fields["gaps"] is None or not len(fields["gaps"]):
        return fields
    arms, first, last, paths = fields["gaps"][-MOST_GAPS:, :4].T
    lags = np.arange(int(paths.max()).bit_length() - 1)[::-1]
    up_to_the_action = paths[:, None] >> lags
    before_it = paths[:, None] >> (lags + 1)  # 1 at the first sighting, and 0 before that
    states_before = np.select([before_it == 1, before_it > 1], [first[:, None], UNOBSERVED], NOT_ENROLLED)
    states = np.column_stack([states_before, last])
    actions = np.column_stack([up_to_the_action & (before_it > 0), np.zeros_like(last)])
    return fields | {"trails.cells": cells_of(states.astype(np.int8), actions.astype(np.int8)), "trails.arms": arms}


def _plan_from_3(fields: Fields, origin: Origin) -> Fields:
    """Older plans had the notes of every policy, or lacked one of their own."""
    if origin.policy in PUBLISHED:
        return {"plan.from_trails": False} | fields
    own_notes = {f"policy.{name}" for name in FairPlusNotes._fields}
    kept = {name: value for name, value in fields.items() if name in own_notes or not name.startswith("policy.")}
    return {"plan.from_trails": True, "policy.turn": 0.0} | kept


def _step_from_4(fields: Fields, _: Origin) -> Fields:
    included = np.arange(0) if fields["reasons"] is None else np.flatnonzero(fields["reasons"] == INCLUDED)
    names = {"ranked": "option.ranked", "asked_reserves": "option.reserves", "group_budgets": "option.group_budgets"}
    return _renamed(fields, names) | {
        "option.include": included if len(included) else None,
        "option.group_budgets": dict(fields.get("group_budgets", ())),
    }


def _ticks_from_4(fields: Fields, _: Origin) -> Fields:
    """Their rewards counted only once the step was confirmed, and are dealt with when the whole log can be read."""
    return {
        "step": fields["step"],
        "called_arms": fields["arms"],
        "outcomes": fields["reached"],
        "replaces_outcomes": True,
    }


def _feedback_from_4(fields: Fields, _: Origin) -> Fields:
    """A report that did not confirm only repeated the ticks before it."""
    return fields if fields.get("confirms", True) else fields | {"activated": None}


# By the format that a conversion reads, and then by the kind of record. A kind that is not listed did not change.
CONVERSIONS: dict[int, dict[str, Callable[[Fields, Origin], Fields]]] = {
    1: {
        "step": _adding(rules=None, observed=None),
        "history": _adding(ages=None, gaps=None, series_number=0, asked_length=0, digest=""),
        "feedback": _adding(activated=None),
        "enrol": _enrolment_from_1,
        "plan": _plan_from_1,
    },
    2: {"step": _step_from_2, "feedback": _feedback_from_2, "enrol": _enrolment_from_2, "plan": _plan_from_2},
    3: {"history": _history_from_3, "plan": _plan_from_3},
    4: {"step": _step_from_4, "ticks": _ticks_from_4, "feedback": _feedback_from_4, "correction": _feedback_from_4},
}


def converted(kind: str, fields: Fields, stored_format: int, origin: Origin) -> Fields:
    for number in range(stored_format, FORMAT):
        if kind in CONVERSIONS[number]:
            fields = CONVERSIONS[number][kind](fields, origin)
    return fields
