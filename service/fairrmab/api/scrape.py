"""`/metrics` for Prometheus. Compliance comes from the database, so every replica reports the same."""

from collections.abc import Iterable
from dataclasses import dataclass

from fastapi import Response
from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.exposition import choose_encoder
from prometheus_client.registry import Collector

from fairrmab import telemetry
from fairrmab.deployments.state.registry import Registry
from fairrmab.deployments.state.standing import compliance_summary
from fairrmab.errors import Unavailable

_GAUGES = {
    "compliant": ("compliant", "1 if no arm is violated."),
    "steps": ("steps", "Steps decided."),
    "arms": ("n_arms", "Arms enrolled."),
    "arms_within_grace": ("n_within_grace", "Arms behind their floor, but within their grace."),
    "arms_violated": ("n_violated", "Arms behind their floor by more than their grace."),
    "worst_shortfall": ("worst_shortfall", "Activations owed to the arm that is owed most."),
    "shortfall": ("total_shortfall", "Activations owed to all arms together."),
    "reward": ("total_reward", "Reward gathered so far."),
}


def is_scrape(accept: str) -> bool:
    # Some HTTP libraries list text/plain after JSON by default.
    return "application/openmetrics-text" in accept or ("text/plain" in accept and "application/json" not in accept)


@dataclass
class _Everything(Collector):
    registry: Registry
    only: str | None

    def collect(self) -> Iterable[Metric]:
        yield from telemetry.REGISTRY.collect()
        try:
            with self.registry.journal() as journal:
                listed = journal.overview()
        except Unavailable:
            listed = None
        yield GaugeMetricFamily("fairrmab_database_up", "1 if the database answers.", value=listed is not None)
        summaries = {
            creation.id: dict(compliance_summary(creation.id, summary))
            for creation, summary in listed or []
            if self.only in (None, creation.id)
        }
        for name, (field, meaning) in _GAUGES.items():
            family = GaugeMetricFamily(f"fairrmab_{name}", meaning, labels=["deployment"])
            for deployment, summary in summaries.items():
                family.add_metric([deployment], summary[field])  # type: ignore[arg-type]
            yield family


def scrape(registry: Registry, accept: str, only: str | None) -> Response:
    encode, content_type = choose_encoder(accept)
    return Response(encode(_Everything(registry, only)), headers={"content-type": content_type})
