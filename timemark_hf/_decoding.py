"""Find out how the running `generate` call decodes, and refuse what cannot be marked.

transformers tells a logits processor none of this. Without it, beam search or greedy decoding
would come out unmarked and nobody would be told, so it is read from the call stack.
"""

import inspect
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from types import FrameType

from torch import Tensor
from transformers import GenerationConfig, GenerationMixin
from transformers.generation.configuration_utils import GenerationMode

from keyservice._shared import Settings
from timemark._shared import ConfigurationError


@dataclass(frozen=True)
class Decoding:
    greedy: bool = False
    temperature: float | None = None
    """One that TimeMark applies itself."""
    end_tokens: frozenset[int] = frozenset()
    stop_strings: tuple[str, ...] = ()
    pad_token: int | None = None
    source: Tensor | None = None
    """The prompt of an encoder-decoder model, which its decoder's ids do not hold."""


def running_decoding(settings: Settings) -> Decoding | None:
    """None outside `generate`."""
    calls = _running_calls()
    # An assistant model samples plainly, inside a call that does not.
    for mode, *_ in calls:
        if mode not in (GenerationMode.SAMPLE, GenerationMode.GREEDY_SEARCH):
            raise ConfigurationError(
                f"TimeMark cannot mark {mode.value.replace('_', ' ')}. Use plain sampling: "
                "do_sample=True, num_beams=1, and no assistant model or prompt lookup."
            )
    if not calls:
        return None
    mode, config, source = calls[0]
    greedy = mode == GenerationMode.GREEDY_SEARCH
    temperature = settings.greedy_temperature if greedy else None
    greedy = (greedy and temperature is None) or (not greedy and config.top_k == 1)
    if greedy:
        warnings.warn(
            "TimeMark cannot mark greedy decoding, so this output is NOT MARKED, and only a record "
            "can date it. For a mark, pass do_sample=True with top_k other than 1, or set "
            "greedy_temperature.",
            stacklevel=2,
        )
    ends, stops = config.eos_token_id, config.stop_strings
    return Decoding(
        greedy,
        temperature,
        frozenset([ends] if isinstance(ends, int) else map(int, () if ends is None else ends)),
        (stops,) if isinstance(stops, str) else tuple(stops or ()),
        config.pad_token_id,
        source,
    )


def calling_object() -> object:
    """The `self` of whoever called the caller, seen through torch's wrappers."""
    for frame in islice(_frames(), 2, None):
        if not _is_dynamos(frame):
            return frame.f_locals.get("self")
    return None


def _frames() -> Iterator[FrameType]:
    """The caller's first."""
    frame = inspect.currentframe()
    while frame := frame and frame.f_back:
        yield frame


def _is_dynamos(frame: FrameType) -> bool:
    return bool(frame.f_globals.get("__name__", "").startswith("torch._dynamo"))


def _running_calls() -> list[tuple[GenerationMode, GenerationConfig, Tensor | None]]:
    """Innermost first."""
    calls = []
    is_inside_generate = False
    for frame in _frames():
        # Dynamo rewrites the frames that it compiles, and drops the names that are read here.
        if is_inside_generate and frame.f_code.co_name == "compile_wrapper" and _is_dynamos(frame):
            raise ConfigurationError(
                "TimeMark cannot mark a generate() that torch.compile has wrapped. Compile the "
                "forward pass, where the time goes: model.forward = torch.compile(model.forward)."
            )
        is_inside_generate |= frame.f_globals.get("__name__") == GenerationMixin.__module__
        if frame.f_code.co_name == "generate":
            names = frame.f_locals
            mode = names.get("generation_mode")
            if isinstance(mode, GenerationMode) and {"self", "generation_config"} <= names.keys():
                has_source = (
                    names["self"].config.is_encoder_decoder
                    and names.get("model_input_name") == "input_ids"
                )
                source = names.get("inputs_tensor") if has_source else None
                calls.append((mode, names["generation_config"], source))
    return calls
