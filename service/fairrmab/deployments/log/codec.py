"""The stored format: the names under which settings, events and snapshots are kept. docs/storage.md describes them.

Nothing is stored unless it is named here, or in a plan's notes. A name that a record lacks takes its attribute's
default. To rename an attribute, map its stored name to the new one.
"""

import hashlib
from collections.abc import Container, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from fairrmab.deployments.log import events, upgrades
from fairrmab.deployments.state.deployment import Deployment
from fairrmab.deployments.state.roster import Roster
from fairrmab.deployments.state.settings import (
    CHANGEABLE,
    OPTIONAL_RULES,
    Settings,
    changed_rules,
    optional_rules_in_use,
    plain_rules,
)
from fairrmab.engine.arm_columns import grown_columns, is_set
from fairrmab.engine.holdout.sides import Holdout, Outcomes
from fairrmab.engine.learner import Learner
from fairrmab.engine.policies import POLICIES
from fairrmab.engine.policies.base import Plan
from fairrmab.engine.record.evidence import Evidence
from fairrmab.engine.record.record import Record
from fairrmab.engine.record.row import Row
from fairrmab.engine.rules import Rules
from fairrmab.engine.setup import Setup
from fairrmab.files.upload import Mappings
from fairrmab.store.encoding import FORMAT, Unpacked, check_format, pack
from fairrmab.store.journal import Creation, Draft, Entry, Head

Fields = dict[str, Any]


class _Layout:
    """Attributes by their stored names. A stored name that ends in a dot is the prefix of a dictionary's entries."""

    def __init__(self, same_names: str, renamed: Mapping[str, str] | None = None) -> None:
        self.attributes = {name: name for name in same_names.split()} | dict(renamed or {})

    def write(self, source: object) -> Fields:
        fields: Fields = {}
        for name, attribute in self.attributes.items():
            if name[-1] == ".":
                fields |= _prefixed(name, getattr(source, attribute))
            else:
                fields[name] = getattr(source, attribute)
        return fields

    def read(self, fields: Fields) -> Fields:
        return {
            attribute: _under(name, fields) if name.endswith(".") else fields[name]
            for name, attribute in self.attributes.items()
            if name in fields or name.endswith(".")
        }


def _prefixed(prefix: str, fields: Mapping[str, Any]) -> Fields:
    return {prefix + name: value for name, value in fields.items()}


def _under(prefix: str, fields: Fields) -> Fields:
    return {name.removeprefix(prefix): value for name, value in fields.items() if name.startswith(prefix)}


_RULES = _Layout("episode_length grace epsilon seed reward_range passive_rewards state_rewards")
_SETUP = _Layout("budget enrolled features is_text known_transitions known_rewards", {"arm.": "columns"})
_HOLDOUT = _Layout("share first_step number end_step sides strata")
_OUTCOMES = _Layout("totals founders excess")
_EVIDENCE = _Layout(
    "tallies reward_sums faded_tallies faded_sums extremes states observations window call_rewards past past_sources"
)
_RECORD = _Layout("ledger earnings reporting total_reward groups_left_short allowances grace_then")
_LEARNER = _Layout("belief stale")
_PLAN = _Layout(
    "index share prior prior_rows from_trails price solved fallback follow_up slip wear wear_is_plain",
    {"fitted.": "fitted"},
)
_REPORT = (events.Reported, _Layout("step rewarded_arms rewards seen_arms states activated source confirms"))
_EVENTS: dict[str, tuple[type[events.Event], _Layout]] = {
    "step": (
        events.Decided,
        _Layout(
            "step states observed rewarded rewards activated unavailable "
            "budget usual_budget activate forced reasons replanned "
            "order ranked reserves asked_reserves group_budgets day"
        ),
    ),
    "correction": _REPORT,  # only read
    "feedback": _REPORT,
    "enrol": (
        events.Enrolled,
        _Layout(
            "new_ids arms transitions rewards features new_features sides retired reset",
            {"labels.": "new_labels", "arm.": "columns"},
        ),
    ),
    "retire": (events.Retired, _Layout("arms")),
    "budget": (events.Changed, _Layout("budget sides", {"rule.": "rules"})),
    "history": (
        events.Imported,
        _Layout(
            "series dated step_length new arms steps states actions rewards next_states ages series_number "
            "asked_length digest filled_steps filled_rows name",
            {"own.": "own", "trails.": "trails"},
        ),
    ),
    "mappings": (events.Remembered, _Layout("file_kind columns values step")),
    "ticks": (events.Ticked, _Layout("step arms reached rewards")),
    "preferences": (events.Preferred, _Layout("values")),
    "undo": (events.TakenBack, _Layout("step")),
    "withdrawal": (events.Withdrawn, _Layout("revision")),
    "erasure": (events.Erased, _Layout("arm")),
}
KIND_OF = {event_class: kind for kind, (event_class, _) in _EVENTS.items()}
APPLIED_KINDS = [kind for kind, (event_class, _) in _EVENTS.items() if event_class.apply is not events.Event.apply]


def stored_kinds(classes: Container[type[events.Event]]) -> list[str]:
    return [kind for kind, (event_class, _) in _EVENTS.items() if event_class in classes]


def write_event(event: events.Event) -> Draft:
    fields = _EVENTS[kind := KIND_OF[type(event)]][1].write(event)
    return Draft(kind, fields.get("step"), fields)


def read_event(entry: Entry) -> Any:
    event_class, layout = _EVENTS[entry.kind]
    return event_class(**layout.read(upgrades.upgraded(entry.kind, entry.record)))


def _stored_settings(settings: Settings) -> Fields:
    return {"policy": settings.policy, "states": settings.states} | _RULES.write(settings.rules)


