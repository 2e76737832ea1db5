"""A real Prometheus on loopback, with the alert rules that are shipped."""

import json
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import httpx2

from tests.launching import free_port
from tests.timemark_vllm.launcher import running, wait_until_answering

ROOT = Path(__file__).parents[2]
ALERTS = ROOT / "deploy" / "alerts.yml"
DASHBOARD = ROOT / "deploy" / "grafana-dashboard.json"


@dataclass(frozen=True)
class Prometheus:
    url: str

    def ask(self, path, **parameters):
        answer = httpx2.get(f"{self.url}/api/v1/{path}", params=parameters, timeout=60).json()
        assert answer["status"] == "success", answer
        return answer["data"]

    def values(self, query):
        return [float(series["value"][1]) for series in self.ask("query", query=query)["result"]]


@contextmanager
def scraping(folder, *urls):
    targets = [url.removeprefix("http://") for url in urls]
    config = {
        "global": {"scrape_interval": "2s", "evaluation_interval": "2s"},
        "rule_files": [str(ALERTS)],
        "scrape_configs": [{"job_name": "test", "static_configs": [{"targets": targets}]}],
    }
    (folder / "prometheus.yml").write_text(json.dumps(config))
    address, log = f"127.0.0.1:{free_port()}", folder / "prometheus.log"
    command = [
        *("prometheus", f"--config.file={folder / 'prometheus.yml'}"),
        *(f"--storage.tsdb.path={folder / 'series'}", f"--web.listen-address={address}"),
    ]
    with running(command, log) as process:
        wait_until_answering(f"http://{address}/-/ready", process, log)
        yield Prometheus(f"http://{address}")


def dashboard_queries():
    """With Grafana's variables filled in."""
    return [
        target["expr"].replace("$__rate_interval", "30m").replace("$instance", ".*")
        for panel in json.loads(DASHBOARD.read_text())["panels"]
        for target in panel["targets"]
    ]
