"""How a deployment stands as a whole. It is stored with every event, so that lists and scrapes load no learner."""

from collections.abc import Sequence
from typing import Any, NamedTuple, cast

import numpy as np
from pydantic_core import from_json, to_json

from fairrmab.contract.answers import ComplianceSummary, GroupTotals, Notice
from fairrmab.deployments.standing.warnings import warnings_of
from fairrmab.deployments.state.roster import Roster
from fairrmab.deployments.state.settings import Settings
from fairrmab.engine.arm_columns import Columns
from fairrmab.engine.arrays import Codes, Floats, Ints, Mask
from fairrmab.engine.estimation.reporting import ACTIVE_ARMS
from fairrmab.engine.floors import totals
from fairrmab.engine.floors.verdict import VIOLATED, WITHIN_GRACE, Verdict
from fairrmab.engine.holdout.sides import EARNED, SEEN, STEPS
from fairrmab.engine.record.record import Record
from fairrmab.store.journal import Summary

STORED_LABELS = 20  # of each kind
_GROUP_FIELDS = ("kind", "id", "arms", "activations", "share", "mean_reward", "violated", "shortfall", "assumed")


def label_rows(kind: str, names: Sequence[str | None], sums: Floats, most: int) -> list[list[Any]]:
    """Up to so many labels, those with the most shortfall first. Each row has the `_GROUP_FIELDS`."""
    listed, rows = (-sums[:, totals.SHORTFALL]).argsort(kind="stable"), []
    if len(listed) > most:
        listed = listed[sums[listed, totals.ARMS] > 0][:most]
    for number, row in zip(listed.tolist(), sums.take(listed, 0).tolist(), strict=True):
        arms, done, steps, violated, shortfall, n_rewards, reward, assumed = row
        if arms:
            means = (done / (steps or 1), reward / n_rewards if n_rewards else None)
            rows.append(
                [kind, names[number], int(arms), int(done), *means, int(violated), round(shortfall, 9), int(assumed)]
            )
    return rows


def group_rows(roster: Roster, columns: Columns, books: tuple[Ints, Codes, Ints, Floats], most: int) -> list[list[Any]]:
    """For the groups and the classes, where any arm has one. `books` are as `totals.by_label` takes them."""
    rows = []
    for kind in ("group", "class"):
        if len(names := roster.labels[kind]) > 1:
            sums = totals.by_label(*books, columns[kind], len(names))
            rows += label_rows(kind, names, sums, most) if sums[0, totals.ARMS] < len(columns[kind]) else []
    return rows


def named_groups(rows: list[list[Any]]) -> list[GroupTotals]:
    return [cast(GroupTotals, dict(zip(_GROUP_FIELDS, row, strict=True))) for row in rows]


def _count(arms: Mask) -> int:
    return int(np.count_nonzero(arms))


def summary_of(record: Record, verdict: Verdict, roster: Roster, settings: Settings) -> Summary:
    setup = record.setup
    sums = totals.totals(record.ledger, setup.enrolled)
    books = (record.ledger, verdict.statuses, record.ledger, record.earnings)
    details = {
        "violated_on_advice": _count(verdict.advised_statuses == VIOLATED),
        "violated_enrolled": _count(verdict.broken),
        "reach": (sums.tries - sums.failures) / sums.tries if sums.tries else None,
        "never_activated": sums.never_activated,
        "unreachable": 0 if record.reach is None else _count(record.unreachable),
        "warnings": list(warnings_of(record, roster, settings, sums.over_gap_on_advice)),
        "groups": group_rows(roster, setup.columns, books, STORED_LABELS),
        "assumed": sums.assumed,
        "ever_violated": sums.ever_violated,
        "over_gap": _count(verdict.over_gap),
        "overdue_on_list": _count(verdict.overdue_on_list & ~verdict.broken),
    }
    if holdout := setup.holdout:
        outcomes = record.outcomes.totals
        steps = outcomes[:, STEPS if setup.rules.earners == ACTIVE_ARMS else SEEN]
        details["sides"] = [np.bincount(holdout.sides, part, 3)[1:].tolist() for part in (outcomes[:, EARNED], steps)]
    return Summary(
        record.step,
        setup.budget,
        setup.n_enrolled,
        _count(verdict.statuses == WITHIN_GRACE),
        _count(verdict.statuses == VIOLATED),
        sums.worst_shortfall,
        sums.total_shortfall,
        record.total_reward,
        to_json(details, ensure_ascii=True).decode(),
    )


def is_complete(summary: Summary) -> bool:
    return '"overdue_on_list":' in (summary.details or "")


def _details(summary: Summary) -> Any:
    assert summary.details is not None
    return from_json(summary.details)


def stored_sides(summary: Summary) -> Floats:
    """Under a holdout, the rewards so far and the arm-steps that they are for [rewards | steps, learned | rota]."""
    return np.array(_details(summary).get("sides", np.zeros((2, 2))))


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
    return {
        "deployment": deployment_id,
        "steps": summary.steps,
        "verdict": "broken" if details["violated_enrolled"] else "kept",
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
        "promises_kept": details["violated_enrolled"] == 0,
        "warnings": [Notice(code=code, detail=detail) for code, detail in details["warnings"]],
    }
