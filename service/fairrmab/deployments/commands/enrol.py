"""Adding and updating arms."""

from collections.abc import Container, Mapping
from functools import partial
from itertools import compress, repeat
from typing import Literal, NamedTuple, cast

import numpy as np

from fairrmab.contract.answers import RosterReceipt
from fairrmab.contract.requests import ArmSpec
from fairrmab.deployments.cache.editing import Edit
from fairrmab.deployments.cache.registry import Registry
from fairrmab.deployments.checks import check_distinct, model_array
from fairrmab.deployments.commands.rules import check_policy_keeps, check_rules_fit
from fairrmab.deployments.log.events import Enrolled
from fairrmab.deployments.standing.warnings import id_like_note
from fairrmab.deployments.state.deployment import Deployment
from fairrmab.deployments.state.features import Added
from fairrmab.engine.arm_columns import Columns, default_columns, unset_value
from fairrmab.engine.arrays import Floats, Ints, Mask, padded
from fairrmab.engine.estimation.features import is_id_like
from fairrmab.engine.setup import Enrolment, Setup
from fairrmab.errors import Invalid, Said
from fairrmab.files.features import feature_kinds
from fairrmab.files.listing import Listing
from fairrmab.files.roster import NO_FLOORS, read_listing
from fairrmab.files.table import Table
from fairrmab.files.upload import Upload
from fairrmab.limits import check_feature_cells, check_size
from fairrmab.store.journal import Change
from fairrmab.wording.words import counted, quoted, some_of

MOST_NAMED = 1000
Absent = Literal["keep", "retire"]  # for the arms that a request does not list


class RosterOptions(NamedTuple):
    dry_run: bool = False
    resume: bool = True
    features: str | None = None  # the titles of their columns
    absent: Absent = "keep"
    promise: Mapping[str, float | None] = {}  # the fields of newcomers that have no promise of their own


def _known_model(deployment: Deployment, specs: list[ArmSpec], arms: Ints, field: str) -> Floats | None:
    setup, settings = deployment.setup, deployment.settings
    if settings.policy != "fair-index":
        if spec := next((spec for spec in specs if field in spec), None):
            raise Invalid(f"{field} of arm {quoted(spec['id'])}: only the policy fair-index is given a model.")
        return None
    stored = setup.known_transitions if field == "transitions" else setup.known_rewards
    by_state = settings.rules.state_rewards if field == "rewards" else None
    tables = []
    for spec, arm in zip(specs, arms.tolist(), strict=True):
        if field in spec or arm < setup.n_arms:
            tables.append(spec[field] if field in spec else stored[arm])
        elif by_state:
            tables.append([[reward, reward] for reward in by_state])
        else:
            raise Invalid(
                Said(
                    f"{field} of arm {quoted(spec['id'])}: the policy fair-index needs it. Send the arm as JSON.",
                    "needs_a_model",
                )
            )
    return model_array([spec["id"] for spec in specs], tables, field, len(settings.states))


def _columns(deployment: Deployment, listing: Listing, arms: Ints) -> tuple[Columns, dict[str, list[str]]]:
    """The arms' fields once the listing is applied, and the labels among them that are new."""
    columns, old = default_columns(len(arms)), arms < deployment.setup.n_arms
    new_labels: dict[str, list[str]] = {name: [] for name in deployment.roster.labels}
    for name, column in columns.items():
        column[old] = deployment.setup.columns[name][arms[old]]
        if name not in listing.fields:
            continue
        values, given = listing.fields[name]
        if known := deployment.roster.labels.get(name):
            labels = values[given].tolist()
            numbers = {label: number for number, label in enumerate(dict.fromkeys([*known, *labels]))}
            column[given] = np.fromiter(map(numbers.__getitem__, labels), np.int64, len(labels))
            new_labels[name] = cast(list[str], list(numbers)[len(known) :])
        else:
            column[given] = np.nan_to_num(values[given].astype(np.float64), nan=unset_value(name))  # None becomes NaN.
    return columns, new_labels


def _features(deployment: Deployment, specs: list[ArmSpec], arms: Ints, n_arms: int) -> tuple[Floats | None, Added]:
    setup, policy = deployment.setup, deployment.settings.policy
    if deployment.settings.is_published and any(spec.get("features") for spec in specs):
        raise Invalid(
            Said(f"features: the policy {policy} cannot use them. Leave them out, or use fair-plus.", "method_cannot")
        )
    features, added = deployment.roster.features.read(specs, padded(setup.features, n_arms, np.nan)[arms])
    check_feature_cells(n_arms, features.shape[1])
    return features, added


