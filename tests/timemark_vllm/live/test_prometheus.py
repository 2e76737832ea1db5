"""The dashboard and the rules, on a Prometheus that scrapes vLLM and the key service."""

import math
import re
from collections import Counter

import httpx2
import pytest

from tests.launching import wait_until
from tests.monitoring.prometheus import ALERTS, dashboard_queries

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("vllm")]


def test_every_query_of_the_dashboard_gives_numbers(site):
    wait_until(lambda: site.prometheus.values("timemark_texts_total"), "the first scrape")
    site.text(max_tokens=8)
    for query in dashboard_queries():

        def gives_numbers(query=query):
            values = site.prometheus.values(query)
            return values and all(map(math.isfinite, values))

        wait_until(gives_numbers, query)


def test_the_rules_run_on_series_that_exist(site):
    for name in set(re.findall(r"(?<!:)\b(?:timemark_|vllm:)\w+", ALERTS.read_text())):
        wait_until(lambda name=name: site.prometheus.values(name), name)

    def health():
        groups = site.prometheus.ask("rules")["groups"]
        return {rule["health"] for group in groups for rule in group["rules"]}

    wait_until(lambda: health() == {"ok"}, "every rule to be evaluated")
    assert not site.prometheus.values('ALERTS{alertname="TimeMarkNotLoaded"}')


def test_no_metric_is_reported_twice(site):
    page = httpx2.get(f"{site.server.url}/metrics", timeout=60).text
    assert set(Counter(re.findall(r"(?m)^# TYPE (timemark_\w+)", page)).values()) == {1}
