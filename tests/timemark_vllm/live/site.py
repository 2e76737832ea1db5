"""A running server with its key service, and the ways in which the tests question them."""

import shutil
import sqlite3
import tempfile
import time
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

from keyservice._authority._authority import open_authority
from keyservice._client._embedded import EmbeddedService
from keyservice._client._remote import RemoteService
from keyservice._shared._settings import Settings
from tests.keyservice.launcher import KeyService
from tests.launching import wait_until
from tests.monitoring.prometheus import Prometheus
from tests.support import ManualClock
from tests.timemark_vllm.checks import assert_attested_from_first_word_to_last
from tests.timemark_vllm.launcher import MODEL, Server
from timemark._mark._query import Query

# However busy the machine, no text outlasts its key.
HOLD_SECONDS = 3600

PROMPT = "The council met on Tuesday to discuss the new bridge, and"
# Left to itself, this small model often stops early or writes nothing but line breaks.
KEEP_WRITING = {"198": -100, "628": -100, "50256": -100}
# It also falls into loops, which carry no evidence. With these settings it does not, and this
# many tokens carry several times the 49 bits that make a text datable.
LIVELY = {"temperature": 1.2, "top_k": 500, "repetition_penalty": 1.3}
TOKENS = 70


@dataclass(frozen=True)
class Site:
    server: Server
    keys: KeyService
    prometheus: Prometheus
    has_defaults: bool
    """Or else it refuses during an outage, allows opting out and warms greedy requests."""

    def complete(self, prompt=PROMPT, *, stream=False, n=1, max_tokens=TOKENS, **options):
        return self.server.client().completions.create(
            model=MODEL,
            prompt=prompt,
            stream=stream,
            n=n,
            max_tokens=max_tokens,
            extra_body={"logit_bias": KEEP_WRITING} | LIVELY | options,
        )

    def text(self, **options):
        return self.complete(**options).choices[0].text

    def verify(self, text):
        return RemoteService(self.keys.client_settings("verifier")).verify(Query(subject=text))

    def watch(self, name, **labels):
        """A function that tells how far this metric has risen since now."""
        start = self.server.metric(name, **labels)
        return lambda: self.server.metric(name, **labels) - start

    def assert_attested(self, *texts):
        def is_attested():
            for text, verdict in zip(texts, self._verify_after_the_hold(texts), strict=True):
                assert_attested_from_first_word_to_last(verdict, text)

        # Receipts travel in the background, so only a lasting failure counts.
        deadline = time.monotonic() + 90
        while time.monotonic() < deadline:
            try:
                return is_attested()
            except AssertionError:
                time.sleep(2)
        return is_attested()

    def _verify_after_the_hold(self, texts):
        """Ask a copy of the authority whose clock is ahead, so that it seals every window."""
        clock = ManualClock()
        clock.wall = time.time() + 2 * HOLD_SECONDS
        with tempfile.TemporaryDirectory() as folder:
            home = Path(folder)
            shutil.copytree(self.keys.home / "keys", home / "keys")
            with (
                closing(sqlite3.connect(self.keys.home / "authority.sqlite")) as original,
                closing(sqlite3.connect(home / "authority.sqlite")) as copy,
            ):
                original.backup(copy)
            with closing(open_authority(Settings(home=home), clock=clock)) as authority:
                service = EmbeddedService(authority)
                return [service.verify(Query(subject=text)) for text in texts]

    def wait_for_key(self, *, held):
        wait_until(lambda: self.server.metric("timemark_key_available") == held, "the key's state")
