"""Carries metrics from the worker that marks to the process that serves /metrics.

Each engine's worker keeps a snapshot in a private folder, and the front end reads them all.
"""

import atexit
import logging
import os
import shutil
import tempfile
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from types import ModuleType

from prometheus_client import REGISTRY, CollectorRegistry, generate_latest
from prometheus_client.metrics import MetricWrapperBase
from prometheus_client.metrics_core import Metric
from prometheus_client.parser import text_string_to_metric_families
from prometheus_client.registry import Collector

# Not TIMEMARK_*, which are the operator's settings.
_FOLDER_VARIABLE = "_TIMEMARK_METRICS_FOLDER"
_SECONDS_BETWEEN_SNAPSHOTS = 0.5

_log = logging.getLogger("vllm.timemark")


class Snapshots(Collector):
    """Every engine's metrics, told apart by an `engine` label as vLLM's own are."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def describe(self) -> Iterable[Metric]:
        return ()

    def collect(self) -> Iterable[Metric]:
        families: dict[str, Metric] = {}
        for snapshot in sorted(self._folder.glob("*.prom")):
            for family in text_string_to_metric_families(snapshot.read_text()):
                if family.name.endswith("_created"):
                    continue
                merged = families.setdefault(
                    family.name, Metric(family.name, family.documentation, family.type)
                )
                for sample in family.samples:
                    labels = sample.labels | {"engine": snapshot.stem}
                    merged.add_sample(sample.name, labels, sample.value)
        return families.values()


def collect_here() -> None:
    """In the front end, before any worker starts."""
    if _FOLDER_VARIABLE not in os.environ:
        folder = os.environ[_FOLDER_VARIABLE] = tempfile.mkdtemp(prefix="timemark-metrics-")
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        # With several API servers vLLM serves another registry, which the workers' metrics
        # reach by prometheus_client's own multiprocess mode.
        REGISTRY.register(Snapshots(Path(folder)))


def reported(name: str) -> Iterator[float]:
    """In the front end: each engine's latest value of a gauge."""
    for snapshot in Path(os.environ[_FOLDER_VARIABLE]).glob("*.prom"):
        for line in snapshot.read_text().splitlines():
            if line.startswith(f"{name} "):
                yield float(line.removeprefix(name))


def is_front_end_here() -> bool:
    return _FOLDER_VARIABLE in os.environ and Path(os.environ[_FOLDER_VARIABLE]).is_dir()


def publish(definitions: ModuleType, engine: int) -> None:
    """In the worker: keep this engine's snapshot fresh for as long as the process lives."""
    if not is_front_end_here():
        _log.warning("TimeMark's metrics will be missing: the API server is on another machine.")
        return
    registry = CollectorRegistry()
    for name, metric in vars(definitions).items():
        if name.isupper() and isinstance(metric, MetricWrapperBase):
            registry.register(metric)
            # An engine inside the front end's process would otherwise show everything twice.
            with suppress(KeyError):
                REGISTRY.unregister(metric)
    snapshot = Path(os.environ[_FOLDER_VARIABLE], f"{engine}.prom")
    _write(registry, snapshot)
    threading.Thread(
        target=_keep_writing, args=(registry, snapshot), name="timemark-metrics", daemon=True
    ).start()


def _keep_writing(registry: CollectorRegistry, snapshot: Path) -> None:
    while True:
        time.sleep(_SECONDS_BETWEEN_SNAPSHOTS)
        try:
            _write(registry, snapshot)
        except FileNotFoundError:
            return  # the front end has exited, and taken the folder with it
        except OSError as error:
            _log.warning("TimeMark's metrics are stale: %s", error)


def _write(registry: CollectorRegistry, snapshot: Path) -> None:
    draft = snapshot.with_suffix(".draft")
    draft.write_bytes(generate_latest(registry))
    draft.replace(snapshot)
