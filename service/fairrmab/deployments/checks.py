"""Checks that several use cases share."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from fairrmab.engine.arrays import Codes, Floats, Ints
from fairrmab.engine.floors.ledger import least_budget
from fairrmab.engine.rules import Rules
from fairrmab.errors import Invalid, Said
from fairrmab.wording.words import exact, quoted

ROW_SUM_TOLERANCE = 0.0011  # admits rows that were rounded to three places


def check_distinct(names: Sequence[str], field: str) -> None:
    if len(set(names)) < len(names):
        seen: set[str] = set()
        for name in names:
            if name in seen:
                raise Invalid(Said(f"{field}: {quoted(name)} appears twice. List each once.", "named_twice", name=name))
            seen.add(name)


def check_floors_fit(min_share: Floats, budget: float, remedy: Callable[[], str] | None = None) -> None:
    """`remedy` gives what to raise and any other way out, where other rules have a say in those."""
    least = least_budget(min_share)
    if least > budget and (budget == int(budget) or min_share.sum() > budget * (1 + 1e-13)):
        total = math.fsum(min_share)
        shown = round(total, 9) if round(total, 9) > budget else max(total, math.nextafter(budget, math.inf))
        raise Invalid(
            f"The floors (min_share) sum to {exact(shown)}, which is more than the budget of {exact(budget)}. "
            f"Lower them, or raise {remedy() if remedy else f'the budget to at least {least}'}."
        )


def reward_fault(rules: Rules, rewards: Floats, actions: Codes) -> tuple[Ints, str] | None:
    """The rewards that the rules forbid, and the rest of a sentence that says why the first is. NaN is no reward."""
    low, high = rules.reward_range
    wrong = (rewards < low) | (rewards > high)
    if not rules.passive_rewards and np.count_nonzero(actions) < len(actions):
        wrong = np.where(actions, wrong, np.abs(rewards) > 0)
    if not np.count_nonzero(wrong):
        return None
    if actions[(places := wrong.nonzero()[0])[0]] or rules.passive_rewards:
        return places, Said(
            f"is outside the reward_range [{exact(low)}, {exact(high)}].", "result_out_of_range", low=low, high=high
        )
    return places, (
        Said(
            "is for an arm that was not activated in that step, and passive_rewards is false. "
            "Leave it out, report the arm as activated, or use a deployment with passive_rewards.",
            "result_not_reached",
        )
    )


def model_array(ids: Sequence[str], tables: Sequence[Any], field: str, n_states: int) -> Floats:
    """The arms' `transitions`, `rewards` or `radius` as one array. Each row of transitions sums to exactly 1."""
    is_transitions = field == "transitions"
    for name, table in zip(ids, tables, strict=True):
        if len(table) != n_states or (is_transitions and any(len(row) != n_states for pair in table for row in pair)):
            shape = f"[{n_states} states][2 actions]" + (f"[{n_states} next states]" if is_transitions else "")
            raise Invalid(f"{field} of arm {quoted(name)}: the shape must be {shape}.")
    array = np.array(tables, np.float64).reshape(len(ids), n_states, 2, *([n_states] if is_transitions else []))
    if not is_transitions:
        return array
    sums = array.sum(axis=3, keepdims=True)
    if len(wrong := np.argwhere(np.abs(sums - 1) > ROW_SUM_TOLERANCE)):
        arm, state, action, _ = wrong[0]
        raise Invalid(
            f"transitions of arm {quoted(ids[arm])}: the row for state {state} and action {action} "
            f"sums to {exact(sums[arm, state, action, 0].round(12))}. It must sum to 1."
        )
    return np.asarray(np.where(np.abs(sums - 1) > 1e-14, array / sums, array))
