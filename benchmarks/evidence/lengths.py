"""Share dated against length, for both profiles, on prefixes of the same texts."""

from collections.abc import Sequence

from benchmarks.evidence import corpora
from benchmarks.evidence.dating import date, summarise
from benchmarks.evidence.estimates import Summary
from benchmarks.evidence.model import Sample
from benchmarks.evidence.options import Options
from benchmarks.evidence.plots import plot_lengths
from benchmarks.evidence.samplers import deployment_of

_LENGTHS = (50, 100, 150, 200, 300, 400, 500, 600, 700, 800, 945)
# The table searches the same texts for wrong windows, so a few do here.
_OTHER_WINDOWS = 20


def run(options: Options) -> Summary:
    def curve(profile: str, samples: Sequence[Sample], *, from_text: bool = True) -> Summary:
        deployment = deployment_of(options.model, profile)
        present = deployment.vocabulary.decode if from_text else list
        return {
            str(length): summarise(
                [date(deployment, present(s.tokens[:length]), s, _OTHER_WINDOWS) for s in samples]
            )
            for length in _LENGTHS
            if length <= len(samples[0].tokens)
        }

    paper = corpora.paper_medium(options)
    curves = {
        "robust, medium": curve("robust", corpora.robust_medium(options)),
        "robust, low, strength 1.4": curve("robust", corpora.robust_low(options, 1.4)),
        "robust, low": curve("robust", corpora.robust_low(options, 1)),
        "paper, medium, from token ids": curve("paper", paper, from_text=False),
        "paper, medium": curve("paper", paper),
    }
    plot_lengths(curves, options.figures / "dated-by-length.png")
    return {"other_windows": _OTHER_WINDOWS, "curves": curves}