def _check_groups(deployment: Deployment, listing: Listing) -> None:
    """The roster still has the labels of groups that were removed."""
    values, given = listing.fields.get("group", (np.empty(0), slice(0)))
    declared = {None, *(group.id for group in deployment.settings.rules.groups)}
    if unknown := [name for name in dict.fromkeys(values[given].tolist()) if name not in declared]:
        wrong = set(unknown)
        arm, *others = (spec["id"] for spec in listing.specs if spec.get("group") in wrong)
        known = [quoted(group.id) for group in deployment.settings.rules.groups]
        hint = f"The groups are {', '.join(known[:10])}{', …' * (len(known) > 10)}. " if known else ""
        raise Invalid(
            Said(
                f"group of arm {quoted(arm)}: there is no group {quoted(unknown[0])}. "
                f"{hint}Add it to the deployment's `groups` first.",
                "unknown_groups",
                names=unknown,
            )
        ).about("group", arm, *others)


def listing_of(specs: list[ArmSpec]) -> Listing:
    listing = Listing.of(specs)
    check_distinct(listing.ids, "arms")
    return listing


def _name_of(known_ids: list[str], new_ids: list[str], arm: int) -> str:
    return known_ids[arm] if arm < len(known_ids) else new_ids[arm - len(known_ids)]


def enrolment(
    deployment: Deployment, listing: Listing, founding: bool = False, absent: Ints | None = None
) -> tuple[Enrolled, Setup]:
    """The checked event that adds or updates these arms and retires the `absent`, and the setup that it leads to."""
    setup, roster, ids = deployment.setup, deployment.roster, listing.ids
    arms = np.fromiter(map(roster.positions.get, ids, repeat(-1)), np.int64, len(ids))
    new = arms < 0
    new_ids = list(compress(ids, new.tolist()))
    n_arms = setup.n_arms + len(new_ids)
    check_size(n_arms, setup.rules.n_states)
    check_feature_cells(n_arms, len(setup.is_text))
    arms[new] = np.arange(setup.n_arms, n_arms)
    columns, new_labels = _columns(deployment, listing, arms)
    _check_groups(deployment, listing)
    has_model = deployment.settings.policy == "fair-index" or any(map(listing.gives, ("transitions", "rewards")))
    event = Enrolled(
        new_ids,
        new_labels,
        arms,
        columns,
        _known_model(deployment, listing.specs, arms, "transitions") if has_model else None,
        _known_model(deployment, listing.specs, arms, "rewards") if has_model else None,
        *(_features(deployment, listing.specs, arms, n_arms) if listing.gives("features") else (None, {})),
    )
    after = setup.enrolling(Enrolment(arms, columns))
    reset, retired = arms[listing.flagged("reset_reach")], arms[listing.flagged("retired")]
    event.reset = reset if len(reset) else None
    if len(leaving := np.union1d(retired, arms[:0] if absent is None else absent)):
        event.retired, after, setup = leaving, after.retiring(leaving), setup.retiring(leaving[leaving < setup.n_arms])
    check_policy_keeps(deployment.settings.policy, after.rules, after.columns)
    check_rules_fit(after, partial(_name_of, roster.ids, new_ids), None if founding else setup)
    event.sides = after.sides_of(arms)
    return event, after


def _unchanged(deployment: Deployment, event: Enrolled, after: Setup) -> Mask:
    setup = deployment.setup
    old = event.arms < setup.n_arms
    arms = event.arms[old]
    same = setup.enrolled[arms] & after.enrolled[arms]
    if event.reset is not None:
        same &= ~np.isin(arms, event.reset)
    for name in event.columns:
        pair = (setup.min_share, after.min_share) if name == "min_share" else (setup.columns[name], after.columns[name])
        same &= np.isclose(pair[0][arms], pair[1][arms], rtol=0, atol=0, equal_nan=True)
    if event.transitions is not None and event.rewards is not None:
        same &= (setup.known_transitions[arms] == event.transitions[old]).all(axis=(1, 2, 3))
        same &= (setup.known_rewards[arms] == event.rewards[old]).all(axis=(1, 2))
    if event.features is not None:
        known = len(setup.is_text)
        same &= np.isclose(setup.features[arms], event.features[old, :known], 0, 0, equal_nan=True).all(axis=1)
        same &= np.isnan(event.features[old, known:]).all(axis=1)
    return np.asarray(same)


def _notes(deployment: Deployment, event: Enrolled) -> list[str]:
    if event.features is None:
        return []
    table = deployment.roster.features.table | event.new_features
    columns = zip(table.items(), event.features.T, strict=True)
    return [id_like_note(name) for (name, (kind, _)), column in columns if kind == "text" and is_id_like(column)]


def give_newcomers(
    specs: list[ArmSpec], promise: Mapping[str, float | None], known: Container[str], notes: list[str]
) -> None:
    if any(promise.values()):
        notes[:] = [note for note in notes if note != NO_FLOORS]
        for spec in specs:
            if spec["id"] not in known and "min_share" not in spec and "max_gap" not in spec:
                spec.update({**promise, **spec})


def _absent(deployment: Deployment, listed: list[str]) -> Ints:
    if not listed:
        raise Invalid("absent: no arm is listed, so all would retire. If that is meant, list them as `retired`.")
    absent, positions = deployment.setup.enrolled.copy(), deployment.roster.positions
    absent[[positions[name] for name in listed if name in positions]] = False
    return absent.nonzero()[0]


