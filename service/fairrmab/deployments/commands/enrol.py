"""Adding and updating arms."""

from typing import cast

import numpy as np

from fairrmab.arm_fields import ARM_FIELDS
from fairrmab.contract.answers import FileReading, RosterReceipt
from fairrmab.contract.requests import ArmSpec
from fairrmab.deployments.checks import check_distinct, model_array
from fairrmab.deployments.commands.rules import check_policy_keeps, check_rules_fit
from fairrmab.deployments.state.deployment import Deployment
from fairrmab.deployments.state.events import Enrolled
from fairrmab.deployments.state.features import Added
from fairrmab.deployments.state.registry import Edit, Registry
from fairrmab.deployments.state.warnings import id_like_note
from fairrmab.engine.arm_columns import Columns, grown_columns, unset_value
from fairrmab.engine.arrays import Floats, Ints, Mask, padded
from fairrmab.engine.estimation.features import is_id_like
from fairrmab.errors import Invalid, quoted
from fairrmab.files.features import feature_kinds
from fairrmab.files.roster import read_roster
from fairrmab.limits import check_feature_cells, check_size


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
        )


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


def _upsert(edit: Edit, specs: list[ArmSpec], dry_run: bool, file: FileReading | None) -> RosterReceipt:
    deployment, memory = edit.deployment, edit.deployment.memory
    event = enrolment(deployment, specs)
    unchanged = int(_unchanged(deployment, event).sum())
    staying = int(memory.enrolled[event.arms[event.arms < memory.n_arms]].sum())
    receipt: RosterReceipt = {
        "dry_run": dry_run,
        "rows": len(specs),
        "added": len(specs) - staying,
        "updated": staying - unchanged,
        "unchanged": unchanged,
        "n_arms": int(memory.enrolled.sum()) + len(specs) - staying,
        "min_share_sum": round(float(_floors_after(deployment, event).sum()), 9),
        "notes": _notes(deployment, event),
        "file": file,
    }
    if not dry_run and unchanged < len(specs):
        edit.carry_out(event)
    return receipt


def upsert_arms(registry: Registry, deployment_id: str, specs: list[ArmSpec], dry_run: bool) -> RosterReceipt:
    return registry.edit(deployment_id, lambda edit: _upsert(edit, specs, dry_run, None))


def import_roster(
    registry: Registry,
    deployment_id: str,
    data: bytes,
    encoding: str | None,
    dry_run: bool,
    features: str | None = None,
) -> RosterReceipt:
    def action(edit: Edit) -> RosterReceipt:
        roster = edit.deployment.roster
        specs, table = read_roster(
            data, encoding, roster.positions, roster.labels, feature_kinds(features, roster.features.table)
        )
        return _upsert(edit, specs, dry_run, table.reading())

    return registry.edit(deployment_id, action)
