"""How people stand with their promises, and when each was last reached, in words."""

from typing import NamedTuple

import numpy as np

from fairrmab.deployments.log.ticks import REACHED
from fairrmab.deployments.reports.weeks import Weeks
from fairrmab.deployments.standing.standing import Standing
from fairrmab.deployments.standing.summary import LetDown, compliance_summary, let_down_now
from fairrmab.engine.arrays import Mask
from fairrmab.engine.floors import ledger
from fairrmab.engine.floors.limits import NEVER
from fairrmab.store.journal import Summary
from fairrmab.wording.words import Words

NOT_ANSWERING = 2  # failed calls in a row


class Verdict(NamedTuple):
    tone: str
    sentence: str


def warnings_for(summary: Summary) -> list[str]:
    """Their codes. Ticks come after their list, so at first nothing can be said to be missing."""
    codes = [warning["code"] for warning in compliance_summary("", summary)["warnings"]]
    return [code for code in codes if summary.steps > 2 or code not in ("states_missing", "rewards_missing")]


def _faults_in_words(words: Words, let_down: LetDown) -> str:
    waiting, behind, listed = let_down
    if not waiting:
        text = words("{n:person} {n:has/have} had fewer {calls} than promised.", n=behind)
    elif behind:
        both = "{n:person} {n:has/have} waited longer than promised, and {m:,} more {m:has/have} had too few {calls}."
        text = words(both, n=waiting, m=behind)
    else:
        text = words("{n:person} {n:has/have} waited longer than promised.", n=waiting)
    if listed:
        text += words(" Besides, {n:,} on the latest list {n:is/are} overdue until reached.", n=listed)
    return text


def verdict_of(words: Words, summary: Summary, standing: Standing | None = None) -> Verdict:
    """The engine's verdict on those on the roster now. Without the standing it cannot tell who is not answering."""
    let_down, figures = let_down_now(summary), compliance_summary("", summary)
    if not summary.steps:
        return Verdict("plain", "No list has been made yet.")
    if figures["verdict"] == "broken":
        return Verdict("violated", _faults_in_words(words, let_down))
    if listed := let_down.overdue_on_list:
        return Verdict("warned", words("{n:person} on the latest list {n:is/are} overdue until reached.", n=listed))
    is_promised = not standing or (standing.deadlines < NEVER).any() or standing.setup.layout.promises_a_gap
    kept = "Every promise is being kept" if is_promised else "Nobody has been promised anything"
    if warnings_for(summary) or (standing and is_not_answering(standing).any()):
        return Verdict("warned", f"{kept}, but something needs attention.")
    if is_promised and figures["assumed"] > summary.budget:  # More than the latest list accounts for.
        return Verdict(
            "plain",
            words("{kept}, if the {n:call} that are not yet confirmed were made.", kept=kept, n=figures["assumed"]),
        )
    return Verdict("met" if is_promised else "plain", f"{kept}.")


def is_overdue(standing: Standing) -> Mask:
    """Being on the latest list is not yet the end of it."""
    return standing.verdict.broken | standing.verdict.overdue_on_list


def is_not_answering(standing: Standing) -> Mask:
    return np.asarray(standing.enrolled & (standing.unreachable | (standing.ledger[:, ledger.STREAK] >= NOT_ANSWERING)))


def trouble(standing: Standing, arm: int) -> str:
    """Empty where there is none."""
    if not standing.enrolled[arm]:
        return "Has left."
    own, parts = standing.ledger[arm], []
    facts = {
        "waited": standing.waited[arm],
        "failed": own[ledger.STREAK],
        "owed": own[ledger.OWED] - own[ledger.ACTIVATIONS],
    }
    if standing.verdict.over_gap[arm] or standing.verdict.overdue_on_list[arm]:
        parts.append("Overdue: {waited:week} without being reached.")
    elif standing.verdict.broken[arm]:
        parts.append("Overdue: {owed:call} short of the promise.")
    if own[ledger.STREAK] >= NOT_ANSWERING or standing.unreachable[arm]:
        parts.append("Not answering: the last {failed:call} failed." if own[ledger.STREAK] > 1 else "Not answering.")
    return standing.words(" ".join(parts), **facts)


class LastCall(NamedTuple):
    day: int | None = None
    is_sure: bool = True


def last_call(weeks: Weeks, arm: int) -> LastCall:
    """A call of this week counts once it is ticked. An earlier one that nobody confirmed is not called a reach."""
    if weeks.count and weeks.ticks(weeks.count - 1).reached[arm] == REACHED:
        return LastCall(weeks.day(weeks.count - 1))
    if (step := int(weeks.standing.ledger[arm, ledger.RESTS_FROM]) - 1) < 0:
        return LastCall()
    return LastCall(weeks.day(step), bool(weeks.ticks(step).reached[arm] == REACHED))


def next_due(weeks: Weeks, arm: int) -> str:
    """Empty for someone without a promise."""
    if (steps := int(weeks.standing.deadlines[arm])) >= NEVER:
        return ""
    if steps <= 1:
        return "on the next list"
    if not (weeks.count and weeks.length):
        return weeks.standing.words("within {n:week}", n=steps)
    return weeks.standing.words("by {day:day}", day=weeks.day_expected(weeks.count - 1 + steps))
