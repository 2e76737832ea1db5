import pytest
from prometheus_client import REGISTRY


@pytest.fixture
def counted():
    """How far a metric has risen since the test began."""

    def samples():
        return [sample for family in REGISTRY.collect() for sample in family.samples]

    def total(among, name, labels):
        return sum(s.value for s in among if s.name == name and labels.items() <= s.labels.items())

    before = samples()
    return lambda name, **labels: total(samples(), name, labels) - total(before, name, labels)
