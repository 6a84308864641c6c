"""The stored format: the names under which settings, events and snapshots are kept. docs/storage.md describes them.

Nothing is stored unless it is named here, or in a plan's notes. A name that a record lacks takes its attribute's
default. To rename an attribute, map its stored name to the new one.
"""

from collections.abc import Collection, Mapping
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from fairrmab.deployments.log import events
from fairrmab.deployments.state.deployment import Deployment
from fairrmab.deployments.state.progress import Progress, Slip
from fairrmab.deployments.state.roster import Roster
from fairrmab.deployments.state.settings import (
    CHANGEABLE,
    OPTIONAL_RULES,
    Settings,
    changed_rules,
    optional_rules_in_use,
    plain_rules,
)
from fairrmab.deployments.state.timeline import Timeline
from fairrmab.engine.arm_columns import grown_columns, is_set
from fairrmab.engine.arrays import padded
from fairrmab.engine.floors.allocation import StepOptions
from fairrmab.engine.floors.group_books import GroupBooks
from fairrmab.engine.holdout.sides import Holdout, HoldoutTotals
from fairrmab.engine.learner import Learner
from fairrmab.engine.policies import POLICIES
from fairrmab.engine.policies.base import Plan
from fairrmab.engine.record.evidence import Evidence
from fairrmab.engine.record.record import Record
from fairrmab.engine.record.row import Row
from fairrmab.engine.rules import Rules
from fairrmab.engine.setup import Setup
from fairrmab.files.upload import Mappings
from fairrmab.store.encoding import FORMAT, Fields, check_format, lasting_digest
from fairrmab.store.journal import Creation, Draft, Head, StoredEvent


class _Layout:
    """Attributes by their stored names. A stored name that ends in a dot is the prefix of a dictionary's entries."""

    def __init__(self, same_names: str, renamed: Mapping[str, str] | None = None) -> None:
        self.attributes = {name: name for name in same_names.split()} | dict(renamed or {})

    def write(self, source: object) -> Fields:
        fields: Fields = {}
        for name, attribute in self.attributes.items():
            if name.endswith("."):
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
_SETUP = _Layout("budget on_roster enrolled features is_text known_transitions known_rewards", {"arm.": "columns"})
_HOLDOUT = _Layout("share first_step number end_step sides strata")
_HOLDOUT_TOTALS = _Layout("totals founders excess")
_EVIDENCE = _Layout(
    "tallies reward_sums faded_tallies faded_sums extremes states observations window call_rewards past past_sources"
)
_RECORD = _Layout(
    "ledger earnings reporting total_reward has_outcomes groups_left_short allowances grace_then "
    "last_callers enrolled_in"
)
_GROUP_BOOKS = _Layout("groups moved_in carried")
_DEPLOYMENT = _Layout("preferences retired_by_name call_back_tries rewards_up_to")
_LEARNER = _Layout("belief stale")
_PLAN = _Layout(
    "index share prior prior_rows from_trails price solved fallback doubt slip wear wear_is_plain "
    "stage_effect passing_arms passing_index made_in",
    {"fitted.": "fitted"},
)
_EVENTS: dict[str, tuple[type[events.Event], _Layout]] = {
    "step": (
        events.Decided,
        _Layout(
            "step states observed rewarded rewards activated unavailable "
            "budget usual_budget activate forced reasons replanned order reserves day "
            "called_arms outcomes unnamed reporter reports_on listless held passed_over slip callers team"
        ),
    ),
    "feedback": (
        events.Reported,
        _Layout(
            "step rewarded_arms rewards seen_arms states activated called_arms outcomes unnamed replaces_outcomes "
            "reporter source with_step late_rewards is_a_correction added_arms added_callers"
        ),
    ),
    "late_rewards": (events.RewardsAdded, _Layout("step rewarded_arms rewards late_rewards")),
    "enrol": (
        events.Enrolled,
        _Layout(
            "new_ids arms transitions rewards features new_features sides retired reset",
            {"labels.": "new_labels", "arm.": "columns"},
        ),
    ),
    "retire": (events.Retired, _Layout("arms")),
    "calendar": (events.Scheduled, _Layout("calendar")),
    "dates": (events.Dated, _Layout("arms absences reasons", {"fact.": "facts"})),
    "budget": (events.Changed, _Layout("budget sides", {"rule.": "rules"})),
    "history": (
        events.Imported,
        _Layout(
            "series dated step_length new arms steps states actions rewards next_states ages series_number "
            "asked_length digest filled_steps filled_rows name",
            {"own.": "own", "trails.": "trails"},
        ),
    ),
    "mappings": (events.Remembered, _Layout("file_kind columns values step ignored")),
    "preferences": (events.Preferred, _Layout("values")),
    "undo": (events.TakenBack, _Layout("step")),
    "withdrawal": (events.Withdrawn, _Layout("revision")),
    "erasure": (events.Erased, _Layout("arm digest")),
}
KIND_OF = {event_class: kind for kind, (event_class, _) in _EVENTS.items()}
APPLIED_EVENTS = tuple(event_class for event_class in KIND_OF if event_class.apply is not events.Event.apply)


