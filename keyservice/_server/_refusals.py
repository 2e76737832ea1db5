"""Turn errors into answers. No answer repeats anything that the request held."""

from collections.abc import Iterable, Mapping
from typing import Any, Literal

from fastapi import Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from pydantic import BaseModel
from starlette.exceptions import HTTPException

from keyservice._server._faults import InternalError
from keyservice._shared import encode_error
from timemark._shared import InputError, ServiceError, TimeMarkError

REFUSAL = {"content": {"application/json": {"schema": {"$ref": "#/components/schemas/Refusal"}}}}
"""For the schema of a route whose own answer is no JSON."""


class Problem(BaseModel):
    kind: Literal["input", "service"]
    message: str


class Refusal(BaseModel):
    """With the kind `input`, the same request will never succeed."""

    error: Problem


class RefusedError(Exception):
    def __init__(self, status: int, error: TimeMarkError, headers: Mapping[str, str] | None = None):
        self.response = refusal(status, error, headers)


def documented(*statuses: int) -> dict[int | str, dict[str, Any]]:
    return {status: {"model": Refusal} for status in statuses}


def refusal(
    status: int, error: TimeMarkError, headers: Mapping[str, str] | None = None
) -> JSONResponse:
    return JSONResponse({"error": encode_error(error)}, status, headers)


def invalid(errors: Iterable[Mapping[str, Any]]) -> InputError:
    """From pydantic's errors, which also hold the input and the names of unknown fields."""
    first = next(iter(errors))
    if first["type"] == "extra_forbidden":
        return InputError("The request has a field that this route lacks. See /openapi.json.")
    place = ".".join(map(str, first["loc"])) or "body"
    return InputError(f"The request is not valid at {place}: {first['msg']}. See /openapi.json.")


async def answer_error(request: Request, error: Exception) -> JSONResponse:
    match error:
        case RefusedError():
            return error.response
        case RequestValidationError():
            return refusal(422, invalid(error.errors()))
        case InputError():
            return refusal(422, error)
        case HTTPException():
            unknown = ServiceError("There is no such route. Check the URL; see /openapi.json.")
            return refusal(error.status_code, unknown, error.headers)
        case InternalError():
            return refusal(500, error)
        case _:
            request.app.state.replica.note_failure(request.scope["route"].name, error)
            return refusal(503, ServiceError(str(error)), {"Retry-After": "1"})


HANDLED = (RefusedError, RequestValidationError, HTTPException, TimeMarkError)
