"""A worker that lacks the operator's settings stops, and never marks with keys of its own."""

import os
from dataclasses import replace
from types import SimpleNamespace

import pytest

from keyservice._shared import Settings
from timemark import ConfigurationError
from timemark_vllm._agreement import announce, confirm

SERVICE = Settings(url=("https://user:word@keys.test",), token="secret-token")
PREFIXES = "VLLM_RAY_EXTRA_ENV_VAR_PREFIXES_TO_COPY"


@pytest.fixture(autouse=True)
def _front_end(monkeypatch, tmp_path):
    monkeypatch.setenv("_TIMEMARK_METRICS_FOLDER", str(tmp_path))
    monkeypatch.setenv(PREFIXES, "THEIRS_")


def announced(settings, headless=False, **changes):
    sizes = {"nnodes": 1, "data_parallel_size": 2, "data_parallel_size_local": 2}
    parallel = SimpleNamespace(**sizes | {"data_parallel_backend": "mp"} | changes)
    config = SimpleNamespace(parallel_config=parallel, additional_config={"theirs": 1})
    announce(config, settings, headless=headless)
    return config


def test_the_configuration_carries_no_secret_and_ray_is_told_to_carry_the_variables():
    announced(SERVICE)
    config = announced(SERVICE)
    assert config.additional_config["theirs"] == 1
    assert not any(part in repr(config) for part in ("secret-token", "keys.test", "word"))
    assert os.environ[PREFIXES] == "THEIRS_,TIMEMARK_,_TIMEMARK_"


@pytest.mark.parametrize(
    ("in_worker", "named"),
    [
        (Settings(), "TIMEMARK_URL"),
        (replace(SERVICE, profile="paper"), "TIMEMARK_PROFILE"),
        (replace(SERVICE, on_outage="refuse", records=False), "ON_OUTAGE, TIMEMARK_RECORDS"),
    ],
)
def test_a_worker_with_other_settings_stops(in_worker, named):
    config = announced(SERVICE, nnodes=2)
    confirm(config, replace(SERVICE, token="its-own"))
    with pytest.raises(ConfigurationError, match=named):
        confirm(config, in_worker)


def test_an_embedded_authority_must_be_the_front_ends_own(monkeypatch, tmp_path):
    settings = Settings(home=tmp_path)
    config = announced(settings, data_parallel_backend="ray", data_parallel_size_local=1)
    confirm(config, settings)
    with pytest.raises(ConfigurationError, match="TIMEMARK_HOME"):
        confirm(config, Settings())
    monkeypatch.setenv("_TIMEMARK_METRICS_FOLDER", str(tmp_path / "on another machine"))
    with pytest.raises(ConfigurationError, match="serves one machine"):
        confirm(config, settings)


@pytest.mark.parametrize(
    "spread", [{"headless": True}, {"nnodes": 2}, {"data_parallel_size_local": 1}]
)
def test_a_server_on_several_machines_needs_a_key_service(spread):
    announced(SERVICE, **spread)
    with pytest.raises(ConfigurationError, match="serves one machine"):
        announced(Settings(), **spread)


def test_a_processor_that_was_loaded_past_the_checks_stops():
    with pytest.raises(ConfigurationError, match="--logits-processor timemark"):
        confirm(SimpleNamespace(additional_config={}), SERVICE)
