"""Turns a list of arms into the event that enrols them, and checks that the promises would still fit."""

from collections import ChainMap
from itertools import compress
from typing import Any, NamedTuple, cast

import numpy as np

from fairrmab.contract.requests import ArmSpec
from fairrmab.deployments.checks import check_distinct, model_array
from fairrmab.deployments.commands.callers import check_callers, check_nobody_is_left_out
from fairrmab.deployments.commands.lives import at_its_fullest, dated
from fairrmab.deployments.commands.rules import check_policy_keeps, check_rules_fit
from fairrmab.deployments.log.events import Dated, Enrolled
from fairrmab.deployments.log.reading import with_changes
from fairrmab.deployments.sizes import check_feature_cells, check_size
from fairrmab.deployments.state.deployment import Deployment
from fairrmab.deployments.state.features import NUMERIC, FeatureTable
from fairrmab.engine.arm_columns import Columns, default_columns, unset_value
from fairrmab.engine.arrays import Floats, Ints, padded
from fairrmab.engine.setup import Enrolment, Setup
from fairrmab.errors import Invalid
from fairrmab.files.listing import Listing
from fairrmab.wording.message import Message


def listing_of(specs: list[ArmSpec]) -> Listing:
    listing = Listing.of(specs)
    check_distinct(listing.ids, "arms")
    return listing


def _positions(deployment: Deployment, ids: list[str]) -> tuple[Ints, list[str]]:
    """Each arm's position, and the ids of the newcomers, who get the next free ones."""
    known, n_arms = deployment.roster.positions, deployment.setup.n_arms
    arms = np.array([known.get(name, -1) for name in ids], np.int64)
    is_new = arms < 0
    new_ids = list(compress(ids, is_new.tolist()))
    arms[is_new] = np.arange(n_arms, n_arms + len(new_ids))
    return arms, new_ids


def _columns(deployment: Deployment, listing: Listing, arms: Ints) -> tuple[Columns, dict[str, list[str]]]:
    """The arms' fields once the listing is applied, and the labels among them that are new."""
    columns = default_columns(len(arms))
    is_known = arms < deployment.setup.n_arms
    new_labels: dict[str, list[str]] = {name: [] for name in deployment.roster.labels}
    for name, column in columns.items():
        column[is_known] = deployment.setup.columns[name][arms[is_known]]
        if name not in listing.fields:
            continue
        values, given = listing.fields[name]
        if known_labels := deployment.roster.labels.get(name):
            labels = values[given].tolist()
            numbers = {label: number for number, label in enumerate(dict.fromkeys([*known_labels, *labels]))}
            column[given] = [numbers[label] for label in labels]
            new_labels[name] = cast(list[str], list(numbers)[len(known_labels) :])
        else:
            column[given] = np.nan_to_num(values[given].astype(np.float64), nan=unset_value(name))  # None becomes NaN.
    return columns, new_labels


def _check_groups(deployment: Deployment, listing: Listing) -> None:
    """Against the rules, since the roster still has the labels of groups that were removed."""
    if "group" not in listing.fields:
        return
    values, given = listing.fields["group"]
    groups = [group.id for group in deployment.settings.rules.groups]
    declared = {None, *groups}
    unknown = dict.fromkeys(name for name in values[given].tolist() if name not in declared)
    if unknown:
        arm, *others = (spec["id"] for spec in listing.specs if spec.get("group") in unknown)
        raise Invalid(Message("unknown_groups", arm=arm, names=list(unknown), groups=groups)).about(
            "group", arm, *others
        )


def _given_model(deployment: Deployment, listing: Listing, arms: Ints, field: str) -> Floats | None:
    """The arms' `transitions` or `rewards`, which fair-index needs and no other policy takes."""
    setup, settings = deployment.setup, deployment.settings
    if settings.policy != "fair-index":
        if listing.gives(field):
            names = [spec["id"] for spec in listing.specs if field in spec]
            raise Invalid(Message("model_not_wanted", field=field, name=names[0]))
        return None
    stored = setup.known_transitions if field == "transitions" else setup.known_rewards
    state_rewards = settings.rules.state_rewards
    tables = []
    for spec, arm in zip(listing.specs, arms.tolist(), strict=True):
        if field in spec:
            tables.append(spec[field])
        elif arm < setup.n_arms:
            tables.append(stored[arm])
        elif field == "rewards" and state_rewards:
            tables.append([[reward, reward] for reward in state_rewards])
        else:
            raise Invalid(Message("model_missing", field=field, name=spec["id"]))
    return model_array(listing.ids, tables, field, len(settings.states))


