"""Who is overdue or not answering, when was each last reached, and when are they due?

Several pages say these things, so they are worded here once. So is the one sentence on a whole programme.
"""

from typing import NamedTuple

from fairrmab.deployments.reports.weeks import Weeks
from fairrmab.deployments.standing.standing import NOT_ANSWERING, Standing
from fairrmab.deployments.standing.summary import LetDown, compliance_summary, let_down_now
from fairrmab.engine.arrays import Mask
from fairrmab.engine.floors import ledger
from fairrmab.engine.floors.ledger import REACHED
from fairrmab.engine.floors.limits import NEVER
from fairrmab.store.journal import Summary
from fairrmab.wording.message import in_page_voice
from fairrmab.wording.words import Words

_STEPS_WITHOUT_RECORDS = 2  # Ticks come after their list, so this early nothing can be said to be missing.


class Headline(NamedTuple):
    tone: str  # a class in the style sheet
    sentence: str


def warning_codes(summary: Summary) -> list[str]:
    codes = [warning["code"] for warning in compliance_summary("", summary)["warnings"]]
    if summary.steps <= _STEPS_WITHOUT_RECORDS:
        return [code for code in codes if code not in ("states_missing", "rewards_missing")]
    return codes


def _broken_promises_in_words(words: Words, let_down: LetDown) -> str:
    if not let_down.over_gap:
        pattern = "{m:person} {m:has/have} had fewer {calls} than promised."
    elif let_down.behind_floor_alone:
        pattern = (
            "{n:person} {n:has/have} waited longer than promised, and {m:,} more {m:has/have} had too few {calls}."
        )
    else:
        pattern = "{n:person} {n:has/have} waited longer than promised."
    text = words(pattern, n=let_down.over_gap, m=let_down.behind_floor_alone)
    if let_down.overdue_on_list:
        besides = " Besides, {n:,} on the latest list {n:is/are} overdue until reached."
        text += words(besides, n=let_down.overdue_on_list)
    return text


def verdict_of(words: Words, summary: Summary, standing: Standing | None = None) -> Headline:
    """The engine's verdict on those on the roster now, and then whatever is amiss with the time."""
    on_promises = _on_promises(words, summary, standing)
    warnings = {warning["code"]: warning["detail"] for warning in compliance_summary("", summary)["warnings"]}
    if "no_list" not in warnings:
        return on_promises
    no_list = in_page_voice(words, warnings["no_list"])
    if on_promises.tone == "violated":
        return Headline("violated", f"{on_promises.sentence} {no_list}")
    return Headline("warned", no_list)


def _on_promises(words: Words, summary: Summary, standing: Standing | None) -> Headline:
    """Without the standing it cannot tell who is not answering."""
    if not summary.steps:
        return Headline("plain", "No list has been made yet.")
    let_down = let_down_now(summary)
    figures = compliance_summary("", summary)
    if figures["verdict"] == "broken":
        return Headline("violated", _broken_promises_in_words(words, let_down))
    if let_down.overdue_on_list:
        overdue = "{n:person} on the latest list {n:is/are} overdue until reached."
        return Headline("warned", words(overdue, n=let_down.overdue_on_list))
    if figures["verdict"] == "unconfirmed":
        in_doubt = "Not confirmed: the promise to {n:person} rests on {calls} that have no tick."
        return Headline("warned", words(in_doubt, n=figures["n_unconfirmed"]))
    has_promises = standing is None or (standing.deadlines < NEVER).any() or standing.setup.layout.promises_a_gap
    opening = "Every promise is being kept" if has_promises else "Nobody has been promised anything"
    if warning_codes(summary) or (standing is not None and standing.not_answering.any()):
        return Headline("warned", f"{opening}, but something needs attention.")
    if not has_promises:
        return Headline("plain", f"{opening}.")
    return Headline("met", f"{opening}.")


def is_overdue(standing: Standing) -> Mask:
    """Someone on the latest list stays overdue until they are reached."""
    return standing.verdict.broken | standing.verdict.overdue_on_list


def trouble(standing: Standing, arm: int) -> str:
    """Empty where there is none."""
    if not standing.enrolled[arm]:
        return "Has not joined yet." if standing.yet_to_join[arm] else "Has left."
    words = standing.words
    counts = standing.ledger[arm]
    sentences = []
    if standing.verdict.over_gap[arm] or standing.verdict.overdue_on_list[arm]:
        sentences.append(words("Overdue: {n:week} without being reached.", n=standing.waited[arm]))
    elif standing.verdict.broken[arm]:
        owed = counts[ledger.OWED] - counts[ledger.ACTIVATIONS]
        sentences.append(words("Overdue: {n:call} short of the promise.", n=owed))
    if counts[ledger.STREAK] >= NOT_ANSWERING:
        sentences.append(words("Not answering: the last {n:call} failed.", n=counts[ledger.STREAK]))
    elif standing.unreachable[arm]:
        sentences.append("Not answering.")
    return " ".join(sentences)


class LastCall(NamedTuple):
    day: int | None = None
    is_confirmed: bool = True


def last_call(weeks: Weeks, arm: int) -> LastCall:
    """A call of this week counts once it is ticked. An earlier one counts without a tick, but as unconfirmed."""
    step = int(weeks.standing.ledger[arm, ledger.RESTS_FROM]) - 1
    if step < 0:
        return LastCall()
    return LastCall(weeks.day(step), bool(weeks.ticks(step).reached[arm] == REACHED))


def next_due(weeks: Weeks, arm: int) -> str:
    """Empty for someone without a promise."""
    steps = int(weeks.standing.deadlines[arm])
    if steps >= NEVER:
        return ""
    if steps <= 1:
        return "on the next list"
    day = weeks.day_expected(weeks.count - 1 + steps)
    if day is None:
        return weeks.standing.words("within {n:week}", n=steps)
    return weeks.standing.words("by {day:day}", day=day)
