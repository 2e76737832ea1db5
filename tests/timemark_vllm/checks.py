"""What the tests ask of a verdict, and of a tensor-parallel engine."""

import re


def assert_attested_from_first_word_to_last(verdict, text):
    assert verdict.verdict == "attested", text
    [finding] = verdict.findings
    words = [match.span() for match in re.finditer(r"\w+", text)]
    uncovered = [
        text[start:end]
        for start, end in words
        if not any(low <= start and end <= high for low, high in finding.attested_spans)
    ]
    assert not uncovered, text


def assert_same_logprobs(while_written, when_reread):
    """A rank that had picked another token would have computed from another text.

    bfloat16 and batching alone move a log-probability by about 0.2; that moves it by several.
    """
    gaps = [abs(a - b) for a, b in zip(while_written, when_reread, strict=True)]
    assert sum(gaps) / len(gaps) < 0.6, gaps