def stored_kinds(classes: Collection[type[events.Event]]) -> list[str]:
    return [kind for event_class, kind in KIND_OF.items() if issubclass(event_class, tuple(classes))]


def write_event(event: events.Event) -> Draft:
    kind = KIND_OF[type(event)]
    _, layout = _EVENTS[kind]
    fields = layout.write(event)
    if isinstance(event, events.Decided):
        fields |= _prefixed("option.", event.options._asdict())
        return Draft(kind, event.step, fields, request=event.options.request_digest)
    return Draft(kind, fields.get("step"), fields)


def _read_options(fields: Fields) -> StepOptions:
    options = StepOptions(**_under("option.", fields))
    # JSON has only text for keys.
    return options._replace(group_budgets={int(group): most for group, most in options.group_budgets.items()})


def read_event(entry: StoredEvent) -> Any:
    event_class, layout = _EVENTS[entry.kind]
    attributes = layout.read(entry.fields)
    if event_class is events.Decided:
        attributes["options"] = _read_options(entry.fields)
    return event_class(**attributes)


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
    fields = creation.settings
    check_format(fields["format"])
    plain: Fields = {
        name: tuple(value) if isinstance(value, list) else value for name, value in _RULES.read(fields).items()
    }
    rules = changed_rules(Rules(n_states=len(fields["states"]), **plain), _under("rule.", fields))
    return Settings(creation.id, creation.created_at, creation.digest, fields["policy"], fields["states"], rules)


def write_plan(deployment: Deployment) -> Fields:
    plan = deployment.learner.plan
    return _prefixed("plan.", _PLAN.write(plan)) | _prefixed("policy.", plan.notes) if plan else {}


def read_plan(fields: Fields) -> Plan | None:
    if "plan.index" not in fields:
        return None
    return Plan(**_PLAN.read(_under("plan.", fields)), notes=_under("policy.", fields))


def _write_timeline(timeline: Timeline) -> Fields:
    return {
        "calendar": asdict(timeline.calendar) if timeline.calendar else None,
        "absences": timeline.absences,
        "reasons": list(timeline.reasons.items()),
        **_prefixed("fact.", timeline.facts),
    }


def _read_timeline(fields: Fields) -> Timeline:
    timeline = Timeline(facts=_under("fact.", fields), absences=fields["absences"], reasons=dict(fields["reasons"]))
    return events.Scheduled(fields["calendar"]).told_to(timeline) if fields["calendar"] else timeline


def _read_progress(fields: Fields) -> Progress:
    slips = tuple(Slip(*slip) for slip in fields["slips"])
    return Progress(**fields)._replace(gaps=tuple(fields["gaps"]), slips=slips)


