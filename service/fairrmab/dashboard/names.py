"""Puts names and phone numbers from a file on a list. They travel with the page, and are never stored."""

import json
from collections.abc import Sequence

import numpy as np
from pydantic import TypeAdapter, ValidationError

from fairrmab.dashboard.choosing import Choices
from fairrmab.dashboard.visit import Visit
from fairrmab.deployments.reports.call_lists import Contacts
from fairrmab.engine.arrays import Ints
from fairrmab.errors import Invalid, Question
from fairrmab.files.columns import Column, trimmed
from fairrmab.files.names import Names
from fairrmab.files.writing import unguarded
from fairrmab.limits import MAX_NAME_LENGTH
from fairrmab.wording.message import Message

_NOT_ON_THE_ROSTER = -1
_AS_JSON = TypeAdapter(Contacts)
_SHOW_ALL, _SHOW_NONE = "twice=all", "twice=none"


def lent_in(hidden_field: str) -> Contacts:
    try:
        return _AS_JSON.validate_json(hidden_field) if hidden_field else Contacts()
    except ValidationError:
        raise Invalid(Message("form_garbled")) from None


def as_hidden_field(lent: Contacts) -> str:
    return json.dumps(lent) if lent.titles else ""


def arms_by_row(visit: Visit, ids: Column) -> Ints:
    """An id may have lost its leading zeros in a spreadsheet, so one that looks like a single known id is that one."""
    positions = visit.standing.roster.positions
    names = Names(positions)

    def arm_of(cell: str) -> int:
        name = names.name_in(cell[:MAX_NAME_LENGTH])
        if name in positions:
            return positions[name]
        twins = names.lookalikes(name)
        return positions[twins[0]] if len(twins) == 1 else _NOT_ON_THE_ROSTER

    return np.array([arm_of(cell) for cell in ids.values], np.int64)[ids.codes]


def contacts_from(visit: Visit, choices: Choices, keep: Sequence[str], arms: Ints) -> tuple[Contacts, list[str]]:
    """The file's columns `keep` for these arms, and the ids of those for whom it has no row."""
    roster = visit.standing.roster
    arm_of_row = arms_by_row(visit, choices.ids)
    found: dict[int, dict[str, list[str]]] = {}  # each cell's different texts
    for row in np.flatnonzero(np.isin(arm_of_row, arms)).tolist():
        texts = found.setdefault(int(arm_of_row[row]), {title: [] for title in keep})
        for title in keep:
            column = choices.by_title[title]
            text = unguarded(trimmed(column.values[column.codes[row]]))
            if text and text not in texts[title]:
                texts[title].append(text)
    in_doubt = [arm for arm, texts in found.items() if any(len(own) > 1 for own in texts.values())]
    answers = [answer for answer in visit.form.all("answered") if answer in (_SHOW_ALL, _SHOW_NONE)]
    if in_doubt and not answers:
        meanings = {_SHOW_ALL: "Show what all of those rows say", _SHOW_NONE: "Show nothing for them"}
        raise Question(Message("named_twice", names=roster.names(np.array(in_doubt))), meanings)
    hidden = set(in_doubt) if _SHOW_NONE in answers[-1:] else set()
    by_arm = {
        arm: {title: "" if arm in hidden else " or ".join(own) for title, own in texts.items()}
        for arm, texts in found.items()
    }
    unnamed = [roster.ids[arm] for arm in arms.tolist() if keep and arm not in found and arm not in roster.erased]
    return Contacts(keep, by_arm), unnamed
