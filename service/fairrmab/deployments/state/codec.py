"""The stored format: the names under which settings, events and snapshots are kept. docs/storage.md describes them.

Nothing is stored unless it is named here, or by a policy's `dump`. To rename an attribute, map its stored name to the
new one. To change what is stored, raise `FORMAT` and add a step to `upgrades.py`.
"""

import hashlib
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from fairrmab.deployments.state import events, upgrades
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
from fairrmab.engine.holdout.sides import Holdout
from fairrmab.engine.memory import Memory, Plan, Rules
from fairrmab.engine.policies import POLICIES
from fairrmab.files.upload import Mappings
from fairrmab.store.encoding import FORMAT, Record, check_format, pack
from fairrmab.store.journal import Creation, Draft, Entry, Head

Fields = dict[str, Any]


class _Layout(NamedTuple):
    """Attributes by their stored names. A stored name that ends in a dot is the prefix of a dictionary's entries."""

    attributes: dict[str, str]

    def write(self, source: object) -> Fields:
        fields: Fields = {}
        for name, attribute in self.attributes.items():
            value = getattr(source, attribute)
            fields |= _prefixed(name, value) if name.endswith(".") else {name: value}
        return fields

    def read(self, fields: Fields) -> Fields:
        return {
            attribute: _under(name, fields) if name.endswith(".") else fields[name]
            for name, attribute in self.attributes.items()
        }


def _layout(same_names: str, renamed: Mapping[str, str] | None = None) -> _Layout:
    return _Layout({name: name for name in same_names.split()} | dict(renamed or {}))


def _prefixed(prefix: str, fields: Mapping[str, Any]) -> Fields:
    return {prefix + name: value for name, value in fields.items()}


def _under(prefix: str, fields: Fields) -> Fields:
    return {name.removeprefix(prefix): value for name, value in fields.items() if name.startswith(prefix)}


_RULES = _layout("episode_length grace epsilon seed reward_range passive_rewards state_rewards")
_MEMORY = _layout(
    "budget step observations total_reward stale enrolled ledger tallies reward_sums belief states actions "
    "early_rewards known_transitions known_rewards earnings reporting groups_left_short "
    "trail_states trail_paths gaps features is_text faded_tallies faded_sums extremes unsettled",
    {"arm.": "columns"},
)
_PLAN = _layout("index share prior price fallback", {"groups": "prior_rows"})
_HOLDOUT = _layout("share first_step end_step sides strata totals founders excess")
_EVENTS: dict[str, tuple[type[events.Event], _Layout]] = {
    "step": (
        events.Decided,
        _layout(
            "step states observed rewarded rewards activated unavailable "
            "budget usual_budget activate forced rules replanned"
        ),
    ),
    "feedback": (events.Credited, _layout("step arms states actions rewards activated", {"seen.": "seen"})),
    "enrol": (
        events.Enrolled,
        _layout(
            "new_ids arms transitions rewards features new_features sides", {"labels.": "new_labels", "arm.": "columns"}
        ),
    ),
    "retire": (events.Retired, _layout("arms")),
    "budget": (events.Changed, _layout("budget sides", {"rule.": "rules"})),
    "history": (
        events.Imported,
        _layout(
            "series dated step_length new arms steps states actions rewards next_states ages gaps series_number "
            "asked_length digest",
            {"own.": "own"},
        ),
    ),
    "mappings": (events.Remembered, _layout("file_kind columns values step")),
    "correction": (events.Corrected, _layout("step rewarded_arms rewards seen_arms states activated")),
    "undo": (events.TakenBack, _layout("step")),
    "withdrawal": (events.Withdrawn, _layout("revision")),
    "erasure": (events.Erased, _layout("arm")),
    "void": (events.Void, _layout("")),
}
KIND_OF = {event_class: kind for kind, (event_class, _) in _EVENTS.items()}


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
    fields = upgrades.upgraded("settings", Record(number, creation.settings))
    plain: Fields = {
        name: tuple(value) if isinstance(value, list) else value for name, value in _RULES.read(fields).items()
    }
    rules = changed_rules(Rules(n_states=len(fields["states"]), **plain), _under("rule.", fields))
    return Settings(creation.id, creation.created_at, creation.digest, fields["policy"], fields["states"], rules)


def write_plan(deployment: Deployment) -> Fields:
    return _prefixed("plan.", _PLAN.write(deployment.memory.plan)) | _prefixed("policy.", deployment.policy.dump())


def load_plan(fields: Fields, deployment: Deployment) -> None:
    deployment.memory.plan = Plan(**_PLAN.read(_under("plan.", fields)))
    deployment.policy.load(_under("policy.", fields))


def write_snapshot(deployment: Deployment) -> Fields:
    memory, roster = deployment.memory, deployment.roster
    fields = (
        _MEMORY.write(memory)
        | {"ids": roster.ids, "feature_names": roster.features.table, "erased": roster.erased}
        | {"mappings": deployment.mappings}
        | _prefixed("rule.", plain_rules(memory.rules, CHANGEABLE))
    )
    fields |= _prefixed("labels.", {field: names[1:] for field, names in roster.labels.items()})
    fields |= _prefixed("holdout.", _HOLDOUT.write(memory.holdout)) if memory.holdout else {}
    return fields | write_plan(deployment) if memory.plan else fields


def read_snapshot(record: Record, settings: Settings, head: Head) -> Deployment:
    fields = upgrades.upgraded("snapshot", record)
    settings = replace(settings, rules=changed_rules(settings.rules, _under("rule.", fields)))
    memory, roster, policy = Memory(settings.rules, **_MEMORY.read(fields)), Roster(), POLICIES[settings.policy]()
    memory.columns = grown_columns(memory.columns, memory.n_arms)  # A field that is newer than the record is unset.
    roster.extend(fields["ids"], _under("labels.", fields))
    roster.features.extend(fields["feature_names"])
    if holdout := _under("holdout.", fields):
        memory.holdout = Holdout(**_HOLDOUT.read(holdout))
    roster.erased = list(fields["erased"])
    deployment = Deployment(settings, roster, memory, policy, head)
    deployment.mappings = {kind: Mappings(*pair) for kind, pair in fields["mappings"].items()}
    if "plan.index" in fields:
        load_plan(fields, deployment)
    return deployment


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
        "min_share": founders.columns["min_share"],
        "classes": founders.columns["class"],
        "transitions": founders.transitions,
        "rewards": founders.rewards,
    }
    for name, values in sorted(founders.columns.items()):
        if name not in ("min_share", "class") and is_set(name, values).any():
            request |= {f"arm.{name}": values, f"labels.{name}": founders.new_labels.get(name)}
    request |= _prefixed("rule.", optional_rules_in_use(settings.rules))
    if founders.new_features:
        request |= {"features": founders.features, "new_features": founders.new_features}
    return hashlib.sha256(pack(request, number=1)).hexdigest()
