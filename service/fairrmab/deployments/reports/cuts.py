"""Warns of what a step with fewer places than usual costs: who is late after it, and how many will be later on."""

import numpy as np

from fairrmab.contract.answers import Notice
from fairrmab.deployments.log.events import Decided
from fairrmab.deployments.state.roster import Roster
from fairrmab.engine.floors.allocation import GIVEN_UP
from fairrmab.engine.floors.limits import next_deadlines
from fairrmab.engine.floors.verdict import verdict_on
from fairrmab.engine.record.record import Record
from fairrmab.wording.message import Message


def _late_afterwards(record: Record) -> int:
    """How many who are not late yet would be, if the usual budget then went to the earliest deadlines."""
    setup = record.setup
    deadlines = next_deadlines(record.ledger, setup.layout.limits.max_gap)[0]
    deadlines = np.sort(deadlines[setup.enrolled])
    steps_until_served = np.arange(len(deadlines)) // max(1, setup.places) + 1
    return int(np.count_nonzero((deadlines >= 1) & (steps_until_served > deadlines)))


def cut_warnings(record: Record, decided: Decided, roster: Roster) -> list[Notice]:
    """`record` is as the step leaves it."""
    group_budgets = sorted(decided.options.group_budgets.items())
    asked = decided.options.capacities
    capacities = [
        (one.id, asked[one.id]) for one in record.setup.rules.callers if asked.get(one.id, one.capacity) < one.capacity
    ]
    if decided.budget >= decided.usual_budget and not group_budgets and not capacities:
        return []
    setup = record.setup
    row = record.latest
    left_off = setup.available(row.unavailable) & ~decided.activate & (row.allocation.reasons != GIVEN_UP)
    late = np.flatnonzero(left_off & verdict_on(record.ledger, setup.enrolled).broken)
    detail = Message(
        "budget_cut",
        budget=decided.budget,
        usual=decided.usual_budget,
        group_budgets=[(roster.labels["group"][label], most) for label, most in group_budgets],
        capacities=capacities,
        late=roster.names(late),
        late_afterwards=_late_afterwards(record),
    )
    return [Notice(code="budget_cut", detail=detail)]
