"""What the tests ask of a verdict, and of a tensor-parallel engine."""

import re
import time


def assert_attested_from_first_word_to_last(verdict, text):
    assert verdict.verdict == "attested", text
    [finding] = verdict.findings
    _assert_covers(finding.attested_spans, text)


def assert_on_record(verdict, text):
    assert not verdict.findings
    [record] = verdict.records
    _assert_covers(record.attested_spans, text)


def _assert_covers(spans, text):
    words = [match.span() for match in re.finditer(r"\w+", text)]
    uncovered = [
        text[start:end]
        for start, end in words
        if not any(low <= start and end <= high for low, high in spans)
    ]
    assert not uncovered, text


def assert_attested(world, *texts):
    world.end_hold()
    for text in texts:
        assert_attested_from_first_word_to_last(world.verify(text), text)


def seal_real_time(world):
    """End the hold of the windows in which a real engine used this authority."""
    world.clock.wall = time.time()
    world.end_hold()


def tokens_counted(counted):
    return counted("timemark_tokens_marked_total") + counted("timemark_tokens_unmarked_total")


def assert_same_logprobs(while_written, when_reread):
    """A rank that had picked another token would have computed from another text.

    bfloat16 and batching alone move a log-probability by about 0.2; that moves it by several.
    """
    gaps = [abs(a - b) for a, b in zip(while_written, when_reread, strict=True)]
    assert sum(gaps) / len(gaps) < 0.6, gaps
