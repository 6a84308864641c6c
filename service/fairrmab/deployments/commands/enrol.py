"""Adding and updating arms."""

from collections.abc import Container
from typing import NamedTuple, cast

import numpy as np

from fairrmab.arm_fields import ARM_FIELDS
from fairrmab.contract.answers import RosterReceipt
from fairrmab.contract.requests import ArmSpec
from fairrmab.deployments.checks import check_distinct, model_array
from fairrmab.deployments.commands.rules import check_policy_keeps, check_rules_fit
from fairrmab.deployments.state.deployment import Deployment
from fairrmab.deployments.state.editing import Edit
from fairrmab.deployments.state.events import Enrolled
from fairrmab.deployments.state.features import Added
from fairrmab.deployments.state.registry import Registry
from fairrmab.deployments.state.warnings import id_like_note
from fairrmab.engine.arm_columns import Columns, grown_columns, unset_value
from fairrmab.engine.arrays import Floats, Ints, Mask, padded
from fairrmab.engine.estimation.features import is_id_like
from fairrmab.errors import Invalid, quoted, some_of
from fairrmab.files.features import feature_kinds
from fairrmab.files.roster import NO_FLOORS, read_roster
from fairrmab.files.table import Table
from fairrmab.files.upload import Upload
from fairrmab.limits import check_feature_cells, check_size
from fairrmab.store.journal import Change

MOST_NAMED = 1000


class RosterOptions(NamedTuple):
    dry_run: bool = False
    resume: bool = True
    features: str | None = None  # the titles of their columns
    floor: float = 0.0  # of newcomers that have none of their own


def _known_model(deployment: Deployment, specs: list[ArmSpec], arms: Ints, field: str) -> Floats | None:
    memory, settings = deployment.memory, deployment.settings
    if settings.policy != "fair-index":
        if spec := next((spec for spec in specs if field in spec), None):
            raise Invalid(f"{field} of arm {quoted(spec['id'])}: only the policy fair-index is given a model.")
        return None
    stored = memory.known_transitions if field == "transitions" else memory.known_rewards
    by_state = settings.rules.state_rewards if field == "rewards" else None
    tables = []
    for spec, arm in zip(specs, arms.tolist(), strict=True):
        if field in spec or arm < memory.n_arms:
            tables.append(spec[field] if field in spec else stored[arm])
        elif by_state:
            tables.append([[reward, reward] for reward in by_state])
        else:
            raise Invalid(f"{field} of arm {quoted(spec['id'])}: the policy fair-index needs it. Send the arm as JSON.")
    return model_array([spec["id"] for spec in specs], tables, field, len(settings.states))


def _floors_after(deployment: Deployment, event: Enrolled) -> Floats:
    memory = deployment.memory
    floors = padded(memory.min_share * memory.enrolled, memory.n_arms + len(event.new_ids))
    floors[event.arms] = event.columns["min_share"]
    return floors


def _columns(deployment: Deployment, specs: list[ArmSpec], arms: Ints) -> tuple[Columns, dict[str, list[str]]]:
    """The arms' fields once the specs are applied, and the labels among them that are new."""
    present = grown_columns(deployment.memory.columns, max(deployment.memory.n_arms, int(arms.max(initial=-1)) + 1))
    columns, new_labels, given = {}, {}, set().union(*specs)
    for name in ARM_FIELDS:
        rows = [row for row, spec in enumerate(specs) if name in spec] if name in given else []
        values = [specs[row][name] for row in rows]
        if known := deployment.roster.labels.get(name):
            numbers = {label: number for number, label in enumerate(known)}
            values = [numbers.setdefault(label, len(numbers)) for label in values]
            new_labels[name] = cast(list[str], list(numbers)[len(known) :])
        columns[name], unset = present[name][arms], unset_value(name)
        columns[name][rows] = [unset if value is None else value for value in values]
    return columns, new_labels


def _features(deployment: Deployment, specs: list[ArmSpec], arms: Ints, n_arms: int) -> tuple[Floats | None, Added]:
    memory, policy = deployment.memory, deployment.settings.policy
    if not any("features" in spec for spec in specs):
        return None, {}
    if not deployment.policy.learns_across_gaps and any(spec.get("features") for spec in specs):
        raise Invalid(f"features: the policy {policy} cannot use them. Leave them out, or use fair-plus.")
    features, added = deployment.roster.features.read(specs, padded(memory.features, n_arms, np.nan)[arms])
    check_feature_cells(n_arms, features.shape[1])
    return features, added


def _check_groups(deployment: Deployment, specs: list[ArmSpec], unknown: list[str]) -> None:
    if unknown:
        arm = next(spec["id"] for spec in specs if spec.get("group") == unknown[0])
        known = [quoted(group.id) for group in deployment.settings.rules.groups]
        hint = f"The groups are {', '.join(known[:10])}{', …' * (len(known) > 10)}. " if known else ""
        raise Invalid(
            f"group of arm {quoted(arm)}: there is no group {quoted(unknown[0])}. "
            f"{hint}Add it to the deployment's `groups` first."
        ).about("group", arm)


def _check_rules(deployment: Deployment, event: Enrolled, founding: bool) -> None:
    memory, n_arms = deployment.memory, deployment.memory.n_arms + len(event.new_ids)
    check_policy_keeps(deployment.settings.policy, memory.rules, event.columns)
    columns, enrolled = grown_columns(memory.columns, n_arms), padded(memory.enrolled.copy(), n_arms)
    enrolled[event.arms] = True
    for name, values in event.columns.items():
        columns[name][event.arms] = values

    def name_of(arm: int) -> str:
        return deployment.roster.ids[arm] if arm < memory.n_arms else event.new_ids[arm - memory.n_arms]

    check_rules_fit(memory.rules.layout(columns, enrolled), memory.budget, name_of, None if founding else memory)


