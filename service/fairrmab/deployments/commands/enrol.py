"""Adds, updates and retires arms, from JSON or from a roster's file, and answers with a receipt of what moved."""

from collections.abc import Container, Iterator, Mapping
from contextlib import suppress
from itertools import compress
from typing import Literal, NamedTuple

import numpy as np

from fairrmab.contract.answers import FileReading, Notice, RosterReceipt
from fairrmab.contract.requests import ArmSpec
from fairrmab.deployments.cache.editing import Edit
from fairrmab.deployments.cache.registry import Registry
from fairrmab.deployments.commands.calendars import pass_ended_periods
from fairrmab.deployments.commands.contacts import contact_changes, together_with_contacts
from fairrmab.deployments.commands.enrolment import Planned, enrolment, listing_of
from fairrmab.deployments.commands.returning import Resume, SortedRows, sort_rows, under_main_ids
from fairrmab.deployments.commands.roster_changes import changed_fields
from fairrmab.deployments.log.events import Enrolled, Event, Retired
from fairrmab.deployments.standing.warnings import no_caller_warnings
from fairrmab.deployments.state.deployment import Deployment
from fairrmab.engine.arrays import AnyArray, Ints, Mask
from fairrmab.engine.estimation.features import is_id_like
from fairrmab.engine.setup import Setup
from fairrmab.errors import DoesNotFit, Invalid
from fairrmab.files.features import feature_kinds
from fairrmab.files.listing import FieldValues, Listing
from fairrmab.files.roster import NO_FLOORS, read_listing
from fairrmab.files.table import Table
from fairrmab.files.upload import Upload
from fairrmab.store.journal import Change
from fairrmab.wording.message import Message

MOST_NAMED = 1000
# More than so many absent, who are also more than this share of the roster, look like a file that was cut short.
FEW_ABSENT = 5
LARGE_SHARE = 0.25
_OF_LEAVING = ("retired", "retired_because", "until", "away", "call_back")
Absent = Literal["keep", "retire"]  # for the arms that a request does not list


class RosterOptions(NamedTuple):
    dry_run: bool = False
    resume: Resume = None
    features: str | None = None  # the titles of their columns
    contact: str | None = None  # likewise
    absent: Absent = "keep"
    promise: Mapping[str, float | None] = {}  # the fields of newcomers that have no promise of their own
    retire_up_to: int = 0  # for being absent, where that is a large part of the roster


def _same(first: AnyArray, second: AnyArray) -> Mask:
    return np.asarray((first == second) | (np.isnan(first) & np.isnan(second)))


def _unchanged(before: Setup, planned: Planned) -> Mask:
    """Among the enrolment's arms that are not new."""
    event, dates, after = planned
    is_known = event.arms < before.n_arms
    arms = event.arms[is_known]
    same = before.on_roster[arms] & after.on_roster[arms] & _same(before.min_share[arms], after.min_share[arms])
    for name in event.columns.keys() - {"min_share"}:
        same &= _same(before.columns[name][arms], after.columns[name][arms])
    for told in dates:
        same &= ~np.isin(arms, told.arms)
    if event.reset is not None:
        same &= ~np.isin(arms, event.reset)
    if event.transitions is not None and event.rewards is not None:
        same &= (before.known_transitions[arms] == event.transitions[is_known]).all(axis=(1, 2, 3))
        same &= (before.known_rewards[arms] == event.rewards[is_known]).all(axis=(1, 2))
    if event.features is not None:
        n_features = len(before.is_text)
        same &= _same(before.features[arms], event.features[is_known, :n_features]).all(axis=1)
        same &= np.isnan(event.features[is_known, n_features:]).all(axis=1)
    return same


class _Moves(NamedTuple):
    """What an enrolment does to the roster."""

    added: list[str]
    added_as_retired: list[str]
    resumed: list[str]
    retired: list[str]  # also for being absent
    n_listed_as_retired: int
    n_unchanged: int
    n_updated: int
    updated_rows: Ints  # of the enrolment

    @classmethod
    def of(cls, deployment: Deployment, planned: Planned) -> "_Moves":
        event, _, after = planned
        before, roster = deployment.setup, deployment.roster
        known = event.arms[event.arms < before.n_arms]
        resumed = known[~before.on_roster[known]]
        n_listed_as_retired = int(np.count_nonzero(~after.on_roster[known]))
        unchanged = _unchanged(before, planned)
        n_unchanged = int(unchanged.sum())
        stays = before.on_roster[known] & after.on_roster[known]
        return cls(
            added=event.new_ids,
            added_as_retired=[event.new_ids[place] for place in np.flatnonzero(~after.on_roster[before.n_arms :])],
            resumed=roster.names(resumed),
            retired=roster.names(np.flatnonzero(before.on_roster & ~after.on_roster[: before.n_arms])),
            n_listed_as_retired=n_listed_as_retired,
            n_unchanged=n_unchanged,
            n_updated=len(known) - len(resumed) - n_listed_as_retired - n_unchanged,
            updated_rows=np.flatnonzero(event.arms < before.n_arms)[stays & ~unchanged],
        )


