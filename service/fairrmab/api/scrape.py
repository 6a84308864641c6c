"""`/metrics` for Prometheus. Compliance comes from the database, so every replica reports the same."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, get_args

from fastapi import Response
from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.exposition import choose_encoder
from prometheus_client.registry import Collector

from fairrmab import telemetry
from fairrmab.contract.answers import Verdict
from fairrmab.deployments.cache.registry import Registry
from fairrmab.deployments.scope import KEY_IN_USE
from fairrmab.deployments.standing.summary import compliance_summary, stored_groups
from fairrmab.deployments.standing.warnings import WARNING_CODES
from fairrmab.errors import Unavailable
from fairrmab.store.journal import Summary

_GAUGES = {
    "compliant": ("compliant", "1 if no arm is violated."),
    "steps": ("steps", "Steps decided."),
    "arms": ("n_arms", "Arms enrolled."),
    "arms_within_grace": ("n_within_grace", "Arms behind their floor, but within their grace."),
    "arms_violated": ("n_violated", "Arms over a gap, or behind their floor by more than their grace."),
    "worst_shortfall": ("worst_shortfall", "Activations owed to the arm that is owed most."),
    "shortfall": ("total_shortfall", "Activations owed to all arms together."),
    "reward": ("total_reward", "Reward gathered so far."),
    "advised_compliant": ("advised_compliant", "1 if no arm is violated on advice."),
    "enrolled_compliant": ("enrolled_compliant", "1 if no enrolled arm is violated."),
    "reach": ("reach", "The share of advice that was carried out."),
    "arms_violated_on_advice": ("n_violated_on_advice", "Arms that would be violated had all advice been followed."),
    "arms_never_activated": ("n_never_activated", "Enrolled arms that were never activated."),
    "arms_unreachable": ("n_unreachable", "Arms judged to be out of reach."),
    "promises_kept": ("promises_kept", "1 if no enrolled arm is violated."),
    "arms_over_gap": ("n_over_gap", "Enrolled arms that have waited longer for an activation than a gap allows."),
    "arms_ever_violated": ("n_ever_violated", "Arms that were violated after any step, under the rules of the time."),
    "assumed": ("assumed", "Activations that no report has confirmed."),
}
_GROUP_GAUGES = {
    "arms": "Arms in a group or class.",
    "activations": "Their activations.",
    "assumed": "Those of them that no report has confirmed.",
    "share": "The share of their available steps in which they were activated.",
    "mean_reward": "Their mean reward.",
    "violated": "How many of them are violated.",
}


def is_scrape(accept: str) -> bool:
    # Some HTTP libraries list text/plain after JSON by default.
    return "application/openmetrics-text" in accept or ("text/plain" in accept and "application/json" not in accept)


def _gauge(name: str, meaning: str, labels: list[str], samples: Iterable[tuple[list[str], Any]]) -> Metric:
    family = GaugeMetricFamily(f"fairrmab_{name}", meaning, labels=["deployment", *labels])
    for values, value in samples:
        if value is not None:
            family.add_metric(values, value)
    return family


def _compliance(summaries: dict[str, Summary]) -> Iterator[Metric]:
    reports = {name: compliance_summary(name, summary) for name, summary in summaries.items()}
    for gauge, (field, meaning) in _GAUGES.items():
        yield _gauge(gauge, meaning, [], (([name], report.get(field)) for name, report in reports.items()))
    verdicts = (
        ([name, one], report["verdict"] == one) for name, report in reports.items() for one in get_args(Verdict)
    )
    yield _gauge("verdict", "1 for the verdict on the promises that stands.", ["verdict"], verdicts)
    raised = {name: {warning["code"] for warning in report["warnings"]} for name, report in reports.items()}
    flags = (([name, code], code in codes) for name, codes in raised.items() for code in WARNING_CODES)
    yield _gauge("warning", "1 while this warning stands.", ["code"], flags)
    rows = [([name, row["kind"], row["id"] or ""], row) for name in summaries for row in stored_groups(summaries[name])]
    for field, meaning in _GROUP_GAUGES.items():
        yield _gauge(f"group_{field}", meaning, ["kind", "id"], ((labels, row.get(field)) for labels, row in rows))


@dataclass
class _Everything(Collector):
    registry: Registry
    only: str | None

    def collect(self) -> Iterable[Metric]:
        yield from telemetry.REGISTRY.collect()
        try:
            with self.registry.journal() as journal:
                listed = [
                    row
                    for row in journal.overview(among=KEY_IN_USE.get().deployments)
                    if self.only in (None, row[0].id)
                ]
            summaries = self.registry.in_full(listed)
        except Unavailable:
            summaries = None
        yield GaugeMetricFamily("fairrmab_database_up", "1 if the database answers.", value=summaries is not None)
        yield from _compliance(summaries or {})


def scrape(registry: Registry, accept: str, only: str | None) -> Response:
    encode, content_type = choose_encoder(accept)
    return Response(encode(_Everything(registry, only)), headers={"content-type": content_type})
