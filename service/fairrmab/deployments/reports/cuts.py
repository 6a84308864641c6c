"""What a step with fewer places than usual would cost."""

import numpy as np

from fairrmab.contract.answers import Notice
from fairrmab.deployments.log.events import Decided
from fairrmab.deployments.state.roster import Roster
from fairrmab.engine.floors.allocation import GIVEN_UP
from fairrmab.engine.floors.limits import next_deadlines
from fairrmab.engine.floors.verdict import verdict_on
from fairrmab.engine.record.record import Record
from fairrmab.errors import Said
from fairrmab.wording.words import counted, quoted, some_of


def _late_afterwards(record: Record) -> int:
    """How many who are not late yet would be, if the usual budget then went to the earliest deadlines."""
    setup = record.setup
    deadlines = np.sort(next_deadlines(record.ledger, setup.layout.limits.max_gap)[0][setup.enrolled])
    served_in = np.arange(len(deadlines)) // setup.budget + 1
    return int(np.count_nonzero((deadlines >= 1) & (served_in > deadlines)))


def _cuts_in_words(decided: Decided, roster: Roster) -> list[str]:
    cuts = [f"the group {quoted(roster.labels['group'][label])} to {most:,}" for label, most in decided.group_budgets]
    if decided.budget < decided.usual_budget:
        cuts.insert(0, f"the budget from {decided.usual_budget:,} to {decided.budget:,}")
    return cuts


def cut_warnings(record: Record, decided: Decided, roster: Roster) -> list[Notice]:
    """`record` is as the step leaves it."""
    if not (cuts := _cuts_in_words(decided, roster)):
        return []
    setup, row = record.setup, record.latest
    left_off = setup.available(row.unavailable) & ~decided.activate & (row.allocation.reasons != GIVEN_UP)
    late = roster.names(np.flatnonzero(left_off & verdict_on(record.ledger, setup.enrolled).broken))
    later = _late_afterwards(record)
    text = f"This step cuts {', and '.join(cuts)}."
    if late:
        text += f" It leaves off {counted(len(late), 'arm')} that will then be late: {some_of(late)}."
    else:
        text += " Nobody whom it leaves off is late after it."
    if later:
        text += f" The next steps cannot make up for it, so about {counted(later, 'other')} will be late in them."
    facts = {"budget": decided.budget, "usual": decided.usual_budget, "late": late, "later": later}
    return [Notice(code="budget_cut", detail=Said(text, "budget_cut", **facts))]
