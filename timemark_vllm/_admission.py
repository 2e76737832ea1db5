"""The front end's check of each request."""

import secrets
from collections.abc import Mapping
from functools import cache
from http import HTTPStatus
from typing import Any

from vllm import SamplingParams
from vllm.exceptions import GracefulHTTPError, VLLMValidationError

from keyservice._shared import Settings, load_settings
from timemark_vllm import _metrics_relay
from timemark_vllm._request import (
    OPT_OUT_ARGUMENT,
    OPT_OUT_VALUE,
    TICKET_ARGUMENT,
    asks_to_opt_out,
    is_greedy,
)

_TRUNCATION = ("top_k", "top_p", "min_p")
_KEPT = "timemark_truncation"

model_defaults: dict[str, Any] = {}
"""The sampling settings in the model's generation config."""


@cache
def settings() -> Settings:
    return load_settings()


def admit(params: SamplingParams) -> None:
    check(params)
    if _is_to_be_warmed(params):
        params.temperature = settings().greedy_temperature
        truncation = model_defaults | vars(params).get(_KEPT, {})
        for name in truncation.keys() & _TRUNCATION:
            setattr(params, name, truncation[name])
    # A ticket that is already there is a client's, or left over from an earlier prompt.
    params.extra_args = (params.extra_args or {}) | {TICKET_ARGUMENT: secrets.token_hex(16)}


def check(params: SamplingParams) -> None:
    """Raises what the client gets as a 400 or a 503."""
    _check_arguments(params)
    if asks_to_opt_out(params) or _is_beam_search(params):
        if not settings().allow_opt_out:
            what = "Opting out" if asks_to_opt_out(params) else "Beam search, which is unmarked,"
            raise VLLMValidationError(
                f"This server marks all its output. {what} is not allowed here."
            )
    elif settings().on_outage == "refuse" and (not is_greedy(params) or _is_to_be_warmed(params)):
        _check_key_is_held()


def keep_truncation(params: SamplingParams, asked: Mapping[str, Any]) -> None:
    """vLLM clears a greedy request's, which it needs again if it gets a temperature."""
    vars(params)[_KEPT] = {n: asked[n] for n in _TRUNCATION if asked.get(n) is not None}


def _is_to_be_warmed(params: SamplingParams) -> bool:
    # One token can carry no mark, and is a decision: Whisper's of the language, or a beam's.
    has_room = params.max_tokens != 1 and not asks_to_opt_out(params)
    return bool(settings().greedy_temperature) and is_greedy(params) and has_room


def _check_arguments(params: SamplingParams) -> None:
    for name, value in (params.extra_args or {}).items():
        is_known = name == TICKET_ARGUMENT or (name, value) == (OPT_OUT_ARGUMENT, OPT_OUT_VALUE)
        if name.lower().startswith("timemark") and not is_known:
            raise VLLMValidationError(
                f"A request cannot set how it is marked: remove {name[:40]!r} from its arguments."
            )


def _is_beam_search(params: SamplingParams) -> bool:
    """vLLM runs it as one-token requests, and itself chooses from their log-probabilities."""
    return params.watermarking is False and params.max_tokens == 1 and not params.detokenize


def _check_key_is_held() -> None:
    if not all(_metrics_relay.reported("timemark_key_available")):
        raise GracefulHTTPError(
            "TimeMark has no key for the current window, and this server refuses requests rather "
            "than leave them unmarked. Try again when the key service is back.",
            HTTPStatus.SERVICE_UNAVAILABLE,
        )
