"""Show verdicts and progress on a terminal."""

import os
import shutil
import sys
import textwrap
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import click

from keyservice._shared import printable
from timemark._mark import Progress
from timemark._shared import Finding, Span, Verdict
from verify_cli import _wording as wording

_COLOURS = {"attested": "green", "marked": "yellow", "not_found": None, "too_short": None}
_LABEL_WIDTH = 13
_MOST_SPANS_LISTED = 8
_QUIET_SECONDS = 1.0
_SECONDS_BETWEEN_LINES = 5.0


def show_verdict(name: str, verdict: Verdict) -> None:
    headline = wording.HEADLINES[verdict.verdict].upper()
    if not os.environ.get("NO_COLOR"):
        headline = click.style(headline, fg=_COLOURS[verdict.verdict], bold=True)
    click.echo(f"{printable(name)}: {headline}")
    _paragraph(wording.summary(verdict))
    for number, finding in enumerate(verdict.findings, start=1):
        click.echo(f"\n  Finding {number}: {finding.verdict}" if verdict.findings[1:] else "")
        _show_finding(finding)
    click.echo()
    _paragraph(wording.searched(verdict), "Searched")
    _paragraph(wording.custody(verdict), "Custody")
    for caution in wording.cautions(verdict):
        _paragraph(caution, "Caution")
    click.echo()


def show_checks(checks: Sequence[str]) -> None:
    click.echo("The bundle holds. What was checked:")
    for number, check in enumerate(checks, start=1):
        _paragraph(check, f"{number}.", label_width=4)


def _show_finding(finding: Finding) -> None:
    _paragraph(wording.between(finding.window_start, finding.window_end), "Window")
    _paragraph(wording.tolerance(finding), "Tolerance")
    _paragraph(f"{finding.provider} ({finding.profile} profile)", "Provider")
    _paragraph(wording.coincidence(finding), "Error bound")
    _paragraph(wording.seal(finding), "Seal")
    _paragraph(_characters(finding.spans), "Marked")
    if finding.attested_spans:
        _paragraph(_characters(finding.attested_spans), "Attested")


def _characters(spans: Sequence[Span]) -> str:
    listed = "; ".join(f"{start + 1:,} to {end:,}" for start, end in spans[:_MOST_SPANS_LISTED])
    more = len(spans) - _MOST_SPANS_LISTED
    return f"characters {listed}" + (f"; and {more} more stretches" if more > 0 else "")


def _paragraph(text: str, label: str = "", label_width: int = _LABEL_WIDTH) -> None:
    lead = "  " + (label.ljust(label_width) if label else "")
    # Into a pipe, a statement stays on one line, for grep.
    width = min(shutil.get_terminal_size().columns, 100) if sys.stdout.isatty() else sys.maxsize
    click.echo(
        textwrap.fill(
            printable(text), max(width, 40), initial_indent=lead, subsequent_indent=" " * len(lead)
        )
    )


@contextmanager
def progress_on_stderr() -> Iterator[Progress]:
    """Silent for a short search. A terminal gets one line that is rewritten, a log a few lines."""
    is_terminal = sys.stderr.isatty()
    next_at = time.monotonic() + _QUIET_SECONDS
    shown = ""

    def show(done: int, total: int) -> None:
        nonlocal next_at, shown
        if time.monotonic() >= next_at and done < total:
            next_at = time.monotonic() + (0.1 if is_terminal else _SECONDS_BETWEEN_LINES)
            shown = f"Searching: {done:,} of {total:,} keys ({done / max(total, 1):.0%})"
            click.echo(f"\r{shown}" if is_terminal else shown, err=True, nl=not is_terminal)

    try:
        yield show
    finally:
        if shown and is_terminal:
            click.echo("\r" + " " * len(shown) + "\r", err=True, nl=False)