def _features(deployment: Deployment, listing: Listing, arms: Ints, n_arms: int) -> tuple[Floats | None, FeatureTable]:
    if not listing.gives("features"):
        return None, {}
    settings = deployment.settings
    if settings.is_published and any(spec.get("features") for spec in listing.specs):
        raise Invalid(Message("policy_cannot_use_features", policy=settings.policy))
    present = padded(deployment.setup.features, n_arms, np.nan)[arms]
    features, added = deployment.roster.features.read(listing.specs, present)
    check_feature_cells(n_arms, features.shape[1])
    return features, added


class Planned(NamedTuple):
    """What a listing comes to."""

    event: Enrolled
    dates: list[Dated]  # one or none
    setup: Setup  # after both


def _without_a_removed_group(before: Setup, arms: Ints, columns: Columns) -> None:
    """Whoever comes back to a group that is gone is in none."""
    comes_back = (arms < before.n_arms) & ~padded(before.on_roster, 1 + arms.max(initial=before.n_arms))[arms]
    is_gone = ~np.isin(columns["group"], [group.number for group in before.rules.groups])
    columns["group"][comes_back & is_gone] = 0


def enrolment(
    deployment: Deployment,
    listing: Listing,
    *,
    lives: Listing | None = None,
    absent: Ints | None = None,
    is_a_file: bool = False,
    founding: bool = False,
) -> Planned:
    """Adds or updates these arms and retires the `absent`. `lives` also has the rows of those who stay retired."""
    before = deployment.setup
    arms, new_ids = _positions(deployment, listing.ids)
    n_arms = before.n_arms + len(new_ids)
    check_size(n_arms, before.rules.n_states)
    check_feature_cells(n_arms, len(before.is_text))
    columns, new_labels = _columns(deployment, listing, arms)
    _check_groups(deployment, listing)
    _without_a_removed_group(before, arms, columns)
    positions = ChainMap(
        dict(zip(new_ids, range(before.n_arms, n_arms), strict=True)), cast(Any, deployment.roster.positions)
    )
    dates = dated(deployment.timeline, lives or listing, positions, n_arms, is_a_file)
    timeline = with_changes(deployment.timeline, dates)
    transitions = _given_model(deployment, listing, arms, "transitions")
    rewards = _given_model(deployment, listing, arms, "rewards")
    features, new_features = _features(deployment, listing, arms, n_arms)

    all_features = {**deployment.roster.features.table, **new_features}
    is_text = np.array([kind != NUMERIC for kind, _ in all_features.values()], np.bool_)
    after = before.enrolling(Enrolment(arms, columns, features=features, is_text=is_text))
    if after.rules.callers:
        after = after.naming(deployment.roster.value_names(new_labels, new_features))
    leaving = np.union1d(arms[listing.flagged("retired")], arms[:0] if absent is None else absent)
    if len(leaving):
        after = after.retiring(leaving)
        before = before.retiring(leaving[leaving < before.n_arms])  # What leaving alone upsets refuses nothing.

    def name_of(arm: int) -> str:
        known_ids = deployment.roster.ids
        return known_ids[arm] if arm < len(known_ids) else new_ids[arm - len(known_ids)]

    check_policy_keeps(deployment.settings.policy, after.rules, after.columns)
    check_callers(after.rules, all_features, timeline)
    for fullest in at_its_fullest(after, timeline, deployment.record.step):
        if founding:
            check_nobody_is_left_out(fullest, name_of)
        check_rules_fit(
            fullest,
            name_of,
            None if founding else before.with_enrolled(before.enrolled & fullest.enrolled[: before.n_arms]),
        )
    reset = arms[listing.flagged("reset_reach")]
    event = Enrolled(
        new_ids=new_ids,
        new_labels=new_labels,
        arms=arms,
        columns=columns,
        transitions=transitions,
        rewards=rewards,
        features=features,
        new_features=new_features,
        sides=after.sides_of(arms),
        retired=leaving if len(leaving) else None,
        reset=reset if len(reset) else None,
    )
    return Planned(event, dates, after.with_enrolled(timeline.enrolled(after.on_roster, deployment.present_step)))
