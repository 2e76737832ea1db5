"""The routes put together, with what every request goes through."""

import time

from fastapi import FastAPI
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from keyservice._server import (
    _home_page,
    _log_routes,
    _provider_routes,
    _public_routes,
    _verifier_routes,
)
from keyservice._server._faults import InternalError
from keyservice._server._metrics import Metrics
from keyservice._server._refusals import HANDLED, answer_error, refusal
from keyservice._server._replica import Replica
from keyservice._shared import describe_fault, log
from timemark import __version__


def create_app(replica: Replica) -> FastAPI:
    app = FastAPI(
        title="TimeMark key service",
        version=__version__,
        # Those pages load scripts from other hosts, into a page where tokens are typed.
        docs_url=None,
        redoc_url=None,
        redirect_slashes=False,
        # OpenTelemetry would be sent errors' messages, which can quote a request.
        telemetry={"tracing": False, "metrics": False, "logs": False},
        exception_handlers=dict.fromkeys(HANDLED, answer_error),
    )
    app.state.replica = replica
    for routes in (_provider_routes, _verifier_routes, _public_routes, _log_routes, _home_page):
        app.include_router(routes.router)
    app.add_middleware(_Envelope, metrics=replica.metrics)
    return app


class _Envelope:
    """Counts each request, forbids caching its answer, and keeps a bug's message out of the log."""

    def __init__(self, app: ASGIApp, metrics: Metrics) -> None:
        self._app = app
        self._metrics = metrics

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        started_at, status = time.perf_counter(), 0

        async def send_noted(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                message["headers"] = [*message["headers"], (b"cache-control", b"no-store")]
            await send(message)

        try:
            await self._app(scope, receive, send_noted)
        except Exception as error:
            log.error("A request failed: %s", describe_fault(error))
            if not status:
                await refusal(500, InternalError())(scope, receive, send_noted)
        finally:
            route = getattr(scope.get("route"), "name", "other")
            self._metrics.requests.labels(route, status).inc()
            self._metrics.request_seconds.labels(route).observe(time.perf_counter() - started_at)
