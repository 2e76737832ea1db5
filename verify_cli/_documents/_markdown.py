"""Points out Markdown that hides or strikes words once it is rendered."""

import re
from itertools import islice

from timemark._shared import DocumentWarning
from verify_cli._documents._document import Document
from verify_cli._documents._output import MAX_HINTS
from verify_cli._documents._warnings import quoted

# What is never closed runs to the end, so that no failed match is scanned again.
_CONSTRUCT = re.compile(
    r"(?P<code>^ {0,3}(?P<fence>`{3,20}+|~{3,20}+)[^`\n]*+\n.*?(?:^ {0,3}(?P=fence)|\Z)"
    r"|`[^`\n]{1,500}+`|\\.)"
    r"|(?P<link>(?<![\w\]])\[ ?\](?:\([^()]{1,500}+\)|\[[^\[\]]{1,500}+\])"
    r"|!\[[^\[\]]{1,500}+\]\(\W{0,9}\))"
    r"|(?P<struck>~~[^~\s][^~]*+~~|<(?P<tag>s|del|strike)\b[^<>]*+>.*?(?:</(?P=tag)>|\Z))"
    r"|(?P<hidden><!--.*?(?:-->|\Z))"
    r"|(?P<uncertain><(?:style|script|template|details|font)\b|<\w++\s[^<>]{0,300}?(?:hidden|style))",
    re.DOTALL | re.IGNORECASE | re.MULTILINE,
)
_EFFECTS = {
    "struck": "is struck through",
    "hidden": "is not shown",
    "uncertain": "may change what is shown",
}


def with_markdown_warnings(document: Document) -> Document:
    warnings, hints = list(document.warnings), list(document.hints)
    constructs = (found for found in _CONSTRUCT.finditer(document.text) if not found["code"])
    for found in islice(constructs, MAX_HINTS):
        # A link's brackets are ordinary punctuation, so a match says nothing of them.
        kind = "hidden" if found["link"] else found.lastgroup or ""
        (warnings if found["link"] else hints).append(
            DocumentWarning(
                kind=kind,
                message=f"Once the Markdown is rendered, {quoted(found[0])} {_EFFECTS[kind]}.",
                span=found.span(),
                changes_reading=True,
            )
        )
    return Document(text=document.text, warnings=tuple(warnings), hints=tuple(hints))
