"""Reading contact rules from a request, and checking that they can be kept."""

import math
from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from fairrmab.contract.requests import OptionalRules
from fairrmab.deployments.checks import check_distinct, check_floors_fit
from fairrmab.deployments.commands.remedies import demands_in_words, remedies_in_words
from fairrmab.deployments.state.settings import CONTACT_RULES, PUBLISHED, optional_rules_in_use
from fairrmab.engine.arm_columns import Columns, is_set
from fairrmab.engine.floors.admission import misfits
from fairrmab.engine.floors.limits import Group
from fairrmab.engine.holdout.comparison import LEAST_ARMS
from fairrmab.engine.rules import Rules
from fairrmab.engine.setup import Setup
from fairrmab.errors import Invalid, Said
from fairrmab.limits import MOST_HOLDOUT
from fairrmab.wording.words import counted, exact, quoted


def asked_rules(request: OptionalRules, names: Iterable[str], known_groups: Sequence[str | None]) -> dict[str, Any]:
    """Those fields of the request, in the form of `plain_rules`."""
    values = {name: getattr(request, name) for name in names}
    if "groups" in values:
        groups, numbers = request.groups or [], {name: number for number, name in enumerate(known_groups)}
        check_distinct([group.id for group in groups], "groups")
        values["groups"] = [
            [group.id, numbers.setdefault(group.id, len(numbers)), group.min_per_step or 0, group.max_per_step]
            for group in groups
        ]
    return values


def check_cuts(rules: Rules) -> None:
    cuts = rules.state_cuts
    if cuts is not None and (len(cuts) != rules.n_states - 1 or any(low >= high for low, high in pairwise(cuts))):
        raise Invalid(
            Said(
                f"state_cuts: give {counted(rules.n_states - 1, 'rising number')}, one fewer than the states.",
                "wrong_cuts",
                needed=rules.n_states - 1,
            )
        )


def check_holdout(share: float, n_arms: int, budget: int) -> None:
    """An empty roster is let through, to be filled later."""
    least = {
        f"{LEAST_ARMS} arms to be compared": (LEAST_ARMS, n_arms, "a roster"),
        "a place in each step to be served": (1, budget, "a budget"),
    }
    needed = max(count / size for count, size, _ in least.values() if size)
    for purpose, (count, size, what) in least.items():
        if share and size and share * size < count * (1 - 1e-12):
            other = f"a holdout of at least {exact(math.ceil(needed * 1000 - 1e-9) / 1000)}, or " * (
                needed <= MOST_HOLDOUT
            )
            raise Invalid(
                Said(
                    f"holdout: the rota needs {purpose}, and {exact(share)} of {size:,} is less. "
                    f"It would take {other}{what} of at least {math.ceil(count / share - 1e-9):,}.",
                    "comparison_too_small",
                    share=share,
                    least_share=needed,
                    of_calls=what == "a budget",
                    size=size,
                    least_size=math.ceil(count / share - 1e-9),
                )
            )


def check_policy_keeps(policy: str, rules: Rules, columns: Columns) -> None:
    if policy not in PUBLISHED:
        return
    in_use = [name for name in optional_rules_in_use(rules) if name not in ("state_cuts", "min_share")]
    if not rules.retries:
        in_use.remove("retries")
    if rules.groups and not any(group.is_bounded for group in rules.groups):
        in_use.remove("groups")
    in_use += [name for name in CONTACT_RULES if name in columns and is_set(name, columns[name]).any()]
    for name in in_use:
        raise Invalid(
            Said(f"{name}: the policy {policy} cannot keep this rule. Leave it out, or use fair-plus.", "method_cannot")
        )


def check_rules_fit(setup: Setup, name_of: Callable[[int], str], before: Setup | None = None) -> None:
    """Retirements can leave a group unable to keep its minimum. That stands in the way of no other change."""
    layout, budget = setup.layout, setup.budget
    try:
        check_floors_fit(
            np.concatenate([pool.limits.min_share for pool in layout.pools]),
            budget,
            lambda: remedies_in_words(setup, name_of),
        )
    except Invalid as error:
        raise Invalid(Said(error.message, "too_few_calls", setup=setup, name_of=name_of)) from None
    for misfit in misfits(layout, budget):
        if misfit.group and misfit.rule == "min_per_step" and before and misfit.group in _already_short(before):
            continue
        subject = f"the group {quoted(misfit.group.id)} " if misfit.group else ""
        if misfit.arm is not None:
            subject = f"arm {quoted(name_of(misfit.arm))} "
        text = f"{misfit.rule}: {subject}{misfit.problem}"
        if misfit.lacks_places:
            text += "" if misfit.group else demands_in_words(setup, name_of)
            text += f" Raise {remedies_in_words(setup, name_of)}."
        facts = misfit.problem.facts | {"setup": setup, "name_of": name_of, "group": misfit.group and misfit.group.id}
        refusal = Invalid(Said(text, misfit.problem.code, **facts))
        raise refusal if misfit.arm is None else refusal.about(misfit.rule, name_of(misfit.arm))


def _already_short(setup: Setup) -> list[Group | None]:
    return [misfit.group for misfit in misfits(setup.layout, setup.budget) if misfit.rule == "min_per_step"]
