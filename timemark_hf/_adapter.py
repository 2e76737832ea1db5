"""The ways to hand TimeMark to `generate`."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from types import MethodType
from typing import Any, NoReturn, Self

import prometheus_client
import torch
from torch import Tensor
from transformers import LogitsProcessor, LogitsProcessorList, PreTrainedTokenizerBase
from transformers.generation.configuration_utils import BaseWatermarkingConfig

from keyservice._shared import load_settings
from timemark._shared import FORMAT, ConfigurationError
from timemark_hf._call import Call
from timemark_hf._decoding import calling_object, running_decoding
from timemark_hf._own_loop import OwnLoop
from timemark_hf._session import Session

_NO_CONTINUOUS_BATCHING = (
    "TimeMark works inside generate() and pipelines, not with generate_batch or a paged cache. "
    "For continuous batching, serve the model with vLLM."
)


class _Marking:
    # A slot is not in __dict__, which transformers copies, prints and saves.
    __slots__ = ("_session",)

    def __init__(self, tokenizer: PreTrainedTokenizerBase, **settings: Any) -> None:
        self._session = Session(tokenizer, load_settings(**settings))

    def flush(self) -> None:
        """Send the receipts of all text so far. They also go in the background, and at exit."""
        self._session.flush()

    @torch.compiler.disable  # type: ignore[untyped-decorator]
    def _call(self) -> Call:
        if (decoding := running_decoding(self._session.settings)) is None:
            raise ConfigurationError(_NO_CONTINUOUS_BATCHING)
        return Call(self._session.marker(), decoding)

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def __copy__(self) -> Self:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        raise TypeError(
            f"A {type(self).__name__} holds keys, so it is not saved. Make one in each process."
        )


@dataclass(init=False, repr=False, eq=False)
class TimeMarkConfig(_Marking, BaseWatermarkingConfig):
    """For `watermarking_config=`. Keywords are settings, such as `profile` and `strength`.

    One object serves any number of calls and threads. Making it raises if there is no key.
    """

    def validate(self) -> None:
        """Settings were checked when this was made."""

    def construct_processor(self, vocab_size: int, device: object = None) -> Call:
        call: Call = self._call()
        return call

    def to_dict(self) -> dict[str, Any]:
        settings = self._session.settings
        return {"timemark": FORMAT, "profile": settings.profile, "strength": settings.strength}

    def to_json_string(self) -> str:
        return json.dumps(self.to_dict(), indent=2) + "\n"

    def __iter__(self) -> Iterator[tuple[str, Any]]:
        return iter(self.to_dict().items())


class TimeMarkLogitsProcessor(_Marking, LogitsProcessor):
    """For `logits_processor=`; otherwise like `TimeMarkConfig`.

    In a sampling loop of your own, call it last, on the final logits, and sample from its result.
    """

    def __init__(self, tokenizer: PreTrainedTokenizerBase, **settings: Any) -> None:
        super().__init__(tokenizer, **settings)
        self._own_loop = OwnLoop(self._session)

    @torch.compiler.disable  # type: ignore[untyped-decorator]
    def __call__(self, input_ids: Tensor, scores: Tensor) -> Any:
        caller = calling_object()
        chain: list[Any] = caller if isinstance(caller, LogitsProcessorList) else [self]
        if any(isinstance(processor, Call) for processor in chain):
            return scores
        if chain is caller and (decoding := running_decoding(self._session.settings)):
            # generate() runs us before temperature and top-k/p, in a list made for this one call.
            # Joining its end puts the mark after them, and gives the call a state of its own.
            chain.append(Call(self._session.marker(), decoding))
            return scores
        if chain[-1] is not self or (
            chain is not caller and running_decoding(self._session.settings)
        ):
            raise ConfigurationError(
                "TimeMarkLogitsProcessor must see the final logits. Pass it to generate() as it "
                "is, without wrapping it; in a loop of your own, put it last."
            )
        return self._own_loop.step(input_ids, scores)


class _ModelMarking(_Marking):
    """Stands in for the method by which `generate` puts its logits processors together."""

    def __init__(self, model: Any, tokenizer: PreTrainedTokenizerBase, **settings: Any) -> None:
        super().__init__(tokenizer, **settings)
        self._assemble = MethodType(type(model)._get_logits_processor, model)

    def __call__(self, *arguments: Any, **options: Any) -> LogitsProcessorList:
        processors: LogitsProcessorList = self._assemble(*arguments, **options)
        if not any(isinstance(processor, Call) for processor in processors):
            processors.append(self._call())
        return processors


def mark_model(model: Any, tokenizer: PreTrainedTokenizerBase, **settings: Any) -> TimeMarkConfig:
    """Mark everything that this model generates from now on, whoever calls it and however.

    Keywords are settings. What cannot be marked is refused or warned of, as with `TimeMarkConfig`.
    The result serves for `flush`.
    """
    # A pipeline, torch.compile or an adapter library may have wrapped the model that generates.
    modules = model.modules() if isinstance(model, torch.nn.Module) else ()
    generating = [one for one in modules if hasattr(type(one), "_get_logits_processor")]
    if not generating:
        raise ConfigurationError(
            "mark_model needs a model of transformers that can generate. For a pipeline, pass "
            "pipeline.model and pipeline.tokenizer."
        )
    marked: Any = generating[0]
    marked._get_logits_processor = _ModelMarking(marked, tokenizer, **settings)
    marked.init_continuous_batching = _refuse_continuous_batching
    return TimeMarkConfig(tokenizer, **settings)


def _refuse_continuous_batching(*_arguments: Any, **_options: Any) -> NoReturn:
    raise ConfigurationError(_NO_CONTINUOUS_BATCHING)


def start_metrics_server(port: int, host: str = "127.0.0.1") -> int:
    """Serve this process's `timemark_*` metrics to Prometheus. Returns the port, for port 0."""
    try:
        server, _ = prometheus_client.start_http_server(port, addr=host)
    except OSError as error:
        raise ConfigurationError(
            f"Cannot serve metrics on {host}:{port}: {error.strerror}. Choose another port."
        ) from None
    return server.server_port
