"""Makes sure that every worker marks as the operator set, and with the operator's authority.

A worker reads its settings where it runs. If they did not get there, it would start an embedded
authority of its own, and mark with keys that no verifier ever searches.
"""

import os
from typing import TYPE_CHECKING, Any

from keyservice._shared import Settings
from timemark._shared import ConfigurationError
from timemark_vllm import _metrics_relay
from timemark_vllm._flag import NAME

if TYPE_CHECKING:
    from vllm.config import VllmConfig

_RAY_PREFIXES = "VLLM_RAY_EXTRA_ENV_VAR_PREFIXES_TO_COPY"
_SHARED = ("profile", "strength", "on_outage", "allow_opt_out", "records", "step_path")
_ONE_MACHINE = (
    "The embedded authority serves one machine, and this server's workers run on others. "
    "Set TIMEMARK_URL and TIMEMARK_TOKEN on every machine, to use a key service."
)


def announce(config: "VllmConfig", settings: Settings, *, headless: bool) -> None:
    """Where the configuration is made. vLLM takes it to every worker."""
    parallel = config.parallel_config
    has_remote_engines = (
        parallel.data_parallel_backend != "ray"
        and parallel.data_parallel_size_local < parallel.data_parallel_size
    )
    if not settings.url and (headless or parallel.nnodes > 1 or has_remote_engines):
        raise ConfigurationError(_ONE_MACHINE)
    config.additional_config = {**config.additional_config, NAME: _terms(settings)}
    # Ray hands its actors only the variables that vLLM lists.
    listed = [*os.environ.get(_RAY_PREFIXES, "").split(","), "TIMEMARK_", "_TIMEMARK_"]
    os.environ[_RAY_PREFIXES] = ",".join(dict.fromkeys(filter(None, listed)))


def confirm(config: "VllmConfig", settings: Settings) -> None:
    """In a worker, before it asks anyone for a key."""
    announced = config.additional_config.get(NAME)
    if announced is None:
        raise ConfigurationError(f"Name TimeMark's processor as --logits-processor {NAME}.")
    terms = _terms(settings)
    if differing := [name for name in terms if terms[name] != announced.get(name)]:
        names = ", ".join(f"TIMEMARK_{name.upper()}" for name in differing)
        raise ConfigurationError(
            f"This worker's settings differ from the server's in {names}. "
            "Give every machine the same TIMEMARK_* variables and settings file."
        )
    if not settings.url and not _metrics_relay.is_front_end_here():
        raise ConfigurationError(_ONE_MACHINE)


def _terms(settings: Settings) -> dict[str, Any]:
    """vLLM may log these, so they hold no token and no address."""
    custody = {"url": bool(settings.url), "home": None if settings.url else str(settings.home)}
    return custody | {name: getattr(settings, name) for name in _SHARED}
