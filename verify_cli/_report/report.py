"""What a report says, and its two forms."""

import base64
import hashlib
import math
import shlex
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from importlib.resources import files
from zoneinfo import ZoneInfo

from markupsafe import Markup

from timemark._shared import Attestable, Verdict
from verify_cli import _wording as wording
from verify_cli._documents import Document
from verify_cli._phrases import chance, day
from verify_cli._report.plot import lay_out_plot
from verify_cli._report.runs import KINDS, cut_runs
from verify_cli._report.templates import load_templates
from verify_cli._reservations import reservations

_TEMPLATES = load_templates("verify_cli._report")


def style_sheet() -> str:
    return files("verify_cli._report").joinpath("page.css").read_text("utf-8")


@dataclass(frozen=True, kw_only=True)
class Report:
    name: str
    text: str = field(repr=False)
    verdict: Verdict
    document: Document | None = field(default=None, repr=False)
    """What the text was read from. Without it, `name` is a bundle or a list of token ids."""
    bundle_name: str | None = None
    bundle_sha256: str | None = None
    checks: Sequence[str] = ()
    """What a check of the bundle found, if one was made."""
    recomputed: bool = False
    zone: ZoneInfo | None = None
    """The reader's, in which windows are given beside UTC."""
    flags: bool = True
    """Whether the reader has a command line."""

    def page(self) -> str:
        """It loads nothing and runs nothing."""
        style = style_sheet()
        return _TEMPLATES.get_template("page.html").render(
            report=self,
            style=Markup(style),
            style_digest=base64.b64encode(hashlib.sha256(style.encode()).digest()).decode(),
        )

    def answer(self) -> Markup:
        """The headline, and all that must be read with it."""
        return self._render("answer.html")

    @cached_property
    def grounds(self) -> Markup:
        """What follows the answer, down to the expert's statement."""
        runs = list(cut_runs(self.text, self.verdict, self.document.parts if self.document else ()))
        shown = {run.kind for run in runs if run.label}
        return self._render(
            "grounds.html",
            runs=runs,
            kinds=KINDS,
            legend=[(name, kind) for name, kind in KINDS.items() if name in shown],
            plot=lay_out_plot(self.verdict),
            threshold=chance(math.log10(self.verdict.searched.max_error)),
            text_sha256=hashlib.sha256(self.text.encode(errors="replace")).hexdigest(),
            file_sha256=self.document and self.document.sha256,
            argument=_as_argument,
        )

    def local_time(self, subject: Attestable) -> str:
        """Each end has its own offset, since the clocks may change within a window."""
        if self.zone is None:
            return ""
        start, end = (t.astimezone(self.zone) for t in (subject.window_start, subject.window_end))
        offset, last_offset = (f"UTC{t.isoformat(timespec='seconds')[19:]}" for t in (start, end))
        first = f"{day(start)}, {start:%H:%M:%S}" + f" ({offset})" * (offset != last_offset)
        last = f"{day(end)}, " * (start.date() != end.date()) + f"{end:%H:%M:%S}"
        return f"{first} to {last} ({last_offset}) in {self.zone.key.replace('_', ' ')}"

    def _render(self, template: str, **more: object) -> Markup:
        return Markup(
            _TEMPLATES.get_template(template).render(
                report=self,
                verdict=self.verdict,
                reservations=reservations(self.verdict, self.text),
                cautions=wording.cautions(self.verdict, flags=self.flags),
                wording=wording,
                **more,
            )
        )


def _as_argument(name: str) -> str:
    return shlex.quote(f"./{name}" if name.startswith("-") and name != "-" else name)
