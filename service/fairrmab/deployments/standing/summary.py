"""How a deployment stands as a whole. It is stored with every event, so that lists and scrapes load no learner."""

import time
from collections.abc import Sequence
from typing import Any, NamedTuple, cast

import numpy as np
from pydantic_core import from_json, to_json

from fairrmab.contract.answers import ComplianceSummary, GroupTotals, Notice
from fairrmab.deployments.standing.warnings import timed_warnings, warnings_of
from fairrmab.deployments.state.deployment import Deployment
from fairrmab.deployments.state.roster import Roster
from fairrmab.engine.arm_columns import Columns
from fairrmab.engine.arrays import Codes, Floats, Ints, Mask
from fairrmab.engine.floors import totals
from fairrmab.engine.floors.verdict import VIOLATED, WITHIN_GRACE, Verdict, verdict_name
from fairrmab.engine.record.record import Record
from fairrmab.store.journal import Summary
from fairrmab.wording.message import Message

STORED_LABELS = 20  # of each kind
_GROUP_FIELDS = ("kind", "id", "arms", "activations", "share", "mean_reward", "violated", "shortfall", "assumed")


def _in_use(sums: Floats) -> Mask:
    return np.asarray((sums[:, totals.ARMS] > 0) | (sums[:, totals.STEPS_AVAILABLE] > 0))


def label_rows(kind: str, names: Sequence[str | None], sums: Floats, most: int) -> list[list[Any]]:
    """Up to so many labels, those with the most shortfall first. Each is a list of the `_GROUP_FIELDS`."""
    worst_first = (-sums[:, totals.SHORTFALL]).argsort(kind="stable")
    shown = worst_first[_in_use(sums)[worst_first]][:most]
    rows = []
    for number in shown.tolist():
        arms, activations, steps, violated, shortfall, n_rewards, reward, assumed = sums[number].tolist()
        share = activations / (steps or 1)
        mean_reward = reward / n_rewards if n_rewards else None
        counts = [int(arms), int(activations), share, mean_reward, int(violated), round(shortfall, 9), int(assumed)]
        rows.append([kind, names[number], *counts])
    return rows


def group_rows(
    roster: Roster, columns: Columns, books: tuple[Ints, Codes, Ints, Floats], group_sums: Floats | None, most: int
) -> list[list[Any]]:
    """For the groups and the classes, where any arm has had one. `books` are as `totals.by_label` takes them."""
    sums_by_field = {"group": group_sums}
    if len(roster.labels["class"]) > 1:  # Label 0 is none.
        sums_by_field["class"] = totals.by_label(*books, columns["class"], len(roster.labels["class"]))
    rows = []
    for field, sums in sums_by_field.items():
        if sums is not None and _in_use(sums)[1:].any():
            rows += label_rows(field, roster.labels[field], sums, most)
    return rows


def named_groups(rows: list[list[Any]]) -> list[GroupTotals]:
    return [cast(GroupTotals, dict(zip(_GROUP_FIELDS, row, strict=True))) for row in rows]


def _count(arms: Mask) -> int:
    return int(np.count_nonzero(arms))


def _reach(record: Record, sums: totals.Totals, expects_outcomes: bool) -> float | None:
    """Among the calls with an outcome. Where advice is the action, every call before the latest step has one."""
    if not expects_outcomes:
        return 1.0 if sums.advice > len(record.latest.allocation.activate) else None
    known = sums.advice - sums.assumed
    return (known - sums.failures) / known if known else None


def _next_period(deployment: Deployment) -> float | None:
    """When the period after its latest step begins."""
    calendar, step = deployment.calendar, deployment.record.step
    return None if calendar is None or calendar.has_ended_by(step) else calendar.begins_at(step)


