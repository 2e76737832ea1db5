"""Makes vLLM understand `--logits-processor timemark`, and leaves every other server alone."""

from collections.abc import Callable
from functools import partial, wraps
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
    def create_marked_config(
        arguments: EngineArgs, usage_context: Any = None, headless: bool = False
    ) -> "VllmConfig":
        create = partial(create_config, arguments, usage_context, headless)
        if not names_timemark(arguments.logits_processors):
            return create()
        return _marked(create, usage_context, headless)

    EngineArgs.create_engine_config = create_marked_config


def _marked(
    create_config: "Callable[[], VllmConfig]", usage_context: Any, headless: bool
) -> "VllmConfig":
    from vllm import __version__, envs

    from timemark_vllm import _support

    _support.check_version(__version__)
    config = create_config()

    from vllm.tokenizers import cached_tokenizer_from_config
    from vllm.usage.usage_lib import UsageContext

    from timemark_vllm import _admission, _agreement, _hooks, _metrics_relay
    from timemark_vllm._tokenizer import tokenizer_json

    # A bad set-up, setting or tokenizer should stop the server before the model loads.
    settings = _admission.settings()
    _support.check_config(config, settings, rust_front_end=envs.VLLM_USE_RUST_FRONTEND)
    _agreement.announce(config, settings, headless=headless)
    tokenizer_json(cached_tokenizer_from_config(config.model_config))

    _metrics_relay.collect_here()
    _admission.model_defaults = config.model_config.get_diff_sampling_param()
    _hooks.install()
    if usage_context == UsageContext.OPENAI_API_SERVER:
        _hooks.refuse_before_streaming()
    interface = "_v2" if _support.uses_v2(config) else "_v1"
    processor = f"timemark_vllm.{interface}.processor:Processor"
    config.model_config.logits_processors = [*config.model_config.logits_processors[:-1], processor]
    return config
