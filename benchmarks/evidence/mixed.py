"""Find and locate a marked text inside a long document that people wrote."""

import re
from collections.abc import Sequence

import numpy as np

from benchmarks.evidence.corpora import robust_medium
from benchmarks.evidence.corpus import seeded
from benchmarks.evidence.dating import date, summarise
from benchmarks.evidence.estimates import Summary, mean, quantiles, share
from benchmarks.evidence.model import Sample
from benchmarks.evidence.options import Options
from benchmarks.evidence.samplers import deployment_of
from tests.support import human_prose
from timemark._mark._deployment import Deployment
from timemark._shared._spans import Span, merge_spans, span_length
from timemark._text._tidy import SENTENCE_END

_PROSE_TOKENS = 10_000
_MOST_CHARACTERS_A_TOKEN = 6
_SENTENCE_END = re.compile(SENTENCE_END)


def run(options: Options) -> Summary:
    return measure(deployment_of(options.model), robust_medium(options), options.other_windows)


def measure(deployment: Deployment, samples: Sequence[Sample], other_windows: int) -> Summary:
    vocabulary = deployment.vocabulary
    prose = human_prose(_PROSE_TOKENS * _MOST_CHARACTERS_A_TOKEN)
    prose = prose[: vocabulary.encode(prose)[1][_PROSE_TOKENS - 1, 1]]
    places = [match.end() for match in _SENTENCE_END.finditer(prose)]
    rng = seeded("mixed")
    outcomes, edge_errors, claimed, covered = [], [], [], []
    for sample in samples:
        # It joins a paragraph with no blank line, so the layout does not give its edges away.
        start = int(rng.choice(places))
        marked = vocabulary.decode(sample.tokens)
        document, end = prose[:start] + marked + prose[start:], start + len(marked)
        outcomes.append(date(deployment, document, sample, other_windows))
        if spans := merge_spans([span for mark in outcomes[-1].marks for span in mark.spans]):
            inside = _overlap(spans, (start, end))
            claimed.append(span_length(spans) - inside)
            covered.append(inside / len(marked))
            for edges in (spans[0][0], start), (spans[-1][1], end):
                edge_errors.append(document[min(edges) : max(edges)])
    summary = {"prose_characters": len(prose), "other_windows": other_windows} | summarise(outcomes)
    del summary["lost_by_the_search"]  # it compares with the whole text, which is mostly prose
    if not claimed:
        return summary
    sentences = np.array([_sentences(text) for text in edge_errors])
    return summary | {
        "several_findings": sum(len(outcome.marks) > 1 for outcome in outcomes),
        "edge_error_characters": quantiles([len(text) for text in edge_errors]),
        "edge_error_sentences": quantiles(sentences),
        "edges_within_two_sentences": share(sentences <= 2),
        "marked_text_reported": mean(covered),
        "prose_reported_characters": mean(claimed) | quantiles(claimed),
    }


def _overlap(spans: list[Span], other: Span) -> int:
    return sum(max(0, min(end, other[1]) - max(start, other[0])) for start, end in spans)


def _sentences(text: str) -> int:
    """A part of a sentence counts as one."""
    return sum(bool(part.strip()) for part in _SENTENCE_END.split(text))
