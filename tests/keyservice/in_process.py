"""A real server on a real socket, but in a thread, so that a test can move its clock."""

import json
import shutil
import tempfile
import threading
from functools import cache
from pathlib import Path

import httpx2
import numpy as np
import psutil
from tokenizers import Tokenizer, models, pre_tokenizers

from keyservice._authority import back_up, grant_lease, open_authority, seal_due_windows
from keyservice._authority._authority import create_authority
from keyservice._authority._deployments import register
from keyservice._authority._principals import add_principal, authenticate
from keyservice._authority._store import _tables as tables
from keyservice._client._remote import RemoteService
from keyservice._server._limits import Limits
from keyservice._server._serving import Server
from keyservice._shared import Address
from keyservice._shared._settings import Settings
from tests.support import Babbler, ManualClock, tokenizer_json
from timemark._mark._deployment import Deployment
from timemark._text._vocabulary import normalise_tokenizer

GENEROUS = {"search_rate": 1e6, "provider_rate": 1e6, "public_rate": 1e6, "settling_seconds": 0}


@cache
def tiny_deployment():
    """For tests that need a deployment but no text."""
    tokenizer = Tokenizer(models.WordLevel({"?": 0, "one": 1, "two": 2}, "?"))
    tokenizer.pre_tokenizer = pre_tokenizers.Whitespace()
    return Deployment("robust", normalise_tokenizer(tokenizer.to_str()))


@cache
def gpt2_deployment():
    return Deployment("robust", normalise_tokenizer(tokenizer_json()))


def make_marker(settings, **options):
    from keyservice._provider._engine_marker import (
        EngineMarker,  # imports torch, which most of these tests do without
    )

    return EngineMarker(tokenizer_json(), settings, **options)


def log_entries(authority, event):
    with authority.database.read() as connection:
        rows = connection.execute(tables.audit_log.select().order_by(tables.audit_log.c.id))
        entries = [json.loads(row.entry) for row in rows]
    return [entry for entry in entries if entry["event"] == event]


class Site:
    """An authority with one token of each role, and any number of servers for it."""

    def __init__(self, home, clock=None, window=60, hold=600, **settings):
        self.clock = clock or ManualClock()
        self.settings = Settings(home=home, **settings)
        self.authority = create_authority(
            self.settings, window_seconds=window, hold_seconds=hold, clock=self.clock
        )
        self.tokens = {
            role: add_principal(self.authority, role, "acme" if role == "provider" else role)
            for role in ("provider", "verifier", "auditor")
        }
        self.provider = authenticate(self.authority, self.tokens["provider"])
        self.servers = []
        self._threads = {}
        self._clients = []
        self._http = httpx2.Client(trust_env=False, timeout=90)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for client in (*self._clients, self._http):
            client.close()
        for server in list(self.servers):
            self.stop(server)
        self.authority.close()

    @property
    def url(self):
        return self.servers[0].url

    def serve(self, address=None, clock=None, settings=None, **limits):
        server = Server(
            settings or self.settings,
            address or Address(),
            Limits(**GENEROUS | limits),
            clock or self.clock,
        )
        self.servers.append(server)
        self._threads[server] = threading.Thread(target=server.run, daemon=True)
        self._threads[server].start()
        return server

    def stop(self, server):
        """Returns the address at which to start again."""
        server.stop()
        self._threads.pop(server).join()
        self.servers.remove(server)
        return Address(port=httpx2.URL(server.url).port)

    def register(self, deployment):
        """Without the trial of its tokenizer, which costs a process."""
        register(self.authority, self.provider, deployment)
        return deployment.id

    def client_settings(self, role, *servers, **settings):
        urls = tuple(server.url for server in servers or self.servers)
        return Settings(url=urls, token=self.tokens[role], **settings)

    def client(self, role, *servers, **settings):
        self._clients.append(RemoteService(self.client_settings(role, *servers, **settings)))
        return self._clients[-1]

    def request(self, role, method, path, **options):
        token = self.tokens.get(role, role)
        headers = {"Authorization": f"Bearer {token}"} if token else {}
        return self._http.request(method, self.url + path, headers=headers, **options)

    def marker(self, clock=None, background=False, **settings):
        self.register(gpt2_deployment())
        return make_marker(
            self.client_settings("provider", **settings),
            clock=clock or self.clock,
            rng=np.random.default_rng(0),
            background=background,
        )

    def write(self):
        return Babbler(self.marker()).write()

    def end_hold(self):
        self.clock.advance(self.authority.hold_end(0))

    def lease(self):
        """Without a server."""
        return grant_lease(self.authority, self.provider, self.register(tiny_deployment())).leases[
            0
        ]

    def seal(self, windows):
        for _ in range(windows):
            self.lease()
            self.end_hold()
            seal_due_windows(self.authority)

    def back_up(self):
        home = self.settings.home
        return back_up(self.authority, home, Path(tempfile.mkdtemp(dir=home.parent))).parent

    def restore(self, backup):
        """No server may be running."""
        self.authority.close()
        shutil.rmtree(self.settings.home)
        shutil.copytree(backup, self.settings.home)
        self.authority = open_authority(self.settings, clock=self.clock)


def idle_workers(server):
    """The search processes of a server in this process."""
    return [psutil.Process(worker._process.pid) for worker in server.replica.searches._idle]
