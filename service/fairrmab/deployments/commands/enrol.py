"""Adds, updates and retires arms, from JSON or from a roster's file, and answers with a receipt of what moved."""

from collections.abc import Container, Mapping
from typing import Literal, NamedTuple

import numpy as np

from fairrmab.contract.answers import FileReading, RosterReceipt
from fairrmab.contract.requests import ArmSpec
from fairrmab.deployments.cache.editing import Edit
from fairrmab.deployments.cache.registry import Registry
from fairrmab.deployments.commands.enrolment import enrolment, listing_of
from fairrmab.deployments.log.events import Enrolled
from fairrmab.deployments.state.deployment import Deployment
from fairrmab.engine.arrays import AnyArray, Ints, Mask
from fairrmab.engine.estimation.features import is_id_like
from fairrmab.engine.setup import Setup
from fairrmab.errors import Invalid
from fairrmab.files.features import feature_kinds
from fairrmab.files.listing import Listing
from fairrmab.files.roster import NO_FLOORS, read_listing
from fairrmab.files.table import Table
from fairrmab.files.upload import Upload
from fairrmab.store.journal import Change
from fairrmab.wording.message import Message

MOST_NAMED = 1000
Absent = Literal["keep", "retire"]  # for the arms that a request does not list


class RosterOptions(NamedTuple):
    dry_run: bool = False
    resume: bool = True
    features: str | None = None  # the titles of their columns
    absent: Absent = "keep"
    promise: Mapping[str, float | None] = {}  # the fields of newcomers that have no promise of their own


def _same(first: AnyArray, second: AnyArray) -> Mask:
    return np.asarray((first == second) | (np.isnan(first) & np.isnan(second)))


def _count_unchanged(before: Setup, event: Enrolled, after: Setup) -> int:
    is_known = event.arms < before.n_arms
    arms = event.arms[is_known]
    same = before.enrolled[arms] & after.enrolled[arms] & _same(before.min_share[arms], after.min_share[arms])
    for name in event.columns.keys() - {"min_share"}:
        same &= _same(before.columns[name][arms], after.columns[name][arms])
    if event.reset is not None:
        same &= ~np.isin(arms, event.reset)
    if event.transitions is not None and event.rewards is not None:
        same &= (before.known_transitions[arms] == event.transitions[is_known]).all(axis=(1, 2, 3))
        same &= (before.known_rewards[arms] == event.rewards[is_known]).all(axis=(1, 2))
    if event.features is not None:
        n_features = len(before.is_text)
        same &= _same(before.features[arms], event.features[is_known, :n_features]).all(axis=1)
        same &= np.isnan(event.features[is_known, n_features:]).all(axis=1)
    return int(same.sum())


class _Moves(NamedTuple):
    """What an enrolment does to the roster."""

    added: list[str]
    added_as_retired: list[str]
    resumed: list[str]
    retired: list[str]  # also for being absent
    n_listed_as_retired: int
    n_unchanged: int
    n_updated: int

    @classmethod
    def of(cls, deployment: Deployment, event: Enrolled, after: Setup) -> "_Moves":
        before, roster = deployment.setup, deployment.roster
        known = event.arms[event.arms < before.n_arms]
        resumed = known[~before.enrolled[known]]
        n_listed_as_retired = int(np.count_nonzero(~after.enrolled[known]))
        n_unchanged = _count_unchanged(before, event, after)
        return cls(
            added=event.new_ids,
            added_as_retired=[event.new_ids[place] for place in np.flatnonzero(~after.enrolled[before.n_arms :])],
            resumed=roster.names(resumed),
            retired=roster.names(np.flatnonzero(before.enrolled & ~after.enrolled[: before.n_arms])),
            n_listed_as_retired=n_listed_as_retired,
            n_unchanged=n_unchanged,
            n_updated=len(known) - len(resumed) - n_listed_as_retired - n_unchanged,
        )


def _notes(deployment: Deployment, event: Enrolled, moves: _Moves) -> list[str]:
    notes: list[str] = []
    if event.features is not None:
        table = deployment.roster.features.table | event.new_features
        for (name, (value_type, _)), column in zip(table.items(), event.features.T, strict=True):
            if value_type == "text" and is_id_like(column):
                notes.append(Message("feature_left_out", title=name))
    if moves.added_as_retired:
        notes.append(Message("added_as_retired", names=moves.added_as_retired))
    if moves.resumed:
        notes.append(Message("resumed_by_being_listed", names=moves.resumed))
    return notes


