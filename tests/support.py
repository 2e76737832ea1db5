"""Shared by the tests: a clock that is moved by hand, tokenizers, prose, and quick marked text."""

import re
import subprocess
import sys
from dataclasses import replace
from datetime import UTC, datetime
from functools import cache
from pathlib import Path
from pydoc_data.topics import topics
from types import SimpleNamespace
from unittest import mock

import numpy as np
from huggingface_hub import hf_hub_download

from keyservice._authority import Terms, Verifier
from keyservice._authority._authority import create_authority
from keyservice._client._embedded import EmbeddedService
from keyservice._shared._settings import Settings
from timemark._mark._query import Period, Query

GPT2 = "distilbert/distilgpt2"
T5 = "google/flan-t5-small"
CHAT = "HuggingFaceTB/SmolLM2-135M-Instruct"
XLM = "FacebookAI/xlm-roberta-base"

START = datetime(2026, 3, 4, 10, 41, tzinfo=UTC)


class ManualClock:
    def __init__(self, start=START):
        self.wall = start.timestamp() + 5
        self.ticks = 1000.0

    def now(self):
        return self.wall

    def steady(self):
        return self.ticks

    def advance(self, seconds):
        self.wall += seconds
        self.ticks += seconds


@cache
def tokenizer_json(model=GPT2):
    return Path(hf_hub_download(model, "tokenizer.json")).read_text("utf-8")


@cache
def _all_prose():
    paragraphs = (" ".join(p.split()) for topic in topics.values() for p in topic.split("\n\n"))
    plain = (p for p in paragraphs if re.fullmatch(r"[A-Z][\w ,.;:()’\"'-]{200,}\.", p))
    return "\n\n".join(dict.fromkeys(plain))


def human_prose(characters, skip=0):
    """Whole sentences of the Python reference, which people wrote and every Python carries."""
    prose = _all_prose()
    start = prose.index("\n\n", skip) + 2 if skip else 0
    return prose[start : prose.rindex(".", start, start + characters) + 1]


def command(name, *arguments, **options):
    """Run one of the installed commands."""
    program = Path(sys.executable).with_name(name)
    options = {"capture_output": True, "encoding": "utf-8", "check": False} | options
    return subprocess.run([program, *map(str, arguments)], **options)


class Babbler:
    """Stands in for a model where only the text matters: sentences of words drawn from `sample`.

    `choices` is how many words are open at each step, and so sets the entropy.
    """

    def __init__(self, marker, seed=0, sample=None, choices=6):
        vocabulary = marker.deployment.vocabulary
        self.marker = marker
        self.rng = np.random.default_rng(seed)
        self.choices = choices
        tokens = sorted(set(vocabulary.encode(sample or human_prose(40_000))[0]))
        words = [t for t in tokens if sample or re.fullmatch(rb" [a-z]{2,}", vocabulary[t].data)]
        self.words = np.array(words)
        self.full_stop = vocabulary.encode("end.")[0][-1]

    def step(self, generation):
        options = self.rng.choice(self.words, self.choices)
        if len(generation.tokens) % 15 == 14:
            options[:] = self.full_stop
        [token] = self.marker.choose(self.rng.choice(options, (1, 256)), [generation])
        generation.commit(token)

    def token_ids(self, tokens=150):
        generation = self.marker.begin()
        for _ in range(tokens):
            self.step(generation)
        self.marker.finish(generation)
        self.marker.flush()
        return generation.tokens

    def write(self, tokens=150):
        return self.marker.deployment.vocabulary.decode(self.token_ids(tokens))


def say(marker, text, prompt=()):
    """Put out exactly this text, as a greedy model would, and send its receipts."""
    generation = marker.begin(prompt=prompt, greedy=True)
    for token in marker.deployment.vocabulary.encode(text)[0]:
        generation.commit(token)
    marker.finish(generation)
    marker.flush()
    return text


class Release1Service(EmbeddedService):
    """Leases as release 1 did, so that a provider sends format 1 receipts."""

    def lease(self, deployment_id):
        grant = super().lease(deployment_id)
        return replace(grant, leases=tuple(replace(one, tag_key=None) for one in grant.leases))


class World:
    """An embedded authority in `home`, on a manual clock that starts at `START`."""

    def __init__(self, home, seed=0, **terms):
        self.clock = ManualClock()
        self.home = home
        # With a seeded root, every key and so every marked text is the same in each run.
        seeded = SimpleNamespace(token_bytes=np.random.default_rng([seed, 1]).bytes)
        with mock.patch("keyservice._authority._keys._keystore.secrets", seeded):
            self.authority = create_authority(Settings(home=home), clock=self.clock, **terms)
        self.service = EmbeddedService(self.authority)
        self.rng = np.random.default_rng(seed)
        self.repeatable = {"clock": self.clock, "rng": self.rng, "background": False}
        self._babbler = self._speaker = None

    def marker(self, model=GPT2, provider="local", service=None, **settings):
        from keyservice._provider._engine_marker import (
            EngineMarker,  # imports torch, which many tests do without
        )

        return EngineMarker(
            tokenizer_json(model),
            Settings(home=self.home, **settings),
            service=service or EmbeddedService(self.authority, provider),
            **self.repeatable,
        )

    def write(self, tokens=150):
        """A marked text of the current window, with its receipts sent."""
        self._babbler = self._babbler or Babbler(self.marker())
        return self._babbler.write(tokens)

    def say(self, text, prompt=(), marker=None):
        self._speaker = self._speaker or self.marker()
        return say(marker or self._speaker, text, prompt)

    def end_hold(self):
        self.clock.advance(self.authority.window_seconds + self.authority.hold_seconds)

    def verify(self, subject, max_error=1e-9, **period):
        query = Query(subject=subject, period=Period(**period), max_error=max_error)
        return self.service.verify(query)

    def bundle(self, subject):
        return self.service.bundle(Query(subject=subject))


def first_format_bundle(world, subject):
    """What a verifier of release 1 is given."""
    terms = Terms(actor="test", custody="self", bundle_format=1)
    return Verifier(world.authority, terms).bundle(Query(subject=subject))
