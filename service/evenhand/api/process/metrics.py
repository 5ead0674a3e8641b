"""Prometheus metrics. Requests are counted per server, and the rest is read from the database."""

import os
from collections.abc import Iterator, Mapping
from functools import cache
from itertools import product

from prometheus_client import CollectorRegistry, Counter, Histogram, generate_latest
from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.multiprocess import MultiProcessCollector
from prometheus_client.registry import Collector

from evenhand.app import drift, health
from evenhand.app.service import Service
from evenhand.core.errors import UnavailableError
from evenhand.serving.formats import FITTED_KINDS

_SECONDS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.1, 0.25, 1, 2.5, 10, 60)
_DRIFT_GAUGES = [
    ("drift_tv", "tv", "TV distance of the last 24 hours' records from those it was made for."),
    ("drifted", "drifted", "1 if that distance is beyond sampling noise."),
    ("drift_records", "records", "How many records that is."),
]


class Metrics:
    def __init__(self) -> None:
        self._registry = CollectorRegistry()
        requests = Counter(
            "evenhand_http_requests",
            "Requests answered.",
            ["method", "route", "status"],
            registry=self._registry,
        )
        seconds = Histogram(
            "evenhand_http_request_duration_seconds",
            "Time from a request's headers to the end of its reply.",
            ["method", "route"],
            buckets=_SECONDS,
            registry=self._registry,
        )
        records = {
            kind: Counter(
                f"evenhand_{done}_records", f"Records {done}.", ["status"], registry=self._registry
            )
            for kind, done in (("map", "projected"), ("policy", "decided"))
        }
        # Looking up labels costs more than counting does.
        self._requests, self._seconds = cache(requests.labels), cache(seconds.labels)
        self._records = cache(lambda kind, status: records[kind].labels(status))

    def count_request(self, method: str, route: str, status: int, seconds: float) -> None:
        self._requests(method, route, status).inc()
        self._seconds(method, route).observe(seconds)

    def count_records(self, kind: str, statuses: Mapping[str, int]) -> None:
        for status, count in statuses.items():
            self._records(kind, status).inc(count)

    def render(self, service: Service, ready: Mapping[str, str]) -> bytes:
        counted = self._registry
        # With several API processes, each keeps its counts in this folder for all to add up.
        if folder := os.environ.get("PROMETHEUS_MULTIPROC_DIR"):
            counted = CollectorRegistry()
            MultiProcessCollector(counted, folder)  # type: ignore[no-untyped-call]
        return generate_latest(counted) + generate_latest(_Shared(service, ready))


class _Shared(Collector):
    def __init__(self, service: Service, ready: Mapping[str, str]) -> None:
        self._service, self._ready = service, ready

    def collect(self) -> Iterator[Metric]:
        ready = self._ready
        parts = {
            name: ready[name] == "ok" for name in ("database", "redis") if ready[name] != "unused"
        }
        yield _gauge("evenhand_dependency_up", "Whether it answers.", "dependency", parts)
        if not parts["database"]:
            return
        try:
            jobs, resources = health.census(self._service)
            drifts = {kind: drift.live_drift(self._service, kind) for kind in FITTED_KINDS}
        except UnavailableError:
            return
        yield _gauge("evenhand_jobs", "Jobs in each state.", "state", jobs)
        yield _gauge("evenhand_resources", "Stored things of each kind.", "kind", resources)
        for (kind, by_id), (name, figure, about) in product(drifts.items(), _DRIFT_GAUGES):
            values = {fitted_id: figures[figure] for fitted_id, figures in by_id.items()}
            yield _gauge(f"evenhand_{kind}_{name}", about, f"{kind}_id", values)


def _gauge(name: str, about: str, label: str, values: Mapping[str, float]) -> Metric:
    family = GaugeMetricFamily(name, about, labels=[label])
    for key, value in values.items():
        family.add_metric([key], value)
    return family
