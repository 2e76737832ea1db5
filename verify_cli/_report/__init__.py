"""One self-contained page that sets a verdict out for a judge."""

import hashlib
import math
import re
import shlex
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise
from operator import itemgetter

import jinja2
from markupsafe import Markup, escape

from timemark import __version__
from timemark._shared import Verdict
from verify_cli import _wording as wording
from verify_cli._report.plot import lay_out_plot

# Shown by number, since a browser would hide them or let them reorder the text.
_UNSEEN = re.compile("[\0-\x08\x0e-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")

_PAGES = jinja2.Environment(
    loader=jinja2.PackageLoader(__name__, "."),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    finalize=lambda value: _visible(value) if type(value) is str else value,
)


@dataclass(frozen=True)
class _Run:
    kind: str
    finding: int
    text: str


def render_report(
    name: str, text: str, verdict: Verdict, bundle_name: str | None, checks: Sequence[str]
) -> str:
    return _PAGES.get_template("page.html").render(
        name=name,
        digest=hashlib.sha256(text.encode()).hexdigest(),
        characters=len(text),
        runs=list(_runs(text, verdict)),
        verdict=verdict,
        plot=lay_out_plot(verdict),
        threshold=wording.chance(math.log10(verdict.searched.max_error)),
        bundle_name=bundle_name,
        checks=checks,
        wording=wording,
        raised=_with_raised_powers,
        quote=shlex.quote,
        version=__version__,
    )


def _visible(text: str) -> str:
    return _UNSEEN.sub(lambda match: f"⟨U+{ord(match[0]):04X}⟩", text)


def _with_raised_powers(sentence: str) -> Markup:
    escaped = str(escape(sentence))
    return Markup(re.sub(r"10\^(-?[0-9]+(?:\.[0-9])?)", r"10<sup>\1</sup>", escaped))


def _runs(text: str, verdict: Verdict) -> Iterator[_Run]:
    """The text cut wherever its standing changes. Where findings overlap, attested wins."""
    claims = [
        (kind, number, span)
        for kind in ("marked", "attested")
        for number, finding in enumerate(verdict.findings, start=1)
        for span in (finding.spans if kind == "marked" else finding.attested_spans)
    ]
    edges = sorted({0, len(text), *(edge for *_, span in claims for edge in span)})
    standing = [("other", 0)] * (len(edges) - 1)
    for kind, number, (start, end) in claims:
        first, last = bisect_left(edges, start), bisect_left(edges, end)
        standing[first:last] = [(kind, number)] * (last - first)
    for (kind, number), parts in groupby(
        zip(standing, pairwise(edges), strict=True), itemgetter(0)
    ):
        run = "".join(text[start:end] for _, (start, end) in parts)
        yield _Run(kind if run.strip() else "other", number, run)
