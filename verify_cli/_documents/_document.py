"""What a reader returns."""

from dataclasses import dataclass, replace

from timemark._shared import DocumentWarning, Span, Verdict, merge_spans
from verify_cli._documents._warnings import bounded

# A changed sentence may lie just outside the passages that were found.
_REACH = 300


@dataclass(frozen=True)
class Part:
    """Where a stretch of the text came from."""

    span: Span
    label: str
    """Such as "page 3" or "message 2, attachment notes.docx". One line of printable text."""


@dataclass(frozen=True, kw_only=True)
class Document:
    text: str
    parts: tuple[Part, ...] = ()
    """In order, and never overlapping. The body of a file without pages or messages has none."""
    warnings: tuple[DocumentWarning, ...] = ()
    hints: tuple[DocumentWarning, ...] = ()
    """Warnings about ordinary things, such as a formula, that matter only if they cost a match."""
    sha256: str = ""
    """Of the file's bytes, in hexadecimal."""

    @property
    def used_ocr(self) -> bool:
        return any(warning.kind == "ocr" for warning in self.warnings)

    def explain(self, verdict: Verdict) -> Verdict:
        """The verdict on this text, with the warnings, and with the hints that bear on it."""
        results = (*verdict.findings, *verdict.records)
        attested = merge_spans([span for result in results for span in result.attested_spans])
        found = attested + merge_spans([span for each in verdict.findings for span in each.spans])

        def bears_on_it(hint: DocumentWarning) -> bool:
            if hint.span is None:
                return not found
            start, end = hint.span
            is_near = any(low - _REACH < end and start < high + _REACH for low, high in found)
            return is_near and not any(low <= start and end <= high for low, high in attested)

        return replace(
            verdict, warnings=bounded((*self.warnings, *filter(bears_on_it, self.hints)))
        )