def _file_reading(table: Table, moves: _Moves) -> FileReading:
    reading = table.reading()
    lines = {"summary_of_added": moves.added, "summary_of_resumed": moves.resumed, "summary_of_retired": moves.retired}
    reading["summary"] += [Message(code, names=names) for code, names in lines.items() if names]
    return reading


def _change_of(event: Enrolled, moves: _Moves) -> Change:
    counts = {
        "added": len(moves.added),
        "updated": moves.n_updated,
        "resumed": len(moves.resumed),
        "retired": len(moves.retired),
    }
    facts = {"counts": counts, "reach_reset": 0 if event.reset is None else len(event.reset)}
    is_of_one_arm = len(event.arms) == 1 and len(moves.retired) == moves.n_listed_as_retired
    return Change("arms_changed", facts, arm=int(event.arms[0]) if is_of_one_arm else None)


def give_newcomers(
    specs: list[ArmSpec], promise: Mapping[str, float | None], known: Container[str], notes: list[str]
) -> None:
    """Gives the promise to those who are new and have none of their own."""
    if any(promise.values()):
        notes[:] = [note for note in notes if note != NO_FLOORS]
        for spec in specs:
            if spec["id"] not in known and "min_share" not in spec and "max_gap" not in spec:
                spec.update({**promise, **spec})


def _absent(deployment: Deployment, listed: list[str]) -> Ints:
    if not listed:
        raise Invalid(Message("all_would_retire"))
    positions = deployment.roster.positions
    absent = deployment.setup.enrolled.copy()
    absent[[positions[name] for name in listed if name in positions]] = False
    return np.flatnonzero(absent)


def _without_those_gone(deployment: Deployment, listed: Listing, resume: bool) -> Listing:
    """Leaves out the retired arms that stay retired."""
    roster = deployment.roster
    retired = set(roster.names(np.flatnonzero(~deployment.setup.enrolled)))
    if not retired:
        return listed
    never_resumed = set(roster.names(np.array(roster.erased, np.int64))) if resume else retired
    stays_retired = [
        name in (retired if is_flagged else never_resumed)
        for name, is_flagged in zip(listed.ids, listed.flagged("retired").tolist(), strict=True)
    ]
    return listed.of_rows(~np.array(stays_retired, np.bool_))


def _upsert(edit: Edit, listed: Listing, options: RosterOptions, table: Table | None) -> RosterReceipt:
    deployment, before = edit.deployment, edit.deployment.setup
    absent = _absent(deployment, listed.ids) if options.absent == "retire" else None
    event, after = enrolment(deployment, _without_those_gone(deployment, listed, options.resume), absent=absent)
    moves = _Moves.of(deployment, event, after)
    receipt: RosterReceipt = {
        "dry_run": options.dry_run,
        "rows": len(listed.ids),
        "added": len(moves.added),
        "added_arms": moves.added[:MOST_NAMED],
        "updated": moves.n_updated,
        "unchanged": moves.n_unchanged,
        "resumed": len(moves.resumed),
        "resumed_arms": moves.resumed[:MOST_NAMED],
        "left_retired": len(listed.ids) - len(event.arms),
        "retired": len(moves.retired),
        "retired_arms": moves.retired[:MOST_NAMED],
        "n_arms": after.n_enrolled,
        "min_share_sum": round(float(after.min_share[after.enrolled].sum()), 9),
        "notes": _notes(deployment, event, moves),
        "file": _file_reading(table, moves) if table else None,
    }
    if options.dry_run:
        return receipt
    remembered = edit.remembering("roster", table.mappings) if table else []
    if moves.n_unchanged < len(event.arms) or moves.retired:
        edit.carry_out(*remembered, event, change=_change_of(event, moves))
    elif (np.isnan(before.columns["min_share"]) != np.isnan(after.columns["min_share"])).any():
        edit.carry_out(*remembered, event)  # The same floor has become an arm's own, or the deployment's.
    elif remembered:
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
    options = RosterOptions(dry_run=dry_run, resume=resume, absent=absent)
    return registry.edit(deployment_id, lambda edit: _upsert(edit, listing_of(specs), options, None))


def import_roster(registry: Registry, deployment_id: str, upload: Upload, options: RosterOptions) -> RosterReceipt:
    def action(edit: Edit) -> RosterReceipt:
        roster = edit.deployment.roster
        remembered = edit.deployment.mappings.get("roster")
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
