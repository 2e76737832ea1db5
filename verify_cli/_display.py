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
from timemark._shared import Verdict
from verify_cli import _wording as wording
from verify_cli._reservations import reservations

_LABEL_WIDTH = 13
_QUIET_SECONDS = 1.0
_SECONDS_BETWEEN_LINES = 5.0


def show_verdict(name: str, verdict: Verdict, text: str) -> None:
    reserved = reservations(verdict, text)
    headline = wording.headline(verdict).upper()
    if not os.environ.get("NO_COLOR"):
        is_dated = verdict.findings or verdict.records
        is_plain = (
            verdict.verdict != "marked"
            and not reserved
            and all(r.sealed_at for r in verdict.records)
        )
        colour = ("green" if is_plain else "yellow") if is_dated else None
        headline = click.style(headline, fg=colour, bold=True)
    tags = f" ({'; '.join(one.tag for one in reserved)})" if reserved else ""
    click.echo(f"{printable(name)}: {headline}{tags}")
    _paragraph(wording.summary(verdict))
    for sentence in filter(None, (one.sentence for one in reserved)):
        _paragraph(sentence, "Note")
    for warning in verdict.warnings:
        _paragraph(warning.message, "Warning")
    sections = [
        *(
            (f"Finding {n}: {f.verdict}", wording.describe_finding(f))
            for n, f in enumerate(verdict.findings, 1)
        ),
        *((f"Record {n}", wording.describe_record(r)) for n, r in enumerate(verdict.records, 1)),
    ]
    for title, rows in sections:
        click.echo(f"\n  {title}" if sections[1:] else "")
        for label, content in rows:
            _paragraph(content, label)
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
