"""Set-ups that are refused at start-up, each with its reason and its cure."""

from types import SimpleNamespace

import pytest

from keyservice._shared import Settings
from timemark import ConfigurationError
from timemark_vllm._support import check_config, check_version, picks_on_device


def config_with(**changes):
    """The parts of vLLM's configuration that are checked. Their names are unique, so one object
    stands for every section. The server tests show that vLLM really has them."""
    config = SimpleNamespace(
        speculative_config=None,
        watermark_config=None,
        enable_batch_sharded_sampling=False,
        pipeline_parallel_size=1,
        prefill_context_parallel_size=1,
        runner_type="generate",
        is_diffusion=False,
        enable_trace_replay=False,
        logprobs_mode="raw_logprobs",
        skip_tokenizer_init=False,
        logits_processors=["theirs:Processor", "timemark"],
        device_type="cuda",
        use_v2_model_runner=True,
        enable_sleep_mode=False,
    )
    config.model_config = config.parallel_config = config.device_config = config
    vars(config).update(changes)
    return config


def speculation(method="standard"):
    return {"speculative_config": SimpleNamespace(rejection_sample_method=method)}


@pytest.mark.parametrize(
    ("change", "cure"),
    [
        (speculation("synthetic"), "drop rejection_sample_method"),
        (speculation() | {"use_v2_model_runner": False}, "VLLM_USE_V2_MODEL_RUNNER=1"),
        ({"watermark_config": object()}, "--watermark-config"),
        ({"enable_batch_sharded_sampling": True}, "--enable-batch-sharded-sampling"),
        ({"pipeline_parallel_size": 2}, "--tensor-parallel-size"),
        ({"prefill_context_parallel_size": 2}, "--prefill-context-parallel-size"),
        ({"runner_type": "pooling"}, "--logits-processor"),
        ({"is_diffusion": True}, "--logits-processor"),
        ({"enable_trace_replay": True}, "--enable-trace-replay"),
        ({"logprobs_mode": "processed_logits"}, "--logprobs-mode"),
        ({"skip_tokenizer_init": True}, "--skip-tokenizer-init"),
        ({"logits_processors": ["timemark", "theirs:Processor"]}, "once, and last"),
        ({"logits_processors": ["timemark", "timemark"]}, "once, and last"),
        ({"device_type": "tpu"}, "another device"),
    ],
)
def test_one_change_turns_an_accepted_set_up_into_a_refused_one(change, cure):
    check_config(config_with(), Settings(), rust_front_end=False)
    with pytest.raises(ConfigurationError, match=cure):
        check_config(config_with(**change), Settings(), rust_front_end=False)


@pytest.mark.parametrize("method", ["standard", "block", "fly"])
def test_speculation_that_emits_only_picks_is_accepted(method):
    check_config(config_with(**speculation(method)), Settings(), rust_front_end=False)


@pytest.mark.parametrize(
    ("change", "profile"),
    [
        ({"use_v2_model_runner": False}, "robust"),
        ({"enable_sleep_mode": True}, "robust"),
        ({"device_type": "xpu"}, "robust"),
        ({}, "paper"),
    ],
)
def test_where_the_device_path_cannot_run_it_is_passed_over_or_if_demanded_refused(change, profile):
    assert picks_on_device(config_with(), Settings())
    assert not picks_on_device(config_with(**change), Settings(profile=profile))
    demanding = Settings(profile=profile, step_path="device")
    with pytest.raises(ConfigurationError, match="TIMEMARK_STEP_PATH"):
        check_config(config_with(**change), demanding, rust_front_end=False)


def test_the_setting_chooses_the_path():
    assert not picks_on_device(config_with(), Settings(step_path="host"))
    assert not picks_on_device(config_with(device_type="cpu"), Settings())
    assert picks_on_device(config_with(device_type="cpu"), Settings(step_path="device"))


def test_every_obstacle_is_named_at_once():
    with pytest.raises(ConfigurationError, match=r"--watermark-config.*VLLM_USE_RUST_FRONTEND"):
        check_config(config_with(watermark_config=object()), Settings(), rust_front_end=True)


@pytest.mark.parametrize(
    ("supported", "unsupported"),
    [("0.32.0+cpu", "0.31.9"), ("0.35.2rc1", "0.36.0"), ("0.33.1", "1.33.0"), ("0.34.0", "dev")],
)
def test_an_unsupported_version_says_which_are_supported(supported, unsupported):
    check_version(supported)
    with pytest.raises(ConfigurationError, match=f"0.32 to 0.35, and this is {unsupported}"):
        check_version(unsupported)
