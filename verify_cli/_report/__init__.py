"""Sets a verdict out for a judge: as one self-contained page, or as part of another."""

from collections.abc import Sequence

from timemark._shared import Verdict
from verify_cli._documents import Document
from verify_cli._report.report import Report, style_sheet
from verify_cli._report.templates import load_templates

__all__ = ["Report", "load_templates", "render_report", "style_sheet"]


def render_report(
    name: str,
    text: str,
    verdict: Verdict,
    bundle_name: str | None,
    checks: Sequence[str],
    document: Document | None = None,
) -> str:
    return Report(
        name=name,
        text=text,
        verdict=verdict,
        bundle_name=bundle_name,
        checks=checks,
        document=document,
    ).page()
