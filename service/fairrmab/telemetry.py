"""The Prometheus metrics that a process keeps about itself, such as its timings. No label names an arm."""

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector

REGISTRY = CollectorRegistry()
_BUCKETS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 120)

ProcessCollector(registry=REGISTRY)
REQUEST_SECONDS = Histogram(
    "fairrmab_request_seconds",
    "Time to answer a request.",
    ["method", "route", "status"],
    buckets=_BUCKETS,
    registry=REGISTRY,
)
SOLVE_SECONDS = Histogram("fairrmab_solve_seconds", "Time to make a plan.", buckets=_BUCKETS, registry=REGISTRY)
FALLBACKS = Counter("fairrmab_planner_fallbacks", "Plans that had to be solved by HiGHS.", registry=REGISTRY)
CACHE_BYTES = Gauge("fairrmab_cache_bytes", "Estimated size of the cached deployments.", registry=REGISTRY)


def record_solve(seconds: float, fallback: bool) -> None:
    SOLVE_SECONDS.observe(seconds)
    if fallback:
        FALLBACKS.inc()