def _without_those_gone(deployment: Deployment, listed: Listing, resume: bool) -> Listing:
    """Leaves out the retired arms that stay retired."""
    roster = deployment.roster
    if not (gone := set(roster.names(np.flatnonzero(~deployment.setup.enrolled)))):
        return listed
    left = set(roster.names(np.array(roster.erased, np.int64))) if resume else gone
    rows = zip(listed.ids, listed.flagged("retired").tolist(), strict=True)
    return listed.of_rows(np.array([name not in (gone if retired else left) for name, retired in rows], np.bool_))


def _upsert(edit: Edit, listed: Listing, options: RosterOptions, table: Table | None) -> RosterReceipt:
    deployment, setup, roster = edit.deployment, edit.deployment.setup, edit.deployment.roster
    event, after = enrolment(
        deployment,
        _without_those_gone(deployment, listed, options.resume),
        absent=_absent(deployment, listed.ids) if options.absent == "retire" else None,
    )
    resumed = roster.names((known := event.arms[event.arms < setup.n_arms])[~setup.enrolled[known]])
    leaving, newcomers = known[~after.enrolled[known]], np.flatnonzero(~after.enrolled[setup.n_arms :])
    retired = roster.names(np.flatnonzero(setup.enrolled > after.enrolled[: setup.n_arms]))
    unchanged, added = int(_unchanged(deployment, event, after).sum()), len(event.new_ids)
    receipt: RosterReceipt = {
        "dry_run": options.dry_run,
        "rows": len(listed.ids),
        "added": added,
        "added_arms": event.new_ids[:MOST_NAMED],
        "updated": len(event.arms) - added - len(resumed) - len(leaving) - unchanged,
        "unchanged": unchanged,
        "resumed": len(resumed),
        "resumed_arms": resumed[:MOST_NAMED],
        "left_retired": len(listed.ids) - len(event.arms),
        "retired": len(retired),
        "retired_arms": retired[:MOST_NAMED],
        "n_arms": after.n_enrolled,
        "min_share_sum": round(float(after.min_share[after.enrolled].sum()), 9),
        "notes": _notes(deployment, event),
        "file": table.reading() if table else None,
    }
    if receipt["file"]:
        named = (("Added", event.new_ids), ("Back from retirement", resumed), ("Retired", retired))
        receipt["file"]["summary"] += [
            Said(f"{what}: {some_of(names)}.", "told_elsewhere") for what, names in named if names
        ]
    if strangers := [event.new_ids[place] for place in newcomers.tolist()]:
        receipt["notes"].append(
            Said(
                f"These were not on the roster, and are added as retired: {some_of(strangers)}.",
                "added_as_left",
                names=strangers,
            )
        )
    if resumed:
        receipt["notes"].append(
            Said(f"Back from retirement: {some_of(resumed)}. With `resume=false` they stay retired.", "told_elsewhere")
        )
    remembered = edit.remembering("roster", table.mappings) if table else []
    if not options.dry_run and (unchanged < len(event.arms) or retired):
        detail = "Arms: {added:,} added, {updated:,} updated, {resumed:,} resumed".format(**receipt)
        detail += f", {len(retired):,} retired." if retired else "."
        if event.reset is not None:
            detail += f" The failed tries of {counted(len(event.reset), 'arm')} were forgotten."
        alone = len(event.arms) == 1 and len(retired) == len(leaving)
        change = Change("arms_changed", detail, arm=int(event.arms[0]) if alone else None)
        edit.carry_out(*remembered, event, change=change)
    elif not options.dry_run and (np.isnan(setup.columns["min_share"]) != np.isnan(after.columns["min_share"])).any():
        edit.carry_out(*remembered, event)  # The same floor, but now an arm's own, or no longer.
    elif not options.dry_run and remembered:
        edit.carry_out(*remembered)
    return receipt


def upsert_arms(
    registry: Registry,
    deployment_id: str,
    specs: list[ArmSpec],
    dry_run: bool,
    resume: bool = True,
    absent: Absent = "keep",
) -> RosterReceipt:
    options = RosterOptions(dry_run, resume, absent=absent)
    return registry.edit(deployment_id, lambda edit: _upsert(edit, listing_of(specs), options, None))


def import_roster(registry: Registry, deployment_id: str, upload: Upload, options: RosterOptions) -> RosterReceipt:
    def action(edit: Edit) -> RosterReceipt:
        roster, remembered = edit.deployment.roster, edit.deployment.mappings.get("roster")
        features = feature_kinds(options.features, roster.features.table)
        listing, table = read_listing(upload, roster.positions, roster.labels, features, remembered)
        if options.promise:
            give_newcomers(listing.specs, options.promise, roster.positions, table.notes)
            listing = Listing.of(listing.specs)
        rules = edit.deployment.settings.rules
        if (rules.min_share or rules.max_gap) and NO_FLOORS in table.notes:
            table.notes.remove(NO_FLOORS)
        with table.naming_rows(listing.ids):
            return _upsert(edit, listing, options, table)

    return registry.edit(deployment_id, action)
