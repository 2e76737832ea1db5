from functools import cache

import pytest
from transformers import AutoModelForSeq2SeqLM, AutoTokenizer

from keyservice._provider._engine_marker import EngineMarker
from tests.support import T5
from timemark_hf import _session


@pytest.fixture(autouse=True)
def _on_the_worlds_clock(world, monkeypatch):
    """The adapter as it is, but with a clock moved by hand and seeded random numbers."""
    make = cache(lambda tokenizer, settings: EngineMarker(tokenizer, settings, **world.repeatable))
    monkeypatch.setattr(_session, "_shared_marker", make)


@pytest.fixture(scope="session")
def flan_t5():
    return AutoModelForSeq2SeqLM.from_pretrained(T5), AutoTokenizer.from_pretrained(T5)