def write_settings(settings: Settings) -> Creation:
    fields = (
        {"format": FORMAT}
        | _stored_settings(settings)
        | _prefixed("rule.", plain_rules(settings.rules, OPTIONAL_RULES))
    )
    return Creation(settings.id, settings.created_at, settings.digest, fields)


def read_settings(creation: Creation) -> Settings:
    """As they were at creation."""
    check_format(number := creation.settings.get("format", 1))
    fields = upgrades.upgraded("settings", Unpacked(number, creation.settings))
    plain: Fields = {
        name: tuple(value) if isinstance(value, list) else value for name, value in _RULES.read(fields).items()
    }
    rules = changed_rules(Rules(n_states=len(fields["states"]), **plain), _under("rule.", fields))
    return Settings(creation.id, creation.created_at, creation.digest, fields["policy"], fields["states"], rules)


def write_plan(deployment: Deployment) -> Fields:
    plan = deployment.learner.plan
    return _prefixed("plan.", _PLAN.write(plan)) | _prefixed("policy.", plan.notes) if plan else {}


def read_plan(stored: Unpacked, settings: Settings) -> Plan | None:
    fields = upgrades.upgraded("plan", stored)
    own: Fields = {"from_trails": not settings.is_published} | _PLAN.read(_under("plan.", fields))
    return Plan(**own, notes=_under("policy.", fields)) if "index" in own else None


def write_snapshot(deployment: Deployment) -> Fields:
    """Without the latest row, which the log has."""
    record, setup, roster = deployment.record, deployment.setup, deployment.roster
    fields = _SETUP.write(setup) | _EVIDENCE.write(record.evidence) | _RECORD.write(record) | {"step": record.step}
    fields |= {"ids": roster.ids, "feature_names": roster.features.table, "erased": roster.erased}
    fields |= _prefixed("labels.", {field: names[1:] for field, names in roster.labels.items()})
    fields |= _prefixed("rule.", plain_rules(setup.rules, CHANGEABLE)) | {"mappings": deployment.mappings}
    fields["preferences"] = deployment.preferences
    if setup.holdout:
        fields |= _prefixed("holdout.", _HOLDOUT.write(setup.holdout) | _OUTCOMES.write(record.outcomes))
    return fields | _LEARNER.write(deployment.learner) | write_plan(deployment)


def read_snapshot(snapshot: Unpacked, settings: Settings, head: Head) -> Deployment:
    fields, holdout, roster = snapshot.fields, _under("holdout.", snapshot.fields), Roster()
    settings = replace(settings, rules=changed_rules(settings.rules, _under("rule.", fields)))
    setup = Setup(settings.rules, **_SETUP.read(fields), holdout=Holdout(**_HOLDOUT.read(holdout)) if holdout else None)
    setup = replace(setup, columns=grown_columns(setup.columns, setup.n_arms))  # A newer field is unset.
    totals = (Evidence(**_EVIDENCE.read(fields)), Outcomes(**_OUTCOMES.read(holdout)))
    record = Record(setup, Row.blank(fields["step"] - 1).grown(setup.n_arms), *totals, **_RECORD.read(fields))
    learner = Learner(record, POLICIES[settings.policy](), plan=read_plan(snapshot, settings), **_LEARNER.read(fields))
    roster.extend(fields["ids"], _under("labels.", fields))
    roster.features.extend(fields["feature_names"])
    roster.erased = list(fields["erased"])
    mappings = {kind: Mappings(*pair) for kind, pair in fields["mappings"].items()}
    return Deployment(settings, roster, learner, head, mappings, fields.get("preferences", {}))


def take_what_no_log_tells(snapshot: Unpacked, deployment: Deployment) -> None:
    """From a snapshot of an older format. Those formats erased an arm's stratum from the log."""
    learner, setup, fields = deployment.learner, deployment.setup, snapshot.fields
    learner.plan = read_plan(snapshot, deployment.settings)
    learner.belief = fields["belief"]
    learner.stale = fields["stale"]
    if setup.holdout:
        learner.record.setup = replace(setup, holdout=replace(setup.holdout, strata=fields["holdout.strata"]))


def creation_digest(settings: Settings, asked_seed: int | None, budget: int, founders: events.Enrolled) -> str:
    """Tells a repeated creation from another one under the same id.

    Stored digests cannot be made again, so these names and their order are fixed for ever. A setting that came after
    format 1 counts only where it is not at its default.
    """
    stored = _stored_settings(settings) | {"seed": asked_seed}
    first = "episode_length epsilon grace passive_rewards policy reward_range seed state_rewards states"
    request = {name: stored[name] for name in first.split()} | {
        "budget": budget,
        "new_ids": founders.new_ids,
        "new_class_names": founders.new_labels["class"],
        "arms": founders.arms,
        "min_share": np.nan_to_num(founders.columns["min_share"]),
        "classes": founders.columns["class"],
        "transitions": founders.transitions,
        "rewards": founders.rewards,
    }
    for name, values in sorted(founders.columns.items()):
        if name not in ("min_share", "class") and is_set(name, values).any():
            request |= {f"arm.{name}": values, f"labels.{name}": founders.new_labels.get(name)}
    request |= _prefixed("rule.", optional_rules_in_use(settings.rules))
    if settings.rules.min_share:
        request["own_floors"] = is_set("min_share", founders.columns["min_share"])
    if founders.retired is not None:
        request["retired"] = founders.retired
    if founders.new_features:
        request |= {"features": founders.features, "new_features": founders.new_features}
    return hashlib.sha256(pack(request, number=1)).hexdigest()
