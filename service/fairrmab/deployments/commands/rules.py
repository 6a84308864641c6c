"""Reads the contact rules of a request, and refuses those that cannot be kept.

The engine says what does not fit, and `remedies.py` what would. A refusal carries both.
"""

import math
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from fairrmab.contract.requests import OptionalRules
from fairrmab.deployments.checks import check_distinct
from fairrmab.deployments.commands.callers import asked_callers
from fairrmab.deployments.commands.remedies import NameOf, demands_of, left_uncovered, remedies_for, shortage_of
from fairrmab.deployments.state.settings import CONTACT_RULES, PUBLISHED, optional_rules_in_use
from fairrmab.engine.arm_columns import Columns, is_set
from fairrmab.engine.floors.admission import Misfit, misfits
from fairrmab.engine.floors.ledger import least_budget
from fairrmab.engine.floors.limits import ROUNDING_ERROR
from fairrmab.engine.floors.team.crews import Caller
from fairrmab.engine.holdout.comparison import LEAST_ARMS
from fairrmab.engine.rules import Rules
from fairrmab.engine.setup import Setup
from fairrmab.errors import DoesNotFit, Invalid, Refusal
from fairrmab.limits import MAX_HOLDOUT
from fairrmab.wording.message import Message


def asked_rules(
    request: OptionalRules, names: Iterable[str], known_groups: Sequence[str | None], callers: Sequence[Caller] = ()
) -> dict[str, Any]:
    """Those fields of the request, in the form of `plain_rules`."""
    values = {name: getattr(request, name) for name in names}
    if "groups" in values:
        values["groups"] = _asked_groups(request, known_groups)
    if "callers" in values:
        values["callers"] = asked_callers(request.callers or [], callers)
    return values


def _asked_groups(request: OptionalRules, known_groups: Sequence[str | None]) -> list[list[Any]]:
    """As they are stored. A known group keeps the number of its label, and a new one gets the next."""
    groups = request.groups or []
    check_distinct([group.id for group in groups], "groups")
    numbers = {name: number for number, name in enumerate(known_groups)}
    for group in groups:
        numbers.setdefault(group.id, len(numbers))
    return [[group.id, numbers[group.id], group.min_per_step or 0, group.max_per_step] for group in groups]


def check_cuts(rules: Rules) -> None:
    cuts = rules.state_cuts
    if cuts is None:
        return
    needed = rules.n_states - 1
    if len(cuts) != needed or any(low >= high for low, high in pairwise(cuts)):
        raise Invalid(Message("state_cuts_do_not_fit", needed=needed))


def check_holdout(share: float, n_arms: int, budget: int) -> None:
    """The rota's side needs enough arms, and a place. An empty roster is let through, to be filled later."""
    if not share:
        return
    least_share = max(1 / budget, LEAST_ARMS / n_arms) if n_arms else 1 / budget
    facts = {"share": share, "least_share": least_share if least_share <= MAX_HOLDOUT else None}
    if n_arms and share * n_arms < LEAST_ARMS * (1 - ROUNDING_ERROR):
        raise Invalid(Message("holdout_too_few_arms", size=n_arms, least_arms=LEAST_ARMS, **facts))
    if share * budget < 1 - ROUNDING_ERROR:
        raise Invalid(Message("holdout_too_few_places", size=budget, **facts))


def check_policy_keeps(policy: str, rules: Rules, columns: Columns) -> None:
    """The published policies keep floors, and no other rule."""
    if policy not in PUBLISHED:
        return
    harmless = {"state_cuts", "min_share"}
    if not rules.retries:
        harmless.add("retries")
    if not any(group.is_bounded for group in rules.groups):
        harmless.add("groups")
    unkept = [name for name in optional_rules_in_use(rules) if name not in harmless]
    unkept += [name for name in CONTACT_RULES if name in columns and is_set(name, columns[name]).any()]
    if unkept:
        raise Invalid(Message("policy_cannot_keep_rule", rule=unkept[0], policy=policy))


def check_rules_fit(setup: Setup, name_of: NameOf, before: Setup | None = None) -> None:
    """Retirements can leave a group unable to keep its minimum. That stands in the way of no other change."""
    _check_sum_of_floors(setup, name_of)
    for misfit in misfits(setup.layout, setup.budget):
        if before is None or not _group_was_already_short(misfit, before):
            raise _refusal_for(misfit, setup, name_of)


def _check_sum_of_floors(setup: Setup, name_of: NameOf) -> None:
    floors = np.concatenate([pool.limits.min_share for pool in setup.layout.pools])
    if least_budget(floors) > setup.budget:
        raise DoesNotFit(
            Message(
                "roster_floors_exceed_budget",
                total=math.fsum(floors),
                budget=setup.budget,
                remedies=remedies_for(setup, name_of),
                shortage=shortage_of(setup, name_of),
            )
        )


def _group_was_already_short(misfit: Misfit, before: Setup) -> bool:
    if misfit.group is None or misfit.rule != "min_per_step":
        return False
    return any(old.group == misfit.group and old.rule == misfit.rule for old in misfits(before.layout, before.budget))


def _refusal_for(misfit: Misfit, setup: Setup, name_of: NameOf) -> Refusal:
    facts = dict(misfit.facts)
    if misfit.arm is not None:
        name = name_of(misfit.arm)
        return DoesNotFit(Message(misfit.code, name=name, **facts)).about(misfit.rule, name)
    if misfit.rule == "callers":
        facts |= left_uncovered(setup, name_of)
    elif misfit.group is not None:
        facts["group"] = misfit.group.id
        if misfit.rule == "max_per_step":
            facts["remedies"] = remedies_for(setup, name_of)
    else:
        facts["demands"] = demands_of(setup, name_of)
        facts["remedies"] = remedies_for(setup, name_of)
        facts["shortage"] = shortage_of(setup, name_of)
    return DoesNotFit(Message(misfit.code, **facts))
