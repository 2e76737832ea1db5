import os

import pytest
from hypothesis import settings

from tests.support import GPT2, World

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _private_environment(monkeypatch, tmp_path):
    """Keep the developer's own authority and settings out of every test."""
    for name in os.environ:
        if name.startswith("TIMEMARK_"):
            monkeypatch.delenv(name)
    monkeypatch.setenv("TIMEMARK_HOME", str(tmp_path / "home"))


@pytest.fixture
def world(tmp_path):
    """An authority in the folder that `TIMEMARK_HOME` names, so that commands find it too."""
    made = World(tmp_path / "home")
    yield made
    made.authority.close()


@pytest.fixture(scope="session")
def distilgpt2():
    from transformers import AutoModelForCausalLM, AutoTokenizer

    tokenizer = AutoTokenizer.from_pretrained(GPT2, padding_side="left")
    tokenizer.pad_token = tokenizer.eos_token
    model = AutoModelForCausalLM.from_pretrained(GPT2)
    model.generation_config.pad_token_id = tokenizer.eos_token_id
    return model, tokenizer
