"""Checks of a caller's input that several commands share, and the simulator too.

They cover repeated names, floors that the budget cannot pay for, rewards that the rules forbid, and given models.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fairrmab.engine.arrays import Codes, Floats, Ints
from fairrmab.engine.floors.ledger import least_budget
from fairrmab.engine.rules import Rules
from fairrmab.errors import Invalid
from fairrmab.wording.message import Message

ROW_SUM_TOLERANCE = 0.0011  # admits rows that were rounded to three places
_ROW_SUM_NOISE = 1e-14  # A row that sums to 1 within this is left as it was given.
_FLOOR_SUM_NOISE = 1e-13  # relative to the budget


def check_distinct(names: Sequence[str], field: str) -> None:
    seen: set[str] = set()
    for name in names:
        if name in seen:
            raise Invalid(Message("name_repeated_in_field", field=field, name=name))
        seen.add(name)


def check_floors_fit(min_share: Floats, budget: float) -> None:
    least = least_budget(min_share)
    if least <= budget:
        return
    # The least budget is whole, so one that is not may lie below it and still be enough.
    if budget != int(budget) and min_share.sum() <= budget * (1 + _FLOOR_SUM_NOISE):
        return
    raise Invalid(Message("given_floors_over_budget", total=math.fsum(min_share), budget=budget, least=least))


class RewardFault(NamedTuple):
    places: Ints  # of all the rewards that are forbidden
    reason: Message  # for the first of them, as the end of a sentence


def reward_fault(rules: Rules, rewards: Floats, actions: Codes) -> RewardFault | None:
    """None where the rules allow every reward. NaN is no reward."""
    low, high = rules.reward_range
    may_earn = (actions > 0) | rules.passive_rewards
    out_of_range = (rewards < low) | (rewards > high)
    places = np.flatnonzero(np.where(may_earn, out_of_range, np.abs(rewards) > 0))
    if not len(places):
        return None
    if may_earn[places[0]]:
        return RewardFault(places, Message("reward_outside_range", low=low, high=high))
    return RewardFault(places, Message("reward_without_activation"))


def _transitions_array(ids: Sequence[str], tables: Sequence[Any], n_states: int) -> Floats:
    for name, table in zip(ids, tables, strict=True):
        if len(table) != n_states or any(len(row) != n_states for pair in table for row in pair):
            raise Invalid(Message("transitions_misshapen", name=name, n_states=n_states))
    array = np.array(tables, np.float64).reshape(len(ids), n_states, 2, n_states)
    sums = array.sum(axis=3, keepdims=True)
    errors = np.abs(sums - 1)
    wrong = np.argwhere(errors > ROW_SUM_TOLERANCE)
    if len(wrong):
        arm, state, action, _ = wrong[0]
        total = sums[arm, state, action, 0].round(12)
        raise Invalid(Message("transitions_do_not_sum_to_one", name=ids[arm], state=state, action=action, total=total))
    return np.asarray(np.where(errors > _ROW_SUM_NOISE, array / sums, array))


def model_array(ids: Sequence[str], tables: Sequence[Any], field: str, n_states: int) -> Floats:
    """The arms' `transitions`, `rewards` or `radius` as one array. Each row of transitions sums to exactly 1."""
    if field == "transitions":
        return _transitions_array(ids, tables, n_states)
    for name, table in zip(ids, tables, strict=True):
        if len(table) != n_states:
            raise Invalid(Message("model_table_misshapen", field=field, name=name, n_states=n_states))
    return np.array(tables, np.float64).reshape(len(ids), n_states, 2)
