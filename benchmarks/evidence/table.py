"""The `robust` profile against its targets: from text, at 1e-9, over a year of windows."""

from collections.abc import Sequence

from benchmarks.evidence import corpora
from benchmarks.evidence.corpus import seeded
from benchmarks.evidence.dating import Outcome, date, date_in_whole_year, summarise
from benchmarks.evidence.edits import KINDS, edit
from benchmarks.evidence.estimates import Summary
from benchmarks.evidence.model import Sample
from benchmarks.evidence.options import Options
from benchmarks.evidence.quality import compare
from benchmarks.evidence.samplers import deployment_of


def run(options: Options) -> Summary:
    deployment = deployment_of(options.model)
    decode = deployment.vocabulary.decode
    medium, unmarked = corpora.robust_medium(options), corpora.unmarked_medium(options)
    low, stronger = corpora.robust_low(options, 1), corpora.robust_low(options, 1.4)
    unmarked_low = corpora.unmarked_low(options)

    def cell(
        samples: Sequence[Sample], length: int | None = None, edits: Sequence[str] = ()
    ) -> list[Outcome]:
        rng = seeded("edits", *edits)
        texts = (decode(sample.tokens[:length]) for sample in samples)
        return [
            date(deployment, edit(text, rng, edits) if edits else text, s, options.other_windows)
            for text, s in zip(texts, samples, strict=True)
        ]

    cells = {
        **{f"medium_{length}": cell(medium, length) for length in (200, 300, 400)},
        "medium_400_edited": cell(medium, edits=KINDS),
        **{f"medium_400_{kind}": cell(medium, edits=[kind]) for kind in KINDS},
        "low_800": cell(low),
        "low_800_strength_1.4": cell(stronger),
        "unmarked_medium": cell(unmarked),
        "unmarked_low": cell(unmarked_low),
    }

    whole_year = []
    for name, samples, length in (
        ("medium_200", medium, 200),
        ("low_800", low, None),
        ("unmarked_medium", unmarked, None),
    ):
        for sample, short_cut in zip(samples[: options.year_texts], cells[name], strict=False):
            outcome = date_in_whole_year(deployment, decode(sample.tokens[:length]), sample)
            whole_year.append(
                {
                    "cell": name,
                    "dated": outcome.is_dated,
                    "wrong_windows": outcome.wrong_windows,
                    "same_as_with_fewer_keys": _bounds(outcome) == _bounds(short_cut),
                }
            )

    return {
        "other_windows": options.other_windows,
        "cells": {name: summarise(outcomes) for name, outcomes in cells.items()},
        "whole_year": whole_year,
        "quality": {
            "medium": compare(medium, unmarked),
            "low": compare(low, unmarked_low),
            "low_strength_1.4": compare(stronger, unmarked_low),
        },
    }


def _bounds(outcome: Outcome) -> list[float]:
    return [mark.log_bound for mark in outcome.marks]
