"""Reading and checking the states of one step, whether they come with it or later."""

from collections.abc import Mapping

import numpy as np

from fairrmab.deployments.state.deployment import Deployment
from fairrmab.engine.arrays import Codes, Ints
from fairrmab.engine.estimation.counts import NOT_ENROLLED, UNOBSERVED
from fairrmab.errors import Conflict, Invalid, quoted

Given = Mapping[str, str | int | None]


def read_states(deployment: Deployment, given: Given, field: str) -> tuple[Ints, Codes]:
    """The arms that are listed, and their states."""
    arms, settings = deployment.roster.locate(given, field), deployment.settings
    try:
        codes = bytes(map(settings.state_bytes.__getitem__, given.values()))
    except KeyError:
        name = next(name for name, label in given.items() if label not in settings.state_bytes)
        raise Invalid(
            f"{field}: {quoted(given[name])} for arm {quoted(name)} is not a state. "
            f"The states are {', '.join(map(quoted, settings.states))}."
        ) from None
    return arms, np.frombuffer(codes, np.int8)


def read_late_states(deployment: Deployment, given: Given | None, field: str) -> Codes | None:
    """A state for every arm, or None where none is given."""
    arms, codes = read_states(deployment, given or {}, field)
    if not (codes >= 0).any():
        return None
    states = np.full(deployment.memory.n_arms, UNOBSERVED, np.int8)
    states[arms] = codes
    return states


def check_late_states(deployment: Deployment, step: int, late: Codes, known: Codes, field: str) -> None:
    ids, labels = deployment.roster.ids, deployment.settings.states
    if (outside := (late >= 0) & (known == NOT_ENROLLED)).any():
        raise Invalid(f"{field}: arm {quoted(ids[outside.argmax()])} was not enrolled in step {step}. Leave it out.")
    if (differs := (late >= 0) & (known >= 0) & (late != known)).any():
        arm = int(differs.argmax())
        raise Conflict(
            f"{field}: arm {quoted(ids[arm])} already has the state {quoted(labels[known[arm]])} for step {step}, "
            f"not {quoted(labels[late[arm]])}. A state cannot be changed; leave it out."
        )
