"""Reads and checks what a caller says of one step's states.

The same checks apply whether that comes with the request for a step or later, as feedback.
"""

from collections.abc import Mapping

import numpy as np

from fairrmab.deployments.cache.editing import Edit
from fairrmab.deployments.checks import check_distinct
from fairrmab.deployments.state.deployment import Deployment
from fairrmab.engine.arrays import Codes, Ints
from fairrmab.engine.estimation.counts import UNOBSERVED
from fairrmab.errors import Conflict, Invalid
from fairrmab.files.cells import states_by_cuts
from fairrmab.wording.message import Message

Given = Mapping[str, str | int | None] | list[str | int | None]  # a list is in the order of the roster


def read_states(deployment: Deployment, given: Given, field: str) -> tuple[Ints, Codes]:
    """The arms that are listed, and their states."""
    settings = deployment.settings
    spellings = settings.state_spellings
    names, labels = deployment.roster.ids_and_values(given)
    arms = deployment.roster.locate(names, field)
    try:
        codes = [spellings[label] for label in labels]
    except KeyError:
        name, label = next((name, label) for name, label in zip(names, labels, strict=True) if label not in spellings)
        message = Message("reported_state_unknown", field=field, label=label, name=name, states=settings.states)
        raise Invalid(message) from None
    states = np.array(codes, np.int8)
    if len(deployment.timeline.duplicates):  # Under two ids, a state goes before a null.
        order = np.argsort(states, kind="stable")
        return arms[order], states[order]
    return arms, states


def cuts_at(edit: Edit, step: int) -> tuple[float, ...] | None:
    """The `state_cuts` of that step, so that a measurement means the same whenever it is sent. Else today's."""
    if step < edit.deployment.record.step:
        cuts_then = edit.log.rules_at(step).state_cuts
        if cuts_then:
            return cuts_then
    return edit.deployment.settings.rules.state_cuts


def with_measurements(edit: Edit, step: int, states: Given, measurements: Mapping[str, float | None] | None) -> Given:
    """The states, together with those that the measurements give. An arm that has both must have them agree."""
    if not measurements:
        return states
    deployment = edit.deployment
    cuts = cuts_at(edit, step)
    if cuts is None:
        raise Invalid(Message("measurements_without_cuts"))
    deployment.roster.locate(measurements, "measurements")  # It refuses an unknown id.
    codes = states_by_cuts(np.array(list(measurements.values()), np.float64), cuts)
    names, labels = deployment.roster.ids_and_values(states)
    merged = dict(zip(names, labels, strict=True))
    for name, code in zip(measurements, codes.tolist(), strict=True):
        measured = deployment.settings.state_label(code)
        if merged.get(name) is None:
            merged[name] = measured
        elif measured is not None and str(merged[name]) != measured:
            raise Invalid(Message("measurement_contradicts_state", name=name))
    return merged


def read_arms(deployment: Deployment, names: list[str] | None, field: str) -> Ints | None:
    """The arms with these ids, in the order of the roster."""
    if names is None:
        return None
    arms = deployment.roster.locate(names, field)
    check_distinct(names, field)
    return np.unique(arms)


def read_late_states(deployment: Deployment, given: Given | None, field: str) -> Codes | None:
    """A state for every arm, or None where none is given."""
    if not given:
        return None
    arms, codes = read_states(deployment, given, field)
    if not (codes >= 0).any():
        return None
    states = np.full(deployment.setup.n_arms, UNOBSERVED, np.int8)
    states[arms] = codes
    return states


def check_late_states(deployment: Deployment, step: int, late: Codes, known: Codes, field: str) -> None:
    """A late state may only fill in one that is not known. That of an arm that was not enrolled is passed over."""
    ids = deployment.roster.ids
    differs = (late >= 0) & (known >= 0) & (late != known)
    if differs.any():
        arm = int(differs.argmax())
        labels = deployment.settings.states
        message = Message(
            "state_contradicts_record",
            field=field,
            name=ids[arm],
            step=step,
            known=labels[known[arm]],
            given=labels[late[arm]],
        )
        raise Conflict(message).about(field, ids[arm])
