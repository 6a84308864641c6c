"""Reads a roster file: a row for each arm, with its id and any of the fields in `arm_fields.py`, such as its floor."""

import difflib
from collections.abc import Collection, Iterable, Mapping, Sequence

import numpy as np

from fairrmab.arm_fields import ARM_FIELDS
from fairrmab.contract.requests import ArmSpec
from fairrmab.files import life_columns
from fairrmab.files.bars import read_bars
from fairrmab.files.cells import MISSING, NOT_A_VALUE, read_numbers
from fairrmab.files.columns import Column, trimmed, word_in
from fairrmab.files.dates import today
from fairrmab.files.features import read_feature
from fairrmab.files.flags import flag_in
from fairrmab.files.headers import plain_title
from fairrmab.files.kinds import ID_TITLES, Extra, FileKind
from fairrmab.files.listing import FieldValues, Listing
from fairrmab.files.names import Names, distinct_ids
from fairrmab.files.suggesting import read_fields, which_column
from fairrmab.files.table import Table
from fairrmab.files.upload import NO_MEMORY, Memory, Upload
from fairrmab.files.writing import unguarded
from fairrmab.limits import MAX_CONTACT_LENGTH, MAX_NAME_LENGTH, MAX_STEPS
from fairrmab.wording.message import Message

TITLES: dict[str, Sequence[str]] = {
    "id": ID_TITLES,
    **{name: (plain_title(name), *field.other_titles) for name, field in ARM_FIELDS.items()},
    "retired": ("retired",),
    **life_columns.TITLES,
}
NO_FLOORS = Message("no_min_share_column")

_BLANK = MISSING - {"none", "-", "--", "---", "–", "—", "?"}  # These could mean "no floor" as well as "as before".
_LIKENESS_OF_A_TYPO = 0.75  # by difflib's measure


def _name_of_column(feature: str) -> str:
    """So that a feature cannot take the place of a field of the same name."""
    return f"{feature} (a feature)"


def _name_of_contact(title: str) -> str:
    return f"{title} (a contact detail)"


def roster_kind(
    known: Collection[str],
    has_groups: bool = True,
    has_a_calendar: bool = True,
    features: Iterable[str] = (),
    contact_titles: Iterable[str] = (),
) -> FileKind:
    """Without a calendar, the dates that bar a call are read all the same, so that they are refused."""
    unread = [] if has_groups else ["group"]
    if not has_a_calendar:
        unread += ["joined", "last_contact"]
    extras = {_name_of_column(name): Extra("features", name) for name in features}
    extras |= {_name_of_contact(title): Extra("contact", title, may_repeat=True) for title in contact_titles}
    return FileKind("roster", TITLES | dict.fromkeys(unread, ()), known, extras=extras, takes_newcomers=True)


def _read_ids(column: Column, known: Mapping[str, int]) -> list[str]:
    """A newcomer who looks like a known arm, as 7 looks like 007, is refused unless the file lists both."""
    names = Names(known)
    ids = distinct_ids(column, names.id_in)
    listed = set(ids)
    twins = {}
    for index, name in enumerate(ids):
        if names.is_only_a_lookalike(name):
            unlisted = [twin for twin in names.lookalikes(name) if twin not in listed]
            if unlisted:
                twins[index] = unlisted[0]
    if twins:
        wrong = np.isin(np.arange(len(ids)), list(twins))
        raise column.refusal_where(wrong, Message("cell_lookalike_newcomer", twin=twins[min(twins)]))
    return ids


def _read_shares(column: Column, delimiter: str) -> FieldValues:
    shares = read_numbers(column, delimiter, (0, 1), _BLANK)
    wrong = (shares < 0) | (shares > 1)
    if wrong.any():
        raise column.refusal_where(wrong, Message("cell_not_a_share"))
    return FieldValues(shares, given=~np.isnan(shares))


def _read_gaps(column: Column, delimiter: str) -> FieldValues:
    steps = read_numbers(column, delimiter, (1, MAX_STEPS), _BLANK)
    wrong = (steps < 1) | (steps > MAX_STEPS) | (steps % 1 > 0)
    if wrong.any():
        raise column.refusal_where(wrong, Message("cell_not_a_gap", most=MAX_STEPS))
    return FieldValues(np.nan_to_num(steps).astype(np.int64), given=~np.isnan(steps))


def _read_labels(column: Column, known: Iterable[str | None], notes: list[str]) -> FieldValues:
    """Spellings that differ only in letter case are one label: a known one, or else the first."""
    names = Names(dict.fromkeys(label for label in known if label))
    label_by_word: dict[str, str] = {}
    for label in names.known:
        label_by_word.setdefault(word_in(label), label)
    read_as = []

    def parse(cell: str) -> str | None:
        name = names.name_in(cell)
        if name in names.known:
            return name
        if word_in(name) in NOT_A_VALUE:
            return None
        label = label_by_word.setdefault(word_in(name), name)
        if label != name:
            read_as.append((name, label))
        return label

    labels = column.convert(parse, object)
    if read_as:
        notes.append(Message("letter_case_ignored", title=column.title, read_as=read_as))
    return FieldValues(labels, given=np.array([label is not None for label in labels]))