def write_snapshot(deployment: Deployment) -> Fields:
    """Without the latest row, which the log has."""
    record, setup, roster = deployment.record, deployment.setup, deployment.roster
    fields = {
        **_SETUP.write(setup),
        **_EVIDENCE.write(record.evidence),
        **_RECORD.write(record),
        "step": record.step,
        "ids": roster.ids,
        "feature_names": roster.features.table,
        "erased": roster.erased,
        "erased_by_digest": roster.erased_by_digest,
        "former_groups": roster.former_groups,
        "progress": deployment.progress._asdict(),
        **_DEPLOYMENT.write(deployment),
        **_write_timeline(deployment.timeline),
        **_prefixed("books.", _GROUP_BOOKS.write(record.group_books)),
        **_prefixed("labels.", {field: names[1:] for field, names in roster.labels.items()}),
        **_prefixed("rule.", plain_rules(setup.rules, CHANGEABLE)),
        "mappings": deployment.mappings,
    }
    if setup.holdout:
        fields |= _prefixed("holdout.", _HOLDOUT.write(setup.holdout) | _HOLDOUT_TOTALS.write(record.holdout_totals))
    return fields | _LEARNER.write(deployment.learner) | write_plan(deployment)


def _read_record(fields: Fields, rules: Rules) -> Record:
    of_the_holdout = _under("holdout.", fields)
    holdout = Holdout(**_HOLDOUT.read(of_the_holdout)) if of_the_holdout else None
    setup = Setup(rules, **_SETUP.read(fields), holdout=holdout)
    setup = replace(setup, columns=grown_columns(setup.columns, setup.n_arms))  # A newer field is unset.
    return Record(
        setup=setup,
        latest=Row.blank(fields["step"] - 1).grown(setup.n_arms),
        evidence=Evidence(**_EVIDENCE.read(fields)),
        holdout_totals=HoldoutTotals(**_HOLDOUT_TOTALS.read(of_the_holdout)),
        group_books=GroupBooks(**_under("books.", fields)),
        **_RECORD.read(fields),
    )


def _read_roster(fields: Fields) -> Roster:
    roster = Roster()
    roster.extend(fields["ids"], _under("labels.", fields))
    roster.features.extend(fields["feature_names"])
    roster.former_groups = dict(fields["former_groups"])
    roster.erased = list(fields["erased"])
    roster.erased_by_digest = dict(fields["erased_by_digest"])
    return roster


def take_plan_and_beliefs(snapshot: Fields, learner: Learner) -> None:
    """For a learner whose record has been counted again up to that snapshot."""
    learner.plan = read_plan(snapshot)
    n_arms = learner.record.setup.n_arms
    learner.belief = padded(snapshot["belief"][:n_arms], n_arms, 1 / learner.record.setup.rules.n_states)
    learner.stale = snapshot["stale"] or len(snapshot["belief"]) != n_arms


def read_snapshot(fields: Fields, settings: Settings, head: Head) -> Deployment:
    settings = replace(settings, rules=changed_rules(settings.rules, _under("rule.", fields)))
    record = _read_record(fields, settings.rules)
    deployment = Deployment(
        settings=settings,
        roster=_read_roster(fields),
        learner=Learner(record, POLICIES[settings.policy](), plan=read_plan(fields), **_LEARNER.read(fields)),
        head=head,
        mappings={file_kind: Mappings(*pair) for file_kind, pair in fields["mappings"].items()},
        timeline=_read_timeline(fields),
        progress=_read_progress(fields["progress"]),
        **_DEPLOYMENT.read(fields),
    )
    deployment.follow_names()
    deployment.follow_stays()
    return deployment


def creation_digest(
    settings: Settings, asked_seed: int | None, budget: int, founders: events.Enrolled, timeline: Timeline
) -> str:
    """Tells a repeated creation from another one under the same id.

    Stored digests cannot be made again, so these names and their order are fixed for ever. Any further setting
    counts only where it is not at its default.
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
    if timeline.calendar or len(timeline.facts["joined"]):
        request |= _write_timeline(timeline)
    return lasting_digest(request)
