"""Reading and checking the states of one step, whether they come with it or later."""

from collections.abc import Mapping

import numpy as np

from fairrmab.deployments.cache.editing import Edit
from fairrmab.deployments.checks import check_distinct
from fairrmab.deployments.state.deployment import Deployment
from fairrmab.engine.arrays import Codes, Ints
from fairrmab.engine.estimation.counts import NOT_ENROLLED, UNOBSERVED
from fairrmab.engine.record.row import Row
from fairrmab.errors import Conflict, Invalid, Said
from fairrmab.files.cells import states_by_cuts
from fairrmab.wording.words import quoted

Given = Mapping[str, str | int | None] | list[str | int | None]  # a list is in the order of the roster


def read_states(deployment: Deployment, given: Given, field: str) -> tuple[Ints, Codes]:
    """The arms that are listed, and their states."""
    (names, labels), settings = deployment.roster.named(given), deployment.settings
    arms = deployment.roster.locate(names, field)
    try:
        codes = bytes(map(settings.state_bytes.__getitem__, labels))
    except KeyError:
        name, label = next(pair for pair in zip(names, labels, strict=True) if pair[1] not in settings.state_bytes)
        raise Invalid(
            f"{field}: {quoted(label)} for arm {quoted(name)} is not a state. "
            f"The states are {', '.join(map(quoted, settings.states))}."
        ) from None
    return arms, np.frombuffer(codes, np.int8)


def cuts_at(edit: Edit, step: int) -> tuple[float, ...] | None:
    """Those that were in force then, so that a measurement means the same whenever it is sent."""
    then = edit.log.rules_at(step).state_cuts if step < edit.deployment.record.step else None
    return then or edit.deployment.settings.rules.state_cuts


def with_measurements(edit: Edit, step: int, states: Given, measurements: Mapping[str, float | None] | None) -> Given:
    if not measurements:
        return states
    deployment = edit.deployment
    if (cuts := cuts_at(edit, step)) is None:
        raise Invalid(
            "measurements: the deployment has no `state_cuts` to make them states. Set those, or send states."
        )
    deployment.roster.locate(measurements, "measurements")
    codes = states_by_cuts(np.array(list(measurements.values()), np.float64), cuts)
    merged, labels = dict(zip(*deployment.roster.named(states), strict=True)), [*deployment.settings.states, None]
    for name, code in zip(measurements, codes.tolist(), strict=True):
        if merged.get(name) is None:
            merged[name] = labels[code]
        elif code >= 0 and str(merged[name]) != labels[code]:
            raise Invalid(f"measurements: that of arm {quoted(name)} gives another state than `states` does. Send one.")
    return merged


def read_arms(deployment: Deployment, names: list[str] | None, field: str) -> Ints | None:
    if names is None:
        return None
    arms = np.sort(deployment.roster.locate(names, field))
    if (arms[1:] == arms[:-1]).any():
        check_distinct(names, field)
    return arms


def with_erased(deployment: Deployment, row: Row, activated: Ints | None) -> Ints | None:
    """Nobody can list an arm that has been erased, so an activation of it that was reported stands."""
    if activated is None or not deployment.roster.erased:
        return activated
    erased = np.array(deployment.roster.erased)
    reported = (row.actions[erased] > 0) & (row.confirmed | ~np.isnan(row.all_rewards[erased]))
    return np.union1d(activated, erased[reported])


def check_activated(deployment: Deployment, step: int, activated: Ints, states: Codes) -> None:
    for name in deployment.roster.names(activated[states[activated] == NOT_ENROLLED][:1]):
        raise Invalid(
            Said(
                f"activated: arm {quoted(name)} was not enrolled in step {step}. Leave it out.",
                "not_on_roster_then",
                name=name,
            )
        ).about("activated", name)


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
    ids, labels = deployment.roster.ids, deployment.settings.states
    if (outside := (late >= 0) & (known == NOT_ENROLLED)).any():
        name = ids[outside.argmax()]
        raise Invalid(
            Said(
                f"{field}: arm {quoted(name)} was not enrolled in step {step}. Leave it out.",
                "not_on_roster_then",
                name=name,
            )
        ).about(field, name)
    if (differs := (late >= 0) & (known >= 0) & (late != known)).any():
        arm = int(differs.argmax())
        raise Conflict(
            Said(
                f"{field}: arm {quoted(ids[arm])} already has the state {quoted(labels[known[arm]])} for step {step}, "
                f"not {quoted(labels[late[arm]])}. Leave it out, or replace it through feedback with `correct`.",
                "has_another_state",
                name=ids[arm],
                known=labels[known[arm]],
            )
        ).about(field, ids[arm])
