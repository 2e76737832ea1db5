"""What a worker needs to know of a request."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

if TYPE_CHECKING:
    from vllm import SamplingParams

OPT_OUT_ARGUMENT, OPT_OUT_VALUE = "timemark", "off"
TICKET_ARGUMENT = "timemark_ticket"
"""A random name from the front end, by which a preempted text is found again. It is no secret."""

_HOTTEST_GREEDY = 1e-5  # vLLM's own threshold


def asks_to_opt_out(params: "SamplingParams") -> bool:
    return (params.extra_args or {}).get(OPT_OUT_ARGUMENT) == OPT_OUT_VALUE


def is_greedy(params: "SamplingParams") -> bool:
    return bool(params.temperature < _HOTTEST_GREEDY)


@dataclass(frozen=True, slots=True)
class Request:
    params: "SamplingParams"
    ticket: object
    unmarked_because: str | None
    is_warm_up: bool

    @classmethod
    def of(cls, params: "SamplingParams", *, allow_opt_out: bool) -> Self:
        ticket = (params.extra_args or {}).get(TICKET_ARGUMENT)
        reason = "greedy" if is_greedy(params) else None
        if allow_opt_out and asks_to_opt_out(params):
            reason = "opted_out"
        # A real request that somehow missed its ticket still has stop tokens, and gets marked.
        return cls(params, ticket, reason, ticket is None and not params.all_stop_token_ids)

    def ends_with(self, token: int, length: int) -> bool:
        """Whether the engine stops for certain once `token` makes the output this long."""
        params = self.params
        is_full = params.max_tokens is not None and length >= params.max_tokens
        return is_full or token == params.eos_token_id or token in (params.stop_token_ids or ())
