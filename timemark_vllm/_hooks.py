"""What vLLM's front end must do for the mark, and has no interface for.

Each hook wraps one function, in a process that has configured a marked engine.
"""

import os
from collections.abc import Callable
from functools import cache, wraps
from typing import Any

from vllm import SamplingParams, envs
from vllm.v1.engine import utils as engine_utils
from vllm.v1.engine.async_llm import AsyncLLM
from vllm.v1.engine.input_processor import InputProcessor

from timemark_vllm import _admission
from timemark_vllm._request import SESSION_ARGUMENT, TICKET_ARGUMENT


@cache
def install() -> None:
    # vLLM's own teardown comes before the last receipts, and can take more than its default of 5.
    os.environ.setdefault("VLLM_WORKER_SHUTDOWN_TIMEOUT_SECONDS", "20")
    SamplingParams.from_optional = staticmethod(_keeping_truncation(SamplingParams.from_optional))
    InputProcessor.process_inputs = _naming_sessions(InputProcessor.process_inputs)
    engine_utils.get_engine_process_shutdown_timeout = _with_time_to_exit(
        engine_utils.get_engine_process_shutdown_timeout
    )


@cache
def refuse_before_streaming() -> None:
    """vLLM sends a stream's status before it admits the request.

    By then most routes have made their params, and the others have asked for a generator.
    """
    make, generate = SamplingParams.from_optional, AsyncLLM.generate

    @wraps(make)
    def make_and_check(*args: Any, **kwargs: Any) -> SamplingParams:
        params = make(*args, **kwargs)
        _admission.check(params)
        return params

    @wraps(generate)
    def check_and_generate(
        engine: AsyncLLM, prompt: Any, sampling_params: SamplingParams, *args: Any, **kwargs: Any
    ) -> Any:
        _admission.check(sampling_params)
        return generate(engine, prompt, sampling_params, *args, **kwargs)

    SamplingParams.from_optional = staticmethod(make_and_check)
    AsyncLLM.generate = check_and_generate


def _keeping_truncation(make: Callable[..., SamplingParams]) -> Callable[..., SamplingParams]:
    @wraps(make)
    def make_and_keep(*args: Any, **kwargs: Any) -> SamplingParams:
        params = make(*args, **kwargs)
        _admission.keep_truncation(params, kwargs)
        return params

    return make_and_keep


def _naming_sessions(process: Callable[..., Any]) -> Callable[..., Any]:
    """Each chunk of a streamed input reaches the worker as if it were a new request."""

    @wraps(process)
    def process_and_name(*args: Any, **kwargs: Any) -> Any:
        request = process(*args, **kwargs)
        params = request.sampling_params
        if request.resumable and params and TICKET_ARGUMENT in (params.extra_args or {}):
            params.extra_args = params.extra_args | {SESSION_ARGUMENT: request.request_id}
        return request

    return process_and_name


def _with_time_to_exit(timeout_of: Callable[..., float | None]) -> Callable[..., float | None]:
    """By default vLLM kills its engines at once, with the last receipts still in them."""

    @wraps(timeout_of)
    def timeout(request_timeout: float | None, process_timeout: float | None) -> float | None:
        seconds = timeout_of(request_timeout, process_timeout)
        is_at_once = seconds == request_timeout == 0
        return envs.VLLM_WORKER_SHUTDOWN_TIMEOUT_SECONDS if is_at_once else seconds

    return timeout
