"""Starts real `vllm serve` processes on the CPU, for tests, benchmarks and the demo."""

import json
import os
import signal
import subprocess
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import httpx2
import openai
from prometheus_client.parser import text_string_to_metric_families

from tests.launching import clean_environment, free_port, wait_until

VENV = Path(__file__).parents[2] / ".venv-vllm"
SHIMS = Path(__file__).with_name("shims")
MODEL = "distilbert/distilgpt2"
CHAT_MODEL = "HuggingFaceTB/SmolLM2-135M-Instruct"
API_KEY = "test-api-key"
MARKED = ("--logits-processor", "timemark")
# The first request for log-probabilities would otherwise spend half a minute in a compiler.
NO_COMPILING = {"TORCH_COMPILE_DISABLE": "1"}


@dataclass(frozen=True)
class Engine:
    """A release of vLLM and the way it is run."""

    version: str = "0.32"
    runner: str = "V1"
    async_scheduling: bool = False

    def environment(self) -> dict[str, str]:
        if not (VENV / "install_project.done").exists():
            raise RuntimeError(f"{VENV} is missing or incomplete: run scripts/vllm-env")
        overlay = {"0.32": [], "0.35": [VENV / "newest"]}[self.version]
        return clean_environment() | {
            "PYTHONPATH": os.pathsep.join(map(str, [SHIMS, *overlay])),
            "VLLM_USE_V2_MODEL_RUNNER": str(int(self.runner == "V2")),
            "SHIM_ASYNC_SCHEDULING": str(int(self.async_scheduling)),
            "VLLM_NO_USAGE_STATS": "1",
            "DO_NOT_TRACK": "1",
            "VLLM_HOST_IP": "127.0.0.1",
            "GLOO_SOCKET_IFNAME": "lo",
            "VLLM_CPU_OMP_THREADS_BIND": "nobind",
            "OMP_NUM_THREADS": "1",
            "TOKENIZERS_PARALLELISM": "false",
            # Without cached bytecode, each of a server's processes takes twice as long to start.
            "PYTHONDONTWRITEBYTECODE": "",
        }


@dataclass(frozen=True)
class Server:
    url: str
    log: Path

    def client(self) -> openai.OpenAI:
        return openai.OpenAI(base_url=f"{self.url}/v1", api_key=API_KEY, max_retries=0, timeout=600)

    def metric(self, name: str, **labels: str) -> float:
        """The sum of the samples on /metrics that have this name and these labels."""
        page = httpx2.get(f"{self.url}/metrics", timeout=60).raise_for_status().text
        return sum(
            sample.value
            for family in text_string_to_metric_families(page)
            for sample in family.samples
            if sample.name == name and labels.items() <= sample.labels.items()
        )


@contextmanager
def serve(
    log: Path,
    arguments: Sequence[str] = MARKED,
    *,
    model: str = MODEL,
    engine: Engine = Engine(),
    environment: Mapping[str, str] | None = None,
) -> Iterator[Server]:
    """Run a server on loopback until the block ends. `arguments=()` leaves the plugin out.

    TimeMark's settings come from `environment` alone; give it at least `TIMEMARK_HOME`.
    """
    port = free_port()
    command = [
        *(str(VENV / "bin" / "vllm"), "serve", model, "--host=127.0.0.1", f"--port={port}"),
        *(f"--api-key={API_KEY}", "--enforce-eager", "--kv-cache-memory-bytes=1G", *arguments),
    ]
    server = Server(f"http://127.0.0.1:{port}", log)
    with running(command, log, engine.environment() | dict(environment or {})) as process:
        wait_until_answering(f"{server.url}/health", process, log)
        yield server


def run_program(
    name: str, task: dict, home: Path, engine: Engine, environment: Mapping[str, str]
) -> dict:
    """Run one of this folder's programs beside vLLM, on the authority in `home`, for its report."""
    report, log = home / "report.json", home / "log"
    task = task | {"report": str(report)}
    command = [str(VENV / "bin" / "python"), str(SHIMS.with_name(name)), json.dumps(task)]
    variables = engine.environment() | NO_COMPILING | {"TIMEMARK_HOME": str(home), **environment}
    with running(command, log, variables) as process:
        if process.wait(3600):
            raise RuntimeError(f"{name} failed:\n{log.read_text()[-8000:]}")
    return json.loads(report.read_text())


@contextmanager
def running(
    command: Sequence[str], log: Path, environment: Mapping[str, str] | None = None
) -> Iterator[subprocess.Popen[bytes]]:
    """Run a program until the block ends, and leave none of its children behind."""
    with log.open("ab") as output:
        process = subprocess.Popen(
            command, env=environment, stdout=output, stderr=output, start_new_session=True
        )
    try:
        yield process
    finally:
        process.terminate()
        with suppress(subprocess.TimeoutExpired):
            process.wait(60)
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def wait_until_answering(url: str, process: subprocess.Popen[bytes], log: Path) -> None:
    def answers() -> bool:
        if process.poll() is not None:
            raise RuntimeError(f"The server stopped:\n{log.read_text()[-8000:]}")
        try:
            return httpx2.get(url).is_success
        except httpx2.TransportError:
            return False

    wait_until(answers, f"an answer from {url} (see {log})", seconds=900)
