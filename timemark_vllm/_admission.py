"""The front end's check of each request. A `ValueError` here reaches the client as a 400."""

import secrets
from functools import cache
from http import HTTPStatus

from vllm import SamplingParams
from vllm.exceptions import GracefulHTTPError

from keyservice._shared import Settings, load_settings
from timemark._shared import InputError
from timemark_vllm import _metrics_relay
from timemark_vllm._request import (
    OPT_OUT_ARGUMENT,
    OPT_OUT_VALUE,
    TICKET_ARGUMENT,
    asks_to_opt_out,
    is_greedy,
)


@cache
def settings() -> Settings:
    return load_settings()


def admit(params: SamplingParams) -> None:
    _check_arguments(params)
    if asks_to_opt_out(params) or _is_beam_search(params):
        if not settings().allow_opt_out:
            what = "Opting out" if asks_to_opt_out(params) else "Beam search, which is unmarked,"
            raise InputError(f"This server marks all its output. {what} is not allowed here.")
    else:
        if is_greedy(params) and settings().greedy_temperature:
            params.temperature = settings().greedy_temperature
        if settings().on_outage == "refuse" and not is_greedy(params):
            _check_key_is_held()
    # A ticket that is already there is a client's, or left over from an earlier prompt.
    params.extra_args = (params.extra_args or {}) | {TICKET_ARGUMENT: secrets.token_hex(16)}


def _check_arguments(params: SamplingParams) -> None:
    for name, value in (params.extra_args or {}).items():
        is_known = name == TICKET_ARGUMENT or (name, value) == (OPT_OUT_ARGUMENT, OPT_OUT_VALUE)
        if name.lower().startswith("timemark") and not is_known:
            raise InputError(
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
