import pytest
from prometheus_client import REGISTRY


@pytest.fixture
def rise():
    """How far a counter has risen during the test."""

    def snapshot():
        samples = (sample for metric in REGISTRY.collect() for sample in metric.samples)
        return {(sample.name, *sample.labels.values()): sample.value for sample in samples}

    before = snapshot()
    return lambda name, *labels: snapshot()[key := (f"timemark_{name}", *labels)] - before[key]
