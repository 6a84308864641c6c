"""Reading and checking what a caller asks of one step's list."""

from collections.abc import Iterable, Mapping
from contextlib import suppress

import numpy as np
from pydantic_core import from_json

from fairrmab.deployments.checks import check_distinct
from fairrmab.deployments.state.deployment import Deployment
from fairrmab.engine.record.row import Observation
from fairrmab.errors import Invalid, Said
from fairrmab.limits import MAX_ARMS
from fairrmab.wording.words import counted, quoted, some_of


def _pairs_in(option: str) -> list[tuple[str, str]]:
    with suppress(ValueError):
        if isinstance(given := from_json(option), dict):
            return [(name, str(most)) for name, most in given.items()]
    return [option.rpartition("=")[::2]]


def group_budgets_in(options: Iterable[str]) -> dict[str, int]:
    """From a query, where each is GROUP=NUMBER or, as in `/decide`, a JSON object."""
    pairs = [pair for option in options for pair in _pairs_in(option)]
    for name, most in pairs:
        if not (name and most.isascii() and most.isdecimal() and len(most) < 10 and int(most) <= MAX_ARMS):
            shown = quoted(f"{name}={most}" if name else most)
            raise Invalid(f"group_budgets: {shown} is not a group and a whole number. Write it like north=0.")
    check_distinct([name for name, _ in pairs], "group_budgets")
    return {name: int(most) for name, most in pairs}


def read_group_budgets(deployment: Deployment, step: int, given: Mapping[str, int] | None) -> dict[int, int]:
    """By the number of each group's label. A step that is sent again may name a group that has since been removed."""
    if not given:
        return {}
    known = {group.id: group.number for group in deployment.settings.rules.groups}
    if step < deployment.record.step:
        known = {name: number for number, name in enumerate(deployment.roster.labels["group"]) if name}
    for name in given:
        if name not in known:
            hint = f"The groups are {some_of(list(known))}." if known else "The deployment has no `groups`."
            raise Invalid(Said(f"group_budgets: there is no group {quoted(name)}. {hint}", "changed_since"))
    return {known[name]: most for name, most in given.items()}


def check_included(deployment: Deployment, observation: Observation) -> None:
    if (arms := observation.options.include) is None:
        return
    setup = deployment.setup
    faults = (
        (~setup.enrolled[arms], "has retired. Leave it out, or add it again."),
        (
            ~setup.available(observation.unavailable)[arms],
            "is unavailable in this step. Leave it out of one of the two.",
        ),
    )
    for wrong, fault in faults:
        for name in deployment.roster.names(arms[np.flatnonzero(wrong)[:1]]):
            raise Invalid(
                Said(
                    f"include: arm {quoted(name)} {fault}",
                    "cannot_be_added",
                    name=name,
                    has_left=not setup.enrolled[deployment.roster.positions[name]],
                )
            ).about("include", name)
    if len(arms) > (budget := setup.budget if observation.budget is None else observation.budget):
        raise Invalid(
            Said(
                f"include: it asks for {counted(len(arms), 'arm')}, {some_of(deployment.roster.names(arms), 5)}, "
                f"and the budget is {budget}. Include fewer, or give this step a budget of at least {len(arms)}.",
                "too_many_added",
                added=len(arms),
                budget=budget,
            )
        )
