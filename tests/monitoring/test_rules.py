"""The alert rules, and that rules, dashboard and manual keep up with the metrics."""

import re
import subprocess
from pathlib import Path

from prometheus_client.metrics import MetricWrapperBase

from keyservice._provider import _metrics
from tests.monitoring.prometheus import ALERTS, ROOT, dashboard_queries

CASES = Path(__file__).with_name("alerts_test.yml")
METRICS = {
    family.name
    for metric in vars(_metrics).values()
    if isinstance(metric, MetricWrapperBase)
    for family in metric.describe()
}


def alerts_in(file, key):
    return set(re.findall(rf"{key}: (\w+)", file.read_text()))


def test_each_alert_fires_when_it_should_and_not_otherwise():
    assert alerts_in(CASES, "alertname") == alerts_in(ALERTS, "alert")
    done = subprocess.run(["promtool", "test", "rules", CASES], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def test_the_dashboard_shows_every_metric():
    queries = " ".join(dashboard_queries())
    assert {name for name in METRICS if name not in queries} == set()


def test_the_manual_lists_every_metric_and_alert():
    manual = (ROOT / "docs" / "metrics.md").read_text()
    assert {name for name in METRICS | alerts_in(ALERTS, "alert") if name not in manual} == set()
