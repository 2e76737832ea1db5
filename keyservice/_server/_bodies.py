"""Read request bodies within limits. FastAPI's way reads all of one before it checks a token."""

import asyncio
from typing import Any, TypeVar

from fastapi import Request
from pydantic import BaseModel, ValidationError
from starlette.requests import ClientDisconnect

from keyservice._server._refusals import RefusedError, invalid
from timemark._shared import InputError, ServiceError

Model = TypeVar("Model", bound=BaseModel)

_UPLOAD_SECONDS = 120


async def read_body(request: Request, most_bytes: int) -> bytes:
    too_large = InputError(f"This route takes a body of at most {most_bytes:,} bytes. Send less.")
    if int(request.headers.get("content-length", 0)) > most_bytes:
        raise RefusedError(413, too_large)
    chunks, size = [], 0
    try:
        async with asyncio.timeout(_UPLOAD_SECONDS):
            async for chunk in request.stream():
                chunks.append(chunk)
                if (size := size + len(chunk)) > most_bytes:
                    raise RefusedError(413, too_large)
    except (TimeoutError, ClientDisconnect):
        raise RefusedError(408, ServiceError("The body did not arrive. Try again.")) from None
    return b"".join(chunks)


def parse(model: type[Model], body: bytes) -> Model:
    try:
        return model.model_validate_json(body)
    except ValidationError as error:
        raise invalid(error.errors(include_input=False)) from None


def takes_json(model: type[BaseModel]) -> dict[str, Any]:
    return _takes("application/json", model.model_json_schema())


def takes_bytes(description: str) -> dict[str, Any]:
    schema = {"type": "string", "format": "binary", "description": description}
    return _takes("application/octet-stream", schema)


def _takes(media_type: str, schema: dict[str, Any]) -> dict[str, Any]:
    return {"requestBody": {"required": True, "content": {media_type: {"schema": schema}}}}
