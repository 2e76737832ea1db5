"""The two ways to hand TimeMark to `generate`."""

import inspect
import json
import threading
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import prometheus_client
from torch import Tensor
from transformers import LogitsProcessor, LogitsProcessorList, PreTrainedTokenizerBase
from transformers.generation.configuration_utils import BaseWatermarkingConfig

from keyservice._provider import EngineMarker
from keyservice._shared import Settings, load_settings
from timemark._shared import FORMAT, ConfigurationError
from timemark_hf._call import Call
from timemark_hf._decoding import Decoding, running_decoding

_markers: dict[tuple[str, Settings], EngineMarker] = {}
_markers_lock = threading.Lock()


def _shared_marker(tokenizer_json: str, settings: Settings) -> EngineMarker:
    """One for each tokenizer and settings, however many configurations are made."""
    with _markers_lock:
        if (tokenizer_json, settings) not in _markers:
            _markers[tokenizer_json, settings] = EngineMarker(tokenizer_json, settings)
        return _markers[tokenizer_json, settings]


class _Marking:
    # A slot is not in __dict__, which transformers copies, prints and saves.
    __slots__ = ("_marker",)

    def __init__(self, tokenizer: PreTrainedTokenizerBase, **settings: Any) -> None:
        backend = getattr(tokenizer, "backend_tokenizer", None)
        if backend is None:
            raise ConfigurationError(
                "TimeMark needs the model's fast tokenizer, as AutoTokenizer.from_pretrained gives "
                "it. For a processor, pass processor.tokenizer."
            )
        self._marker = _shared_marker(backend.to_str(), load_settings(**settings))

    def flush(self) -> None:
        """Send the receipts of all text so far. They also go in the background, and at exit."""
        self._marker.flush()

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
        decoding = running_decoding(self._marker.settings)
        if decoding is None:
            raise ConfigurationError(
                "TimeMarkConfig works inside generate() and pipelines, not with generate_batch or "
                "a paged cache. For continuous batching, serve the model with vLLM."
            )
        return Call(self._marker, decoding)

    def to_dict(self) -> dict[str, Any]:
        settings = self._marker.settings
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
        self._own_loop = threading.local()

    def __call__(self, input_ids: Tensor, scores: Tensor) -> Any:
        frame = inspect.currentframe()
        caller = frame.f_back.f_locals.get("self") if frame and frame.f_back else None
        del frame
        chain: list[Any] = caller if isinstance(caller, LogitsProcessorList) else [self]
        if any(isinstance(processor, Call) for processor in chain):
            return scores
        if chain is caller and (decoding := running_decoding(self._marker.settings)):
            # generate() runs us before temperature and top-k/p, in a list made for this one call.
            # Joining its end puts the mark after them, and gives the call a state of its own.
            chain.append(Call(self._marker, decoding))
            return scores
        if chain[-1] is not self or (
            chain is not caller and running_decoding(self._marker.settings)
        ):
            raise ConfigurationError(
                "TimeMarkLogitsProcessor must see the final logits. Pass it to generate() as it "
                "is, without wrapping it; in a loop of your own, put it last."
            )
        return self._call_for(input_ids)(input_ids, scores)

    def _call_for(self, input_ids: Tensor) -> Call:
        """In a loop of the user's, a call goes on for as long as each step extends the last."""
        loop = self._own_loop
        previous = getattr(loop, "input_ids", None)
        if previous is None or not input_ids[:, :-1].equal(previous):
            loop.call = Call(self._marker, Decoding())
        loop.input_ids = input_ids.clone()
        call: Call = loop.call
        return call


def start_metrics_server(port: int, host: str = "127.0.0.1") -> int:
    """Serve this process's `timemark_*` metrics to Prometheus. Returns the port, for port 0."""
    try:
        server, _ = prometheus_client.start_http_server(port, addr=host)
    except OSError as error:
        raise ConfigurationError(
            f"Cannot serve metrics on {host}:{port}: {error.strerror}. Choose another port."
        ) from None
    return server.server_port