def _read_field(table: Table, name: str, labels: Mapping[str, Iterable[str | None]]) -> FieldValues:
    column = table.columns[name]
    match ARM_FIELDS[name].kind:
        case "label":
            return _read_labels(column, labels.get(name, ()), table.notes)
        case "share":
            return _read_shares(column, table.delimiter)
        case "steps":
            return _read_gaps(column, table.delimiter)


def _read_features(table: Table, kinds: Mapping[str, str | None], ids: list[str]) -> FieldValues:
    features: list[dict[str, object]] = [{} for _ in ids]
    for name, kind in kinds.items():
        values = read_feature(table.columns[_name_of_column(name)], table.delimiter, kind, ids)
        for own, value in zip(features, values, strict=True):
            if value is not None:
                own[name] = value
    return FieldValues(np.array(features, object), given=np.array([bool(own) for own in features]))


def _read_contacts(table: Table, titles: Iterable[str]) -> FieldValues:
    details: list[dict[str, str]] = [{} for _ in table.rows]
    for title in titles:
        column = table.columns[_name_of_contact(title)]
        too_long = column.where(lambda cell: len(cell) > MAX_CONTACT_LENGTH)
        if too_long.any():
            raise column.refusal_where(too_long, Message("cell_contact_too_long", most=MAX_CONTACT_LENGTH))
        for own, text in zip(details, column.convert(lambda cell: unguarded(trimmed(cell)), object), strict=True):
            if text:
                own[column.title[:MAX_NAME_LENGTH]] = text
    return FieldValues(np.array(details, object), given=np.array([bool(own) for own in details]))


def _check_no_misspelt_floors(table: Table) -> None:
    """A typo in the title would otherwise leave everyone without a floor."""
    if "min_share" in table.mappings.columns:
        return
    for title in table.ignored:
        if difflib.get_close_matches(plain_title(title), TITLES["min_share"], cutoff=_LIKENESS_OF_A_TYPO):
            raise which_column(Message("column_looks_like_floors", title=title), "min_share", [title], may_be_none=True)


def _with_leavers(fields: dict[str, FieldValues], table: Table, kind: FileKind) -> Table:
    """Only a no in the column of those who have left brings someone back. "Active" may just be out of date."""
    bars = read_bars(table, kind, today())
    says_no = np.zeros(len(table.rows), np.bool_)
    if column := table.columns.get("retired"):
        says_no = column.where(lambda cell: flag_in(cell) is False)
    if column or bars.barred.any():
        fields["retired"] = FieldValues(bars.barred, given=bars.barred | says_no)
    reasons = [
        None if reason is None or plain_title(reason) == "retired" else reason[:MAX_NAME_LENGTH]
        for reason in bars.reasons
    ]
    if any(reasons) and "retired_because" not in fields:
        fields["retired_because"] = FieldValues(np.array(reasons, object), given=np.array(list(map(bool, reasons))))
    return bars.table


def read_listing(
    upload: Upload,
    known: Mapping[str, int],
    labels: Mapping[str, Iterable[str | None]] = {},
    features: Mapping[str, str | None] = {},
    memory: Memory = NO_MEMORY,
    has_a_calendar: bool = False,
    contact: str | None = None,
) -> tuple[Listing, Table]:
    """An empty cell leaves its field out. A column `group` is read only where there are groups for it to name."""
    contact_titles = [title.strip() for title in (contact or "").split(",") if title.strip()]
    kind = roster_kind(known, any(labels.get("group", ())), has_a_calendar, features, contact_titles)
    table = read_fields(upload, kind, memory).without_repeats("id")
    if not kind.titles["group"] and "group" in map(plain_title, table.ignored):
        table.notes.append(Message("group_column_not_read"))
    ids = _read_ids(table.columns["id"], known)
    if "min_share" not in table.columns:
        _check_no_misspelt_floors(table)
        table.notes.append(NO_FLOORS)
    fields = {name: _read_field(table, name, labels) for name in ARM_FIELDS if name in table.columns}
    fields |= life_columns.read_lives(table, ids, known, upload.date_order)
    table = _with_leavers(fields, table, kind)
    first_row = {name: values.item(0) for name, (values, given) in fields.items() if given[0]}
    table = table.with_example(0, {"id": ids[0]} | first_row)
    if features:
        fields["features"] = _read_features(table, features, ids)
    if contact_titles:
        fields["contact"] = _read_contacts(table, contact_titles)
    return Listing(ids, fields), table


def read_roster(
    upload: Upload,
    known: Mapping[str, int],
    labels: Mapping[str, Iterable[str | None]] = {},
    features: Mapping[str, str | None] = {},
    has_a_calendar: bool = False,
    contact: str | None = None,
) -> tuple[list[ArmSpec], Table]:
    """Like `read_listing`, in the form of a request's `arms`."""
    listing, table = read_listing(upload, known, labels, features, has_a_calendar=has_a_calendar, contact=contact)
    return listing.specs, table