def summary_of(deployment: Deployment, record: Record, verdict: Verdict, expects_outcomes: bool) -> Summary:
    """`record` is the deployment's, with all that has been reported."""
    setup, roster = record.setup, deployment.roster
    sums = totals.totals(record.ledger, setup.enrolled)
    books = (record.ledger, verdict.statuses, record.ledger, record.earnings)
    warnings = warnings_of(record, roster, deployment.settings, sums.over_gap_on_advice)
    group_sums = None
    if (n_labels := len(roster.labels["group"])) > 1:
        group_sums = record.books_after_moves().corrected(totals.by_label(*books, setup.columns["group"], n_labels))
    details = {
        "violated_on_advice": _count(verdict.advised_statuses == VIOLATED),
        "violated_enrolled": _count(verdict.broken),
        "reach": _reach(record, sums, expects_outcomes),
        "unconfirmed": _count(verdict.in_doubt & ~verdict.broken) if expects_outcomes else 0,
        "never_activated": sums.never_activated,
        "unreachable": 0 if record.reach is None else _count(record.unreachable),
        "warnings": [(warning.code, warning.facts) for warning in warnings],
        "groups": group_rows(roster, setup.columns, books, group_sums, STORED_LABELS),
        "steps_missed": deployment.progress.steps_missed,
        "holds_until": _next_period(deployment),
        "timed_warnings": [(since, warning.code, warning.facts) for since, warning in timed_warnings(deployment)],
        "assumed": sums.assumed,
        "ever_violated": sums.ever_violated,
        "over_gap": _count(verdict.over_gap),
        "overdue_on_list": _count(verdict.overdue_on_list & ~verdict.broken),
    }
    return Summary(
        steps=record.step,
        budget=setup.budget,
        n_arms=setup.n_enrolled,
        n_within_grace=_count(verdict.statuses == WITHIN_GRACE),
        n_violated=_count(verdict.statuses == VIOLATED),
        worst_shortfall=sums.worst_shortfall,
        total_shortfall=sums.total_shortfall,
        total_reward=record.total_reward,
        details=to_json(details, ensure_ascii=True).decode(),
    )


def _details(summary: Summary) -> Any:
    assert summary.details is not None
    return from_json(summary.details)


def is_outdated(summary: Summary) -> bool:
    """Whether the passing of time may have changed how the deployment stands."""
    holds_until = _details(summary)["holds_until"]
    return holds_until is not None and time.time() >= holds_until


class LetDown(NamedTuple):
    """How many enrolled arms, as `Verdict` has them."""

    over_gap: int
    behind_floor_alone: int
    overdue_on_list: int


def let_down_now(summary: Summary) -> LetDown:
    details = _details(summary)
    return LetDown(details["over_gap"], details["violated_enrolled"] - details["over_gap"], details["overdue_on_list"])


def stored_groups(summary: Summary) -> list[GroupTotals]:
    return named_groups(_details(summary)["groups"])


def compliance_summary(deployment_id: str, summary: Summary) -> ComplianceSummary:
    details = _details(summary)
    now = time.time()
    timed = {code: facts for since, code, facts in details["timed_warnings"] if since <= now}  # The later one wins.
    warnings = [*details["warnings"], *timed.items()]
    return {
        "deployment": deployment_id,
        "steps": summary.steps,
        "steps_missed": details["steps_missed"],
        "verdict": verdict_name(details["violated_enrolled"], details["unconfirmed"]),
        "compliant": summary.n_violated == 0,
        "total_reward": summary.total_reward,
        "worst_shortfall": summary.worst_shortfall,
        "total_shortfall": summary.total_shortfall,
        "n_arms": summary.n_arms,
        "n_within_grace": summary.n_within_grace,
        "n_violated": summary.n_violated,
        "advised_compliant": details["violated_on_advice"] == 0,
        "enrolled_compliant": details["violated_enrolled"] == 0,
        "reach": details["reach"],
        "n_violated_on_advice": details["violated_on_advice"],
        "n_never_activated": details["never_activated"],
        "n_unreachable": details["unreachable"],
        "assumed": details["assumed"],
        "n_ever_violated": details["ever_violated"],
        "n_over_gap": details["over_gap"],
        "n_unconfirmed": details["unconfirmed"],
        "promises_kept": details["violated_enrolled"] == 0,
        "warnings": [Notice(code=code, detail=Message(code, **facts)) for code, facts in warnings],
    }
