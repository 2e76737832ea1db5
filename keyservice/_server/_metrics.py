"""A replica's Prometheus metrics. They are public, so no label names a provider or a caller."""

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram

_PREFIX = "timemark_authority_"


class Metrics:
    def __init__(self) -> None:
        # A registry of its own leaves out a provider's metrics, which the default one can hold.
        self.registry = CollectorRegistry()
        self.requests = self._counter("requests", "Requests answered.", "route", "status")
        self.request_seconds = Histogram(
            _PREFIX + "request_seconds",
            "Time from a request to the end of its answer.",
            ["route"],
            buckets=(0.005, 0.01, 0.025, 0.05, 0.1, 0.5, 2, 10, 60),
            registry=self.registry,
        )
        self.leases = self._counter("leases", "Leases granted.")
        self.receipts = self._counter("receipts", "Receipts acknowledged, repeats included.")
        self.seals = self._counter("seals", "Windows sealed by this replica's background loop.")
        self.failures = self._counter("chore_failures", "Failed background rounds.", "chore")
        self.searches = self._gauge("searches", "Searches that run or wait.")
        self.seal_delay = self._gauge("seal_delay_seconds", "How long a seal has been overdue.")
        self.stamp_delay = self._gauge("stamp_delay_seconds", "Age of the oldest unstamped seal.")
        self.clock_offset = self._gauge(
            "clock_offset_seconds", "How far the clock was ahead of the last time stamp's."
        )
        self.checks = {
            "key_store": self._gauge("key_store_up", "1 if the key store answers."),
            "database": self._gauge("database_up", "1 if the database takes writes."),
            "clock": self._gauge("clock_ok", "1 if the clock has neither leapt nor gone back."),
            "history": self._gauge("history_ok", "0 while lost records await acknowledgement."),
        }

    def _counter(self, name: str, meaning: str, *labels: str) -> Counter:
        return Counter(_PREFIX + name, meaning, labels, registry=self.registry)

    def _gauge(self, name: str, meaning: str) -> Gauge:
        return Gauge(_PREFIX + name, meaning, registry=self.registry)
