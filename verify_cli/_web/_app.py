"""The routes. Nothing outlives its request, so no visitor can come upon another's document."""

import asyncio
import shutil
from collections.abc import Callable, Coroutine
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from starlette.datastructures import Headers
from starlette.exceptions import HTTPException
from starlette.middleware.exceptions import ExceptionMiddleware
from starlette.requests import ClientDisconnect, Request
from starlette.responses import HTMLResponse, Response
from starlette.routing import Route, Router
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from keyservice._shared import SYSTEM_CLOCK, Clock, Settings, describe_fault, log, printable
from timemark._evidence import fingerprint
from verify_cli._web._admission import Admission
from verify_cli._web._authority import KnownAuthority
from verify_cli._web._children import ChildFaultError
from verify_cli._web._desk import Desk, Status
from verify_cli._web._forms import Form, read_form, too_large, zone_names
from verify_cli._web._pages import assets, render
from verify_cli._web._policy import Policy
from verify_cli._web._refusals import RefusedError
from verify_cli._web._replies import EVENTS, EventReply, PageReply

_HEADERS = Headers(
    {
        "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; "
        "img-src 'self'; connect-src 'self'; form-action 'self'; base-uri 'none'; "
        "frame-ancestors 'none'",
        "Cache-Control": "no-store",
        "Cross-Origin-Opener-Policy": "same-origin",
        "Cross-Origin-Resource-Policy": "same-origin",
        "Referrer-Policy": "same-origin",
        "X-Content-Type-Options": "nosniff",
    }
).raw
_PROGRESS_SECONDS = 0.2

_Work = Callable[[Form, Status], Coroutine[Any, Any, str]]


def create_app(settings: Settings, policy: Policy, clock: Clock = SYSTEM_CLOCK) -> ASGIApp:
    authority = KnownAuthority(settings, clock, is_public=policy.is_public)
    site = _Site(policy, authority, Admission(policy, clock))
    desk = Desk(settings, policy, authority.public_key)
    routes = [
        Route(f"/{name}", Response(content, media_type=media_type), methods=["GET"])
        for name, media_type, content in assets()
    ]
    for path, field, work in (("/", "document", desk.date), ("/check", "bundle", desk.check)):
        routes.append(Route(path, site.home))
        routes.append(Route(path, _Submissions(site, field, work), methods=["POST"]))
    app = ExceptionMiddleware(Router(routes, redirect_slashes=False))

    async def with_headers(scope: Scope, receive: Receive, send: Send) -> None:
        async def send_guarded(message: Message) -> None:
            if message["type"] == "http.response.start":
                message = {**message, "headers": [*message["headers"], *_HEADERS]}
            await send(message)

        await app(scope, receive, send_guarded)

    return with_headers


@dataclass(frozen=True)
class _Site:
    policy: Policy
    authority: KnownAuthority
    admission: Admission

    def home(self, request: Request) -> Response:
        try:
            self.admission.check_route(request)
        except RefusedError as refusal:
            raise HTTPException(refusal.status, refusal.message) from None
        self.authority.refresh()
        return HTMLResponse(self.form_page(Form({"text": self.policy.sample})))

    def form_page(self, form: Form, refusals: dict[str, RefusedError] | None = None) -> str:
        """`refusals` go by the name of their form's file field."""
        return render(
            "forms.html",
            form=form,
            refusals=refusals or {},
            policy=self.policy,
            authority=self.authority,
            trusted=fingerprint(self.policy.trust or self.authority.public_key),
            has_ocr=bool(shutil.which("tesseract")),
            too_large=too_large(self.policy),
            zones=zone_names(),
        )


@dataclass(frozen=True)
class _Submissions:
    """An ASGI application, since a submission keeps its place until its answer has left."""

    site: _Site
    file_field: str
    work: _Work

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        request, policy = Request(scope, receive), self.site.policy
        reply = (EventReply if EVENTS in request.headers.get("accept", "") else PageReply)(send)
        form = Form()

        async def refuse(refusal: RefusedError) -> None:
            async with asyncio.timeout(policy.transfer_seconds):
                refusals = {self.file_field: refusal}
                await reply.refuse(refusal, lambda: self.site.form_page(form, refusals))

        # A visitor who has left, or has stopped reading, can be told nothing more.
        with suppress(ClientDisconnect, TimeoutError):
            try:
                with self.site.admission.admit(request):
                    try:
                        form = await read_form(request, self.file_field, policy)
                        page = await self._answer(form, receive, reply)
                    except RefusedError as refusal:
                        return await refuse(refusal)
                    async with asyncio.timeout(policy.transfer_seconds):
                        await reply.finish(page)
            except RefusedError as refusal:
                await refuse(refusal)

    async def _answer(self, form: Form, receive: Receive, reply: PageReply) -> str:
        """Closing the connection calls the work off."""
        status = Status()
        work = asyncio.create_task(self.work(form, status))
        departure = asyncio.ensure_future(receive())
        try:
            while True:
                await asyncio.wait(
                    [work, departure],
                    timeout=_PROGRESS_SECONDS,
                    return_when=asyncio.FIRST_COMPLETED,
                )
                if work.done():
                    return _page_from(work)
                if departure.done():
                    raise ClientDisconnect
                await reply.report(status)
        finally:
            work.cancel()
            departure.cancel()
            await asyncio.gather(work, departure, return_exceptions=True)


def _page_from(work: asyncio.Task[str]) -> str:
    try:
        return work.result()
    except RefusedError:
        raise
    except Exception as error:
        where = str(error) if isinstance(error, ChildFaultError) else describe_fault(error)
        log.error("A submission failed: %s", "\n".join(map(printable, where.splitlines())))
        raise RefusedError(
            500, "TimeMark has a fault here. Try the text alone, or tell this page's operator."
        ) from None
