"""TGI's routes. Each calls the server's own /v1 routes, and so is under the same API key."""

import json
from collections.abc import Awaitable, Callable
from http import HTTPStatus
from importlib.metadata import version

from starlette.requests import Request as HttpRequest
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from timemark._shared import InputError
from timemark_vllm._flag import names_timemark
from timemark_vllm._tgi._answer import Answer, Json
from timemark_vllm._tgi._request import Request

_ROUTES = {("POST", "/"), ("POST", "/generate"), ("POST", "/generate_stream"), ("GET", "/info")}


class TGIRoutes:
    """Serves TGI's clients: `vllm serve ... --middleware timemark_vllm.TGIRoutes`."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        route = scope.get("path", "").removeprefix(scope.get("root_path", "")) or "/"
        if (scope.get("method"), route) in _ROUTES:
            await _Exchange(self._app, scope, receive, send).serve(route)
        else:
            await self._app(scope, receive, send)


class _Exchange:
    """One client's request and the answer to it."""

    def __init__(self, app: ASGIApp, scope: Scope, receive: Receive, send: Send) -> None:
        self._app = app
        self._scope = scope
        self._receive = receive
        self._send = send
        self._state = scope["app"].state
        self._cors_headers: list[tuple[bytes, bytes]] = []
        self._is_streaming = False

    async def serve(self, route: str) -> None:
        # This comes first, so that a client without the API key learns nothing else.
        status, listing = await self._call("GET", "/v1/models")
        if status != HTTPStatus.OK:
            await self._fail(status, _message_in(listing))
        elif not names_timemark(self._state.args.logits_processors):
            await self._fail(
                HTTPStatus.SERVICE_UNAVAILABLE,
                "This server would not mark its output: start it with --logits-processor timemark",
            )
        elif route == "/info":
            await self._reply(HTTPStatus.OK, self._info(json.loads(listing)["data"][0]))
        else:
            try:
                await self._generate(route)
            except InputError as error:
                await self._fail(HTTPStatus.BAD_REQUEST, str(error))

    def _info(self, model: Json) -> Json:
        return {
            "model_id": model["id"],
            "model_sha": None,
            "model_pipeline_tag": "text-generation",
            "max_best_of": 1,
            "max_input_tokens": model["max_model_len"] - 1,
            "max_total_tokens": model["max_model_len"],
            "router": "timemark",
            "version": version("timemark"),
        }

    async def _generate(self, route: str) -> None:
        request = Request.parse(await HttpRequest(self._scope, self._receive).body())
        streamed = route == "/generate_stream" or (route == "/" and bool(request.stream))
        answer = Answer(request, self._state.engine_client.renderer.tokenizer)
        errors: list[Json] = []

        async def take(chunk: Json) -> None:
            if "error" in chunk:
                errors.append(chunk["error"])
            for choice in chunk.get("choices", ()):
                for event in answer.add(choice):
                    if streamed:
                        await self._emit(event)

        completion = request.as_completion(streamed=streamed)
        status, body = await self._call("POST", "/v1/completions", completion, take)
        if status != HTTPStatus.OK:
            await self._fail(status, _message_in(body))
        elif errors:
            await self._fail(errors[0]["code"], errors[0]["message"])
        elif not answer.is_complete:
            await self._fail(HTTPStatus.INTERNAL_SERVER_ERROR, "The generation broke off")
        elif streamed:
            await self._send({"type": "http.response.body"})
        else:
            await self._reply(HTTPStatus.OK, [answer.whole()] if route == "/" else answer.whole())

    async def _call(
        self,
        method: str,
        path: str,
        body: bytes = b"",
        on_event: Callable[[Json], Awaitable[None]] | None = None,
    ) -> tuple[int, bytes]:
        """Call a route of this server as the client. Returns the status and what was no event."""
        unsent: list[Message] = [{"type": "http.request", "body": body}]
        status, unread = 0, b""

        async def receive() -> Message:
            # After the body comes only the client's disconnection, which aborts the generation.
            return unsent.pop() if unsent else await self._receive()

        async def send(message: Message) -> None:
            nonlocal status, unread
            if message["type"] == "http.response.start":
                status = message["status"]
                self._cors_headers = [
                    (name, value)
                    for name, value in message["headers"]
                    if name.startswith((b"access-control-", b"vary"))
                ]
                return
            unread += message.get("body", b"")
            if on_event is not None and status == HTTPStatus.OK:
                *events, unread = unread.split(b"\n\n")
                for event in events:
                    if event.startswith(b"data: {"):
                        await on_event(json.loads(event.removeprefix(b"data: ")))

        path = self._scope.get("root_path", "") + path
        headers = [pair for pair in self._scope["headers"] if not pair[0].startswith(b"content-")]
        headers += [(b"content-type", b"application/json"), (b"content-length", b"%d" % len(body))]
        changed = {"method": method, "path": path, "raw_path": path.encode(), "headers": headers}
        await self._app({**self._scope, **changed}, receive, send)
        return status, unread

    async def _fail(self, status: int, message: str) -> None:
        status, error_type = _as_tgi_error(status)
        error = {"error": message, "error_type": error_type}
        if self._is_streaming:
            await self._emit(error)
            await self._send({"type": "http.response.body"})
        else:
            await self._reply(status, error)

    async def _reply(self, status: int, content: object) -> None:
        await self._start(status, b"application/json")
        await self._send({"type": "http.response.body", "body": json.dumps(content).encode()})

    async def _emit(self, event: Json) -> None:
        # Starting only with the first token lets a refused request have its own status.
        if not self._is_streaming:
            self._is_streaming = True
            await self._start(HTTPStatus.OK, b"text/event-stream")
        line = f"data:{json.dumps(event)}\n\n".encode()
        await self._send({"type": "http.response.body", "body": line, "more_body": True})

    async def _start(self, status: int, content_type: bytes) -> None:
        headers = [(b"content-type", content_type), *self._cors_headers]
        await self._send({"type": "http.response.start", "status": int(status), "headers": headers})


def _message_in(body: bytes) -> str:
    try:
        error = json.loads(body)["error"]
    except (ValueError, KeyError, TypeError):
        return body.decode(errors="replace")
    return str(error["message"] if isinstance(error, dict) else error)


def _as_tgi_error(status: int) -> tuple[int, str]:
    """TGI's status and `error_type` for a status of vLLM's."""
    if status == HTTPStatus.UNAUTHORIZED:
        return status, "unauthorized"
    if status in (HTTPStatus.TOO_MANY_REQUESTS, HTTPStatus.SERVICE_UNAVAILABLE):
        return status, "overloaded"
    if status < HTTPStatus.INTERNAL_SERVER_ERROR:
        return HTTPStatus.UNPROCESSABLE_ENTITY, "validation"
    return status, "generation"