def enrolment(deployment: Deployment, specs: list[ArmSpec], founding: bool = False) -> Enrolled:
    """The checked event that adds or updates these arms."""
    memory, roster = deployment.memory, deployment.roster
    ids = [spec["id"] for spec in specs]
    check_distinct(ids, "arms")
    arms = np.fromiter((roster.positions.get(name, -1) for name in ids), np.int64, len(ids))
    new = np.flatnonzero(arms < 0)
    n_arms = memory.n_arms + len(new)
    check_size(n_arms, memory.rules.n_states)
    check_feature_cells(n_arms, len(memory.is_text))
    arms[new] = np.arange(memory.n_arms, n_arms)
    columns, new_labels = _columns(deployment, specs, arms)
    _check_groups(deployment, specs, new_labels["group"])
    event = Enrolled(
        [ids[index] for index in new.tolist()],
        new_labels,
        arms,
        columns,
        _known_model(deployment, specs, arms, "transitions"),
        _known_model(deployment, specs, arms, "rewards"),
        *_features(deployment, specs, arms, n_arms),
        memory.drawn_sides(memory.rules.holdout, arms, columns),
    )
    _check_rules(deployment, event, founding)
    return event


def _unchanged(deployment: Deployment, event: Enrolled) -> Mask:
    memory = deployment.memory
    old = event.arms < memory.n_arms
    arms = event.arms[old]
    same = memory.enrolled[arms]
    for name, values in event.columns.items():
        same &= np.isclose(memory.columns[name][arms], values[old], rtol=0, atol=0, equal_nan=True)
    if event.transitions is not None and event.rewards is not None:
        same &= (memory.known_transitions[arms] == event.transitions[old]).all(axis=(1, 2, 3))
        same &= (memory.known_rewards[arms] == event.rewards[old]).all(axis=(1, 2))
    if event.features is not None:
        known = len(memory.is_text)
        same &= np.isclose(memory.features[arms], event.features[old, :known], 0, 0, equal_nan=True).all(axis=1)
        same &= np.isnan(event.features[old, known:]).all(axis=1)
    return np.asarray(same)


def _notes(deployment: Deployment, event: Enrolled) -> list[str]:
    if event.features is None:
        return []
    table = deployment.roster.features.table | event.new_features
    columns = zip(table.items(), event.features.T, strict=True)
    return [id_like_note(name) for (name, (kind, _)), column in columns if kind == "text" and is_id_like(column)]


def give_newcomers(specs: list[ArmSpec], floor: float, known: Container[str], notes: list[str]) -> None:
    if floor:
        notes[:] = [note for note in notes if note != NO_FLOORS]
        for spec in specs:
            if spec["id"] not in known:
                spec.setdefault("min_share", floor)


def _upsert(edit: Edit, listed: list[ArmSpec], options: RosterOptions, table: Table | None) -> RosterReceipt:
    deployment, memory, roster = edit.deployment, edit.deployment.memory, edit.deployment.roster
    check_distinct([spec["id"] for spec in listed], "arms")
    gone = set(roster.names(np.flatnonzero(~memory.enrolled)))
    left = set(roster.names(np.array(roster.erased, np.int64))) if options.resume else gone
    specs = [spec for spec in listed if spec["id"] not in left]
    event, resumed = enrolment(deployment, specs), [spec["id"] for spec in specs if spec["id"] in gone]
    unchanged, added = int(_unchanged(deployment, event).sum()), len(event.new_ids)
    receipt: RosterReceipt = {
        "dry_run": options.dry_run,
        "rows": len(listed),
        "added": added,
        "updated": len(specs) - added - len(resumed) - unchanged,
        "unchanged": unchanged,
        "resumed": len(resumed),
        "resumed_arms": resumed[:MOST_NAMED],
        "left_retired": len(listed) - len(specs),
        "n_arms": int(memory.enrolled.sum()) + added + len(resumed),
        "min_share_sum": round(float(_floors_after(deployment, event).sum()), 9),
        "notes": _notes(deployment, event),
        "file": table.reading() if table else None,
    }
    if resumed:
        receipt["notes"].append(f"Back from retirement: {some_of(resumed)}. With `resume=false` they stay retired.")
    remembered = edit.remembering("roster", table.mappings) if table else []
    if not options.dry_run and unchanged < len(specs):
        detail = "Arms: {added:,} added, {updated:,} updated, {resumed:,} resumed.".format(**receipt)
        change = Change("arms_changed", detail, arm=int(event.arms[0]) if len(specs) == 1 else None)
        edit.carry_out(*remembered, event, change=change)
    elif not options.dry_run and remembered:
        edit.carry_out(*remembered)
    return receipt


def upsert_arms(
    registry: Registry, deployment_id: str, specs: list[ArmSpec], dry_run: bool, resume: bool = True
) -> RosterReceipt:
    return registry.edit(deployment_id, lambda edit: _upsert(edit, specs, RosterOptions(dry_run, resume), None))


def import_roster(registry: Registry, deployment_id: str, upload: Upload, options: RosterOptions) -> RosterReceipt:
    def action(edit: Edit) -> RosterReceipt:
        roster, remembered = edit.deployment.roster, edit.deployment.mappings.get("roster")
        features = feature_kinds(options.features, roster.features.table)
        specs, table = read_roster(upload, roster.positions, roster.labels, features, remembered)
        give_newcomers(specs, options.floor, roster.positions, table.notes)
        with table.naming_rows(spec["id"] for spec in specs):
            return _upsert(edit, specs, options, table)

    return registry.edit(deployment_id, action)
