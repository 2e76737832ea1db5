"""The texts that several parts share."""

from benchmarks.evidence.corpus import Corpus
from benchmarks.evidence.model import Sample
from benchmarks.evidence.options import Options
from timemark._mark._paper.scheme import LENGTH

MEDIUM_LENGTH = 400
LOW_LENGTH = 800
PEER_LENGTH = 200


def paper_medium(options: Options) -> list[Sample]:
    return Corpus(options, "paper", options.medium, LENGTH).marked(options.paper_texts, "paper")


def unmarked_medium(options: Options) -> list[Sample]:
    return Corpus(options, "unmarked", options.medium, LENGTH).unmarked(options.paper_texts)


def unmarked_low(options: Options) -> list[Sample]:
    return Corpus(options, "unmarked-low", options.low, MEDIUM_LENGTH).unmarked(options.texts)


def robust_medium(options: Options) -> list[Sample]:
    """Twice the usual number, since most cells rest on these."""
    return Corpus(options, "robust", options.medium, MEDIUM_LENGTH).marked(2 * options.texts)


def robust_low(options: Options, strength: float) -> list[Sample]:
    corpus = Corpus(options, f"robust-low-{strength:g}", options.low, LOW_LENGTH)
    return corpus.marked(options.texts, strength=strength)


def peer_corpus(options: Options, peer: str) -> Corpus:
    return Corpus(options, peer, options.medium, PEER_LENGTH)
