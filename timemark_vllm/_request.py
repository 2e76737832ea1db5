"""What a worker needs to know of a request."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

if TYPE_CHECKING:
    from vllm import SamplingParams

OPT_OUT_ARGUMENT, OPT_OUT_VALUE = "timemark", "off"
TICKET_ARGUMENT = "timemark_ticket"
"""A random name from the front end, by which a preempted text is found again. It is no secret."""
SESSION_ARGUMENT = "timemark_session"
"""The name that the chunks of one streamed input share. Only the front end can set it."""

_HOTTEST_GREEDY = 1e-5  # vLLM's own threshold


def asks_to_opt_out(params: "SamplingParams") -> bool:
    return (params.extra_args or {}).get(OPT_OUT_ARGUMENT) == OPT_OUT_VALUE


def is_greedy(params: "SamplingParams") -> bool:
    return bool(params.temperature < _HOTTEST_GREEDY)


@dataclass(frozen=True, slots=True)
class Request:
    params: "SamplingParams"
    ticket: object
    session: object
    is_greedy: bool
    has_opted_out: bool
    is_warm_up: bool

    @classmethod
    def of(cls, params: "SamplingParams", *, allow_opt_out: bool) -> Self:
        arguments = params.extra_args or {}
        ticket, session = arguments.get(TICKET_ARGUMENT), arguments.get(SESSION_ARGUMENT)
        has_opted_out = allow_opt_out and asks_to_opt_out(params)
        # A real request that somehow missed its ticket still has stop tokens, and gets marked.
        is_warm_up = ticket is None and not params.all_stop_token_ids
        return cls(params, ticket, session, is_greedy(params), has_opted_out, is_warm_up)

    def is_sure_to_emit(self, picks: int) -> bool:
        """A thinking budget may replace a pick, and a grammar may turn down a draft that is one."""
        params = self.params
        return params.thinking_token_budget is None and not (
            picks > 1 and params.structured_outputs
        )

    def ends_with(self, token: int, length: int) -> bool:
        """Whether the engine stops for certain once `token` makes the output this long."""
        params = self.params
        is_full = params.max_tokens is not None and length >= params.max_tokens
        return is_full or token == params.eos_token_id or token in (params.stop_token_ids or ())
