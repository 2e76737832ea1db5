"""The pages, and the three files that they load."""

import base64
from collections.abc import Iterator
from importlib.resources import files

from markupsafe import Markup

from verify_cli import _wording as wording
from verify_cli._report import Report, load_templates, style_sheet

_PACKAGE = "verify_cli._web"
_TEMPLATES = load_templates(_PACKAGE)


def render(template: str, **values: object) -> str:
    return _TEMPLATES.get_template(template).render(values)


def result_page(report: Report, *, bundle: bytes = b"", trusted: str = "") -> str:
    """With the `bundle` that was made for it, or the key with which a visitor's was `trusted`."""
    return render(
        "result.html",
        report=report,
        headline=wording.headline(report.verdict),
        trusted=trusted,
        saved_report=_link_to("text/html", report.page().encode()),
        saved_bundle=bundle and _link_to("application/json", bundle),
    )


def assets() -> Iterator[tuple[str, str, str]]:
    """Each one's name, media type and content."""

    def read(name: str) -> str:
        return files(_PACKAGE).joinpath(name).read_text("utf-8")

    yield "web.css", "text/css", style_sheet() + read("web.css")
    yield "web.js", "text/javascript", read("web.js")
    yield "icon.svg", "image/svg+xml", read("icon.svg")


def _link_to(media_type: str, content: bytes) -> Markup:
    """The file travels inside the page, so that the server need not keep it."""
    return Markup(f"data:{media_type};base64,{base64.b64encode(content).decode()}")
