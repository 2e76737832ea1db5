"""Run `timemark-keys` as an operator does.

with KeyService(folder, window=2, hold=2) as service:     # init, then serve on loopback
    environment = service.client_environment("provider", "acme")
"""

import re
import subprocess
import sys
from pathlib import Path

import httpx2

from keyservice._shared._settings import Settings
from tests.launching import clean_environment, wait_until

PROGRAM = Path(sys.executable).with_name("timemark-keys")


def get(url, **options):
    return httpx2.get(url, trust_env=False, timeout=60, **options)


def read_metric(url, name):
    """`name` is as exposed, with its labels. An absent series counts as 0."""
    found = re.search(rf"(?m)^{re.escape(name)} (\S+)$", get(f"{url}/metrics").text)
    return float(found[1]) if found else 0.0


class KeyService:
    def __init__(self, folder, *, window=60, hold=600, init=(), serve=(), environment=None):
        """`init` and `serve` are further arguments. `init=None` joins an existing authority."""
        self.folder = Path(folder)
        self.folder.mkdir(parents=True, exist_ok=True)
        self.home = self.folder / "authority"
        self.environment = (
            clean_environment() | {"TIMEMARK_HOME": str(self.home)} | (environment or {})
        )
        self.log_file = self.folder / "serve.log"
        self.process = self.url = None
        self._serve = serve
        self._tokens = {}
        if init is not None:
            self.run("init", "--window", window, "--hold", hold, *init)

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.stop()

    def attempt(self, *arguments):
        return subprocess.run(
            [PROGRAM, *map(str, arguments)],
            env=self.environment,
            capture_output=True,
            encoding="utf-8",
            timeout=120,
            check=False,
        )

    def run(self, *arguments):
        """The output of a command that must succeed."""
        done = self.attempt(*arguments)
        assert done.returncode == 0, done.stderr
        return done.stdout

    def token(self, role, name=None):
        """Adds the provider, verifier or auditor on first use."""
        key = role, name or role
        if key not in self._tokens:
            self._tokens[key] = self.run("add", *key).strip()
        return self._tokens[key]

    def client_environment(self, role, name=None):
        return {"TIMEMARK_URL": self.url, "TIMEMARK_TOKEN": self.token(role, name)}

    def client_settings(self, role, name=None, **settings):
        return Settings(url=(self.url,), token=self.token(role, name), **settings)

    def start(self):
        """After a stop, it comes back on the same port."""
        port = self.url.rpartition(":")[2] if self.url else 0
        earlier = len(self.log) if self.log_file.exists() else 0
        with self.log_file.open("ab") as log:
            self.process = subprocess.Popen(
                [PROGRAM, "serve", "--port", str(port), *map(str, self._serve)],
                env=self.environment,
                stdout=log,
                stderr=log,
            )

        def announced():
            assert self.process.poll() is None, self.log
            return re.search(r"Listening on (\S+)\n", self.log[earlier:])

        try:
            self.url = wait_until(announced)[1]
        except BaseException:
            self.kill()
            raise
        return self

    def stop(self):
        if self.process:
            self.process.terminate()
            try:
                self.process.wait(60)
            finally:
                self.kill()

    def kill(self):
        self.process.kill()
        self.process.wait()

    @property
    def log(self):
        return self.log_file.read_text("utf-8")
