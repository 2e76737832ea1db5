"""Makes vLLM understand `--logits-processor timemark`, and leaves every other server alone."""

from collections.abc import Callable
from functools import wraps
from typing import TYPE_CHECKING, Any

from timemark_vllm._flag import names_timemark

if TYPE_CHECKING:
    from vllm.config import VllmConfig


def register() -> None:
    """The `vllm.general_plugins` entry point.

    A `vllm.logits_processors` entry point would be simpler, but vLLM loads those into every
    server, with or without the flag.
    """
    from vllm.engine.arg_utils import EngineArgs

    create_config: Callable[..., VllmConfig] = EngineArgs.create_engine_config

    @wraps(create_config)
    def create_marked_config(arguments: EngineArgs, *args: Any, **kwargs: Any) -> "VllmConfig":
        if not names_timemark(arguments.logits_processors):
            return create_config(arguments, *args, **kwargs)
        return _marked(lambda: create_config(arguments, *args, **kwargs))

    EngineArgs.create_engine_config = create_marked_config


def _marked(create_config: "Callable[[], VllmConfig]") -> "VllmConfig":
    from vllm import __version__, envs

    from timemark_vllm import _support

    _support.check_version(__version__)
    config = create_config()
    _support.check_config(config, rust_front_end=envs.VLLM_USE_RUST_FRONTEND)

    from timemark_vllm import _admission, _metrics_relay

    _admission.settings()  # A bad setting should stop the server before the model loads.
    _metrics_relay.collect_here()
    # vLLM 0.32 has two model runners, each with its own interface. Later releases keep V2.
    interface = "_v2" if getattr(config, "use_v2_model_runner", True) else "_v1"
    processor = f"timemark_vllm.{interface}.processor:Processor"
    config.model_config.logits_processors = [*config.model_config.logits_processors[:-1], processor]
    return config
