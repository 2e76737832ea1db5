"""Reads a TGI request and writes the completions request that means the same."""

import json
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator

from timemark._shared import InputError


class _Strict(BaseModel):
    # A parameter that is not known here would not be honoured.
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)


class _Grammar(_Strict):
    type: Literal["json", "json_schema", "regex"]
    value: str | dict[str, Any]

    def as_structured_output(self) -> dict[str, Any]:
        if self.type == "json_schema" and isinstance(self.value, dict):
            return {"json": self.value.get("schema", self.value)}
        return {"regex" if self.type == "regex" else "json": self.value}


class Parameters(_Strict):
    adapter_id: str | None = None
    best_of: int | None = None
    decoder_input_details: bool | None = None
    details: bool | None = None
    do_sample: bool | None = None
    frequency_penalty: float | None = None
    grammar: _Grammar | None = None
    max_new_tokens: Annotated[int, Field(gt=0)] | None = None
    repetition_penalty: Annotated[float, Field(gt=0)] | None = None
    return_full_text: bool | None = None
    seed: Annotated[int, Field(ge=0)] | None = None
    stop: list[str] | None = None
    temperature: Annotated[float, Field(gt=0)] | None = None
    top_k: Annotated[int, Field(gt=0)] | None = None
    top_n_tokens: Annotated[int, Field(ge=0)] | None = None
    top_p: Annotated[float, Field(gt=0, le=1)] | None = None
    truncate: Annotated[int, Field(gt=0)] | None = None
    typical_p: float | None = None
    # TGI's own green-list watermark. Clients send `false` unasked, so it switches nothing.
    watermark: bool | None = None

    @field_validator("best_of", "typical_p")
    @classmethod
    def _only_neutral(cls, value: float | None) -> float | None:
        if value not in (None, 1):
            raise ValueError("vLLM has nothing like it; leave it out")
        return value

    @property
    def is_greedy(self) -> bool:
        """TGI samples when asked to, or when a setting would make no sense otherwise."""
        shaped = self.temperature not in (None, 1) or self.top_p not in (None, 1) or self.top_k
        return not (self.do_sample or shaped)

    @property
    def wants_details(self) -> bool:
        return bool(self.details or self.decoder_input_details)


class Request(_Strict):
    inputs: Annotated[str, Field(min_length=1)]
    parameters: Parameters = Parameters()
    stream: bool | None = None

    @field_validator("parameters", mode="before")
    @classmethod
    def _null_is_default(cls, value: object) -> object:
        return {} if value is None else value

    @classmethod
    def parse(cls, body: bytes) -> "Request":
        try:
            return cls.model_validate_json(body)
        except ValidationError as error:
            fault = error.errors()[0]
            name = ".".join(map(str, fault["loc"])) or "body"
            raise InputError(f"`{name}`: {fault['msg'].removeprefix('Value error, ')}") from None

    def as_completion(self, *, streamed: bool) -> bytes:
        """The body for /v1/completions, which is always asked for a stream."""
        given = self.parameters
        if streamed and given.decoder_input_details:
            raise InputError("`decoder_input_details` cannot be streamed; leave it out")
        needs_logprobs = streamed or given.wants_details
        completion = {
            "model": given.adapter_id,
            "prompt": self.inputs,
            "stream": True,
            "max_tokens": given.max_new_tokens,
            # Every setting is spelled out, or vLLM would take the model's own defaults.
            "temperature": 0 if given.is_greedy else given.temperature or 1,
            "top_k": given.top_k or 0,
            "top_p": given.top_p or 1,
            "min_p": 0,
            "repetition_penalty": given.repetition_penalty or 1,
            "frequency_penalty": given.frequency_penalty or 0,
            # TGI's seeds have 64 bits and no sign.
            "seed": None if given.seed is None else given.seed % 2**63,
            "stop": given.stop or [],
            "include_stop_str_in_output": True,
            "truncate_prompt_tokens": given.truncate,
            "truncation_side": "left",
            "structured_outputs": given.grammar and given.grammar.as_structured_output(),
            "echo": bool(given.decoder_input_details),
            "logprobs": (given.top_n_tokens or 0) if needs_logprobs else None,
            "return_token_ids": True,
            "return_tokens_as_token_ids": True,
        }
        return json.dumps(completion).encode()
