"""Answers `/metrics` in Prometheus's text format.

The figures on compliance come from the database, so every replica reports the same. Those of `telemetry` are each
process's own.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple, get_args

from fastapi import Response
from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.exposition import choose_encoder
from prometheus_client.registry import Collector

from fairrmab import telemetry
from fairrmab.contract.answers import ComplianceSummary, Verdict
from fairrmab.deployments.cache.registry import Registry
from fairrmab.deployments.scope import KEY_IN_USE
from fairrmab.deployments.standing.summary import compliance_summary, stored_groups
from fairrmab.deployments.standing.warnings import WARNING_CODES
from fairrmab.errors import Unavailable
from fairrmab.store.journal import Summary


class _Gauge(NamedTuple):
    field: str  # of a deployment's compliance summary
    meaning: str


_GAUGES = {
    "compliant": _Gauge("compliant", "1 if no arm is violated."),
    "steps": _Gauge("steps", "Steps so far."),
    "steps_missed": _Gauge("steps_missed", "Periods that ended without a list, and were not closed."),
    "arms": _Gauge("n_arms", "Arms enrolled."),
    "arms_within_grace": _Gauge("n_within_grace", "Arms behind their floor, but within their grace."),
    "arms_violated": _Gauge("n_violated", "Arms over a gap, or behind their floor by more than their grace."),
    "worst_shortfall": _Gauge("worst_shortfall", "Activations owed to the arm that is owed most."),
    "shortfall": _Gauge("total_shortfall", "Activations owed to all arms together."),
    "reward": _Gauge("total_reward", "Reward gathered so far."),
    "advised_compliant": _Gauge("advised_compliant", "1 if no arm is violated on advice."),
    "enrolled_compliant": _Gauge("enrolled_compliant", "1 if no enrolled arm is violated."),
    "reach": _Gauge("reach", "Of the advised calls that have an outcome, the share that got through."),
    "arms_violated_on_advice": _Gauge(
        "n_violated_on_advice", "Arms that would be violated had all advice been followed."
    ),
    "arms_never_activated": _Gauge("n_never_activated", "Enrolled arms that were never activated."),
    "arms_unreachable": _Gauge("n_unreachable", "Arms judged to be out of reach."),
    "promises_kept": _Gauge("promises_kept", "1 if no enrolled arm is violated."),
    "arms_over_gap": _Gauge("n_over_gap", "Enrolled arms that have waited longer for an activation than a gap allows."),
    "arms_ever_violated": _Gauge(
        "n_ever_violated", "Arms that were violated after any step, under the rules of the time."
    ),
    "arms_unconfirmed": _Gauge("n_unconfirmed", "Enrolled arms whose promise holds only if assumed calls were made."),
    "assumed": _Gauge("assumed", "Activations that no report has confirmed."),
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


def _family(name: str, meaning: str, *labels: str) -> GaugeMetricFamily:
    return GaugeMetricFamily(f"fairrmab_{name}", meaning, labels=["deployment", *labels])


def _deployment_gauges(reports: Mapping[str, Mapping[str, Any]]) -> Iterator[Metric]:
    for name, gauge in _GAUGES.items():
        family = _family(name, gauge.meaning)
        for deployment, report in reports.items():
            if report.get(gauge.field) is not None:
                family.add_metric([deployment], report[gauge.field])
        yield family


def _verdict_gauge(reports: Mapping[str, ComplianceSummary]) -> Metric:
    family = _family("verdict", "1 for the verdict on the promises that stands.", "verdict")
    for deployment, report in reports.items():
        for verdict in get_args(Verdict):
            family.add_metric([deployment, verdict], report["verdict"] == verdict)
    return family


def _warning_gauge(reports: Mapping[str, ComplianceSummary]) -> Metric:
    family = _family("warning", "1 while this warning stands.", "code")
    for deployment, report in reports.items():
        raised = {warning["code"] for warning in report["warnings"]}
        for code in WARNING_CODES:
            family.add_metric([deployment, code], code in raised)
    return family


def _group_gauges(groups: Mapping[str, Sequence[Mapping[str, Any]]]) -> Iterator[Metric]:
    for field, meaning in _GROUP_GAUGES.items():
        family = _family(f"group_{field}", meaning, "kind", "id")
        for deployment, its_groups in groups.items():
            for group in its_groups:
                if group.get(field) is not None:
                    family.add_metric([deployment, group["kind"], group["id"] or ""], group[field])
        yield family


def _compliance(summaries: dict[str, Summary]) -> Iterator[Metric]:
    reports = {deployment: compliance_summary(deployment, summary) for deployment, summary in summaries.items()}
    yield from _deployment_gauges(reports)
    yield _verdict_gauge(reports)
    yield _warning_gauge(reports)
    yield from _group_gauges({deployment: stored_groups(summary) for deployment, summary in summaries.items()})


@dataclass
class _ServiceCollector(Collector):
    registry: Registry
    deployment: str | None  # None is all that the key may see

    def _summaries(self) -> dict[str, Summary]:
        with self.registry.journal() as journal:
            listed = journal.overview(among=KEY_IN_USE.get().deployments)
        wanted = [(creation, summary) for creation, summary in listed if self.deployment in (None, creation.id)]
        return {creation.id: summary for creation, summary in self.registry.up_to_date(wanted)}

    def collect(self) -> Iterable[Metric]:
        yield from telemetry.REGISTRY.collect()
        summaries: dict[str, Summary] = {}
        is_up = False
        with suppress(Unavailable):
            summaries = self._summaries()
            self.registry.database.check_takes_writes()
            is_up = True
        yield GaugeMetricFamily("fairrmab_database_up", "1 if the database answers and takes writes.", value=is_up)
        yield from _compliance(summaries)


def scrape(registry: Registry, accept: str, deployment: str | None) -> Response:
    encode, content_type = choose_encoder(accept)
    return Response(encode(_ServiceCollector(registry, deployment)), headers={"content-type": content_type})