def _notes(deployment: Deployment, rows: SortedRows, planned: Planned, moves: _Moves) -> list[str]:
    event, roster = planned.event, deployment.roster
    notes: list[str] = []
    if rows.kept_out:
        notes.append(Message("retired_by_name_stay", names=rows.kept_out))
    if rows.n_erased:
        notes.append(Message("erased_stay_out", count=rows.n_erased))
    resumed = roster.locate(moves.resumed, "arms")
    lost_their_group = (deployment.setup.columns["group"][resumed] > 0) & (planned.setup.columns["group"][resumed] == 0)
    if lost_their_group.any():
        notes.append(Message("resumed_without_a_group", names=roster.names(resumed[lost_their_group])))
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


def _change_of(planned: Planned, moves: _Moves) -> Change:
    event = planned.event
    arms = np.unique(np.concatenate([event.arms, *(told.arms for told in planned.dates)]))
    counts = {
        "added": len(moves.added),
        "updated": moves.n_updated + len(arms) - len(event.arms),
        "resumed": len(moves.resumed),
        "retired": len(moves.retired),
    }
    facts = {"counts": counts, "reach_reset": 0 if event.reset is None else len(event.reset)}
    is_of_one_arm = len(arms) == 1 and len(moves.retired) == moves.n_listed_as_retired
    return Change("arms_changed", facts, arm=int(arms[0]) if is_of_one_arm else None)


def give_newcomers(
    specs: list[ArmSpec], promise: Mapping[str, float | None], known: Container[str], notes: list[str]
) -> None:
    """Gives the promise to those who are new and have none of their own."""
    if any(promise.values()):
        notes[:] = [note for note in notes if note != NO_FLOORS]
        for spec in specs:
            if spec["id"] not in known and "min_share" not in spec and "max_gap" not in spec:
                spec.update({**promise, **spec})


def _absent(deployment: Deployment, listed: list[str], retire_up_to: int) -> Ints:
    if not listed:
        raise Invalid(Message("all_would_retire"))
    positions = deployment.with_other_ids().roster.positions
    setup = deployment.setup
    absent = setup.on_roster.copy()
    absent[[positions[name] for name in listed if name in positions]] = False
    count = int(np.count_nonzero(absent & setup.enrolled))
    if count > max(FEW_ABSENT, LARGE_SHARE * setup.n_enrolled, retire_up_to):
        raise Invalid(Message("too_many_would_retire", count=count, enrolled=setup.n_enrolled))
    return np.flatnonzero(absent)


def _under_new_group_names(deployment: Deployment, listing: Listing, notes: list[str]) -> Listing:
    """A register may still have a group under the name that it had."""
    roster = deployment.roster
    if not roster.former_groups or "group" not in listing.fields:
        return listing
    values, given = listing.fields["group"]
    names = {old: roster.labels["group"][number] for old, number in roster.former_groups.items()}
    notes += [Message("group_was_renamed", old=old, new=new) for old, new in names.items() if old in values[given]]
    renamed = np.array([names.get(name, name) for name in values.tolist()], object)
    return Listing(listing.ids, listing.fields | {"group": FieldValues(renamed, given)})


def _smaller_listings(deployment: Deployment, listing: Listing) -> Iterator[Listing]:
    """Without those who would come, and then with nothing but who goes, and when."""
    positions, on_roster = deployment.roster.positions, deployment.setup.on_roster
    staying = listing.of_rows(
        np.array([name in positions and on_roster[positions[name]] for name in listing.ids], np.bool_)
    )
    yield staying
    yield Listing(staying.ids, {name: values for name, values in staying.fields.items() if name in _OF_LEAVING})


def _takes_someone_off(deployment: Deployment, planned: Planned) -> bool:
    return bool(
        (deployment.setup.on_roster & ~planned.setup.on_roster[: deployment.setup.n_arms]).any() or planned.dates
    )


def _as_much_as_fits(
    deployment: Deployment, rows: SortedRows, absent: Ints | None, is_a_file: bool, notes: list[str]
) -> tuple[Planned, list[str]]:
    """And the ids of the rows that were left out. Whoever has to leave does leave, even if the rest does not fit."""
    try:
        return enrolment(deployment, rows.to_enrol, lives=rows.of_the_living, absent=absent, is_a_file=is_a_file), []
    except DoesNotFit as refusal:
        for listing in _smaller_listings(deployment, rows.to_enrol):
            with suppress(Invalid):
                planned = enrolment(deployment, listing, absent=absent, is_a_file=is_a_file)
                if not _takes_someone_off(deployment, planned):
                    break
                is_whole = listing.fields.keys() == rows.to_enrol.fields.keys()
                taken = set(listing.ids if is_whole else compress(listing.ids, listing.flagged("retired")))
                left_out = [name for name in rows.to_enrol.ids if name not in taken]
                notes.append(Message("rows_left_out", names=left_out, reason=refusal.message))
                return planned, left_out
        raise


