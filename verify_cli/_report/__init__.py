"""One self-contained page that sets a verdict out for a judge."""

import hashlib
import math
import re
import shlex
from collections.abc import Sequence

import jinja2
from markupsafe import Markup, escape

from timemark import __version__
from timemark._shared import Verdict
from timemark._text import show_suspects
from verify_cli import _phrases as phrases
from verify_cli import _wording as wording
from verify_cli._documents import Document
from verify_cli._report.plot import lay_out_plot
from verify_cli._report.runs import cut_runs
from verify_cli._reservations import reservations

_PAGES = jinja2.Environment(
    loader=jinja2.PackageLoader(__name__, "."),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    finalize=lambda value: _visible(value) if type(value) is str else value,
)


def render_report(
    name: str,
    text: str,
    verdict: Verdict,
    bundle_name: str | None,
    checks: Sequence[str],
    document: Document | None = None,
) -> str:
    """`document` is the file that the text was read from, if that is known."""
    runs = list(cut_runs(text, verdict, document.parts if document else ()))
    return _PAGES.get_template("page.html").render(
        name=name,
        document=document,
        digest=hashlib.sha256(text.encode()).hexdigest(),
        characters=len(text),
        runs=runs,
        kinds={run.kind for run in runs},
        verdict=verdict,
        reservations=reservations(verdict, text),
        plot=lay_out_plot(verdict),
        threshold=phrases.chance(math.log10(verdict.searched.max_error)),
        bundle_name=bundle_name,
        checks=checks,
        wording=wording,
        phrases=phrases,
        raised=_with_raised_powers,
        quote=shlex.quote,
        version=__version__,
    )


def _visible(text: str) -> str:
    """A browser would hide these characters, or let them reorder the text."""
    return show_suspects(text.encode(errors="replace").decode())


def _with_raised_powers(sentence: str) -> Markup:
    escaped = str(escape(sentence))
    return Markup(re.sub(r"10\^(-?[0-9]+(?:\.[0-9])?)", r"10<sup>\1</sup>", escaped))
