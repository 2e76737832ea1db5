"""What a browser gets at the key service's address: who it is, and where to date a document."""

from typing import Annotated

import jinja2
from fastapi import APIRouter, Depends, Query, Request, Response
from fastapi.responses import HTMLResponse, JSONResponse

from keyservice._server._access import admit_anyone
from keyservice._server._replica import ThisReplica
from timemark import __version__
from timemark._evidence import fingerprint

_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; style-src 'unsafe-inline'; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
}
_PAGE = jinja2.Environment(
    loader=jinja2.PackageLoader(__package__, "."),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
).get_template("home_page.html")

router = APIRouter(include_in_schema=False, dependencies=[Depends(admit_anyone)])


@router.api_route("/", methods=["GET", "HEAD"])
async def home(
    replica: ThisReplica, request: Request, form: Annotated[str, Query(alias="format")] = ""
) -> Response:
    settings = replica.settings
    about = {
        "name": settings.authority_name,
        "fingerprint": fingerprint(replica.authority.public_key),
        "version": __version__,
        "web_url": settings.web_url,
        "logs_text_hash": settings.log_text_hash,
    }
    if form == "json" or request.headers.get("accept", "").startswith("application/json"):
        return JSONResponse(about)
    return HTMLResponse(_PAGE.render(about), headers=_HEADERS)
