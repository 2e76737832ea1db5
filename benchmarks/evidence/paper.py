"""The paper's experiment: marked and unmarked texts, each against five candidate windows."""

import math
from collections.abc import Sequence

from benchmarks.evidence.corpora import paper_medium, unmarked_medium
from benchmarks.evidence.estimates import Summary, mean, share
from benchmarks.evidence.model import Sample
from benchmarks.evidence.options import Options
from benchmarks.evidence.samplers import deployment_of
from benchmarks.evidence.windows import keys_of
from timemark._mark._codebook import CORRECTABLE_ERRORS
from timemark._mark._deployment import Deployment
from timemark._mark._paper.reading import PaperReading
from timemark._mark._paper.scheme import PHI
from timemark._mark._reading import Plan, Subject

_NEIGHBOURS = 2
# The paper accepts on its threshold φ alone, so no error bound is asked for.
_PLAN = Plan(2 * _NEIGHBOURS + 1, math.inf)


def run(options: Options) -> Summary:
    deployment = deployment_of(options.model, "paper")
    vocabulary = deployment.vocabulary
    summary: Summary = {}
    for name, samples in ("marked", paper_medium(options)), ("unmarked", unmarked_medium(options)):
        token_ids = [sample.tokens for sample in samples]
        texts = [vocabulary.decode(tokens) for tokens in token_ids]
        summary[name] = {
            "from_token_ids": _verify(deployment, token_ids, samples),
            "from_text": _verify(deployment, texts, samples),
            "tokenised_the_same": share(
                [vocabulary.encode(t)[0] == ids for t, ids in zip(texts, token_ids, strict=True)]
            ),
            "surprisal": mean([sum(s.surprisal) / len(s.surprisal) for s in samples]),
        }
    return summary


def _verify(
    deployment: Deployment, subjects: Sequence[Subject], samples: Sequence[Sample]
) -> Summary:
    in_own, in_other, scores, undecoded = [], [], [], 0
    for subject, sample in zip(subjects, samples, strict=True):
        window = sample.notes["window"]
        keys = list(keys_of(range(window - _NEIGHBOURS, window + _NEIGHBOURS + 1)))
        reading = PaperReading(deployment, subject)
        found = [mark.index for mark in reading.conclude(reading.scan(keys, _PLAN)[0], _PLAN)]
        in_own.append(_NEIGHBOURS in found)
        in_other.append(any(index != _NEIGHBOURS for index in found))
        [payload], [bit_errors] = reading.vote([keys[_NEIGHBOURS]])
        undecoded += int(bit_errors > CORRECTABLE_ERRORS)
        scores.append(reading.matches(keys[_NEIGHBOURS], int(payload), reading.whole()).mean())
    return {
        "own_window": share(in_own),
        "other_window": share(in_other),
        "score": mean(scores),
        "too_many_bit_errors": undecoded,
        "score_below_threshold": sum(int(score < PHI) for score in scores),
    }