def _arms_of(listing: Listing, deployment: Deployment, event: Enrolled) -> list[int]:
    newcomers = {name: arm for arm, name in enumerate(event.new_ids, deployment.setup.n_arms)}
    return [newcomers[name] if name in newcomers else deployment.roster.positions[name] for name in listing.ids]


def _store(edit: Edit, events: list[Event], planned: Planned, moves: _Moves, n_contacts: int) -> None:
    event, dates, after = planned
    if moves.n_unchanged < len(event.arms) or moves.retired or dates:
        edit.amend([*events, event, *dates], _change_of(planned, moves))
        return
    if (np.isnan(edit.deployment.setup.columns["min_share"]) != np.isnan(after.columns["min_share"])).any():
        events = [*events, event]  # The same floor has become an arm's own, or the deployment's.
    if events:
        edit.carry_out(*events, change=Change("contacts_changed", {"count": n_contacts}) if n_contacts else None)


def _upsert(edit: Edit, listed: Listing, options: RosterOptions, table: Table | None) -> RosterReceipt:
    pass_ended_periods(edit)
    deployment = edit.deployment
    notes: list[str] = []
    absent = _absent(deployment, listed.ids, options.retire_up_to) if options.absent == "retire" else None
    listed = _under_new_group_names(deployment, under_main_ids(deployment, listed) if table else listed, notes)
    rows = sort_rows(deployment, listed, options.resume)
    planned, refused = _as_much_as_fits(deployment, rows, absent, table is not None, notes)
    event, _, after = planned
    moves = _Moves.of(deployment, planned)
    enrolled_rows = (
        rows.to_enrol.of_rows(np.isin(rows.to_enrol.ids, refused, invert=True)) if refused else rows.to_enrol
    )
    contacts = contact_changes(edit, enrolled_rows, _arms_of(enrolled_rows, deployment, event))
    left_out = no_caller_warnings(after, [*deployment.roster.ids, *event.new_ids].__getitem__) if after.team else []
    receipt: RosterReceipt = {
        "dry_run": options.dry_run,
        "rows": len(listed.ids),
        "added": len(moves.added),
        "added_arms": moves.added[:MOST_NAMED],
        "updated": moves.n_updated,
        "updated_arms": changed_fields(deployment, planned, moves.updated_rows[:MOST_NAMED]),
        "contacts_changed": len(contacts.by_arm),
        "unchanged": moves.n_unchanged,
        "resumed": len(moves.resumed),
        "resumed_arms": moves.resumed[:MOST_NAMED],
        "left_retired": len(listed.ids) - len(rows.to_enrol.ids),
        "retired": len(moves.retired),
        "retired_arms": moves.retired[:MOST_NAMED],
        "refused_arms": refused[:MOST_NAMED],
        "n_arms": after.n_enrolled,
        "min_share_sum": round(float(after.min_share[after.enrolled].sum()), 9),
        "notes": notes + _notes(deployment, rows, planned, moves),
        "warnings": [*(table.notices if table else []), *(Notice(code=one.code, detail=one) for one in left_out)],
        "file": _file_reading(table, moves) if table else None,
    }
    if not options.dry_run:
        events = [*(edit.remembering("roster", table.mappings) if table else []), *contacts.events]
        if len(rows.to_stay_retired):
            events.append(Retired(rows.to_stay_retired))
        with together_with_contacts(edit, contacts.by_arm):
            _store(edit, events, planned, moves, n_contacts=len(contacts.by_arm))
    return receipt


def upsert_arms(
    registry: Registry,
    deployment_id: str,
    specs: list[ArmSpec],
    dry_run: bool,
    resume: Resume = None,
    absent: Absent = "keep",
    retire_up_to: int = 0,
) -> RosterReceipt:
    options = RosterOptions(dry_run=dry_run, resume=resume, absent=absent, retire_up_to=retire_up_to)
    return registry.edit(deployment_id, lambda edit: _upsert(edit, listing_of(specs), options, None))


def import_roster(registry: Registry, deployment_id: str, upload: Upload, options: RosterOptions) -> RosterReceipt:
    def action(edit: Edit) -> RosterReceipt:
        roster = edit.deployment.roster
        features = feature_kinds(options.features, roster.features.table)
        has_a_calendar = edit.deployment.calendar is not None
        listing, table = read_listing(
            upload, roster.positions, roster.labels, features, edit.deployment.mappings, has_a_calendar, options.contact
        )
        if options.promise:
            give_newcomers(listing.specs, options.promise, roster.positions, table.notes)
            listing = Listing.of(listing.specs)
        rules = edit.deployment.settings.rules
        if (rules.min_share or rules.max_gap) and NO_FLOORS in table.notes:
            table.notes.remove(NO_FLOORS)
        with table.naming_rows(listing.ids):
            return _upsert(edit, listing, options, table)

    return registry.edit(deployment_id, action)
