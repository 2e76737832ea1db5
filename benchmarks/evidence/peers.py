"""Evidence per token and surprisal, beside other watermarks on the same model and prompts.

Evidence is −log2 of the p-value under the known key, before any charge for a search.
"""

import json
import math
import subprocess
import sys
from collections.abc import Sequence
from dataclasses import asdict

from transformers import AutoConfig

from benchmarks.evidence import corpora
from benchmarks.evidence.corpora import PEER_LENGTH
from benchmarks.evidence.estimates import Summary, mean
from benchmarks.evidence.model import Sample
from benchmarks.evidence.options import ROOT, Options
from benchmarks.evidence.plots import plot_peers
from benchmarks.evidence.quality import surprisal
from benchmarks.evidence.samplers import deployment_of
from benchmarks.evidence.transformers_peers import GreenList, PeerSampler, SynthId
from benchmarks.evidence.windows import key_of
from timemark._mark._paper.reading import PaperReading
from timemark._mark._robust.positions import Positions, score
from timemark._mark._statistics import log_binomial_tail, log_gamma_tail

Results = list[tuple[float, float]]
"""For each text, the logarithm of its p-value and its surprisal."""


def run(options: Options) -> Summary:
    paper = corpora.paper_medium(options)
    results = {
        "TimeMark robust": _robust(options),
        "TimeMark paper, from token ids": _paper(options, paper, from_text=False),
        "TimeMark paper": _paper(options, paper, from_text=True),
        "vLLM Gumbel": _gumbel(options),
        "transformers SynthID": _transformers(options, "synthid", SynthId),
        "transformers green list": _transformers(options, "green-list", GreenList),
    }
    schemes = {
        name: {
            "texts": len(texts),
            "evidence": mean([-log_p / math.log(2) / PEER_LENGTH for log_p, _ in texts]),
            "surprisal": mean([bits for _, bits in texts]),
        }
        for name, texts in results.items()
        if texts
    }
    unmarked = mean([surprisal(s, PEER_LENGTH) for s in corpora.unmarked_medium(options)])
    plot_peers(schemes, unmarked, options.figures / "evidence-per-token.png")
    return {"tokens": PEER_LENGTH, "unmarked_surprisal": unmarked, "schemes": schemes}


def _robust(options: Options) -> Results:
    deployment = deployment_of(options.model)
    results = []
    for sample in corpora.robust_medium(options):
        text = deployment.vocabulary.decode(sample.tokens[:PEER_LENGTH])
        positions = Positions.of(deployment, text)
        key, payload = key_of(sample.notes["window"]), sample.notes["payload"]
        scores = score(positions.values(key, payload, (0, len(positions))))
        log_p = float(log_gamma_tail(len(scores), scores.sum()))
        results.append((log_p, surprisal(sample, PEER_LENGTH)))
    return results


def _paper(options: Options, samples: Sequence[Sample], *, from_text: bool) -> Results:
    deployment = deployment_of(options.model, "paper")
    present = deployment.vocabulary.decode if from_text else list
    results = []
    for sample in samples:
        reading = PaperReading(deployment, present(sample.tokens[:PEER_LENGTH]))
        key, payload = key_of(sample.notes["window"]), sample.notes["payload"]
        log_p = log_binomial_tail(
            reading.size, int(reading.matches(key, payload, (0, reading.size)).sum())
        )
        results.append((log_p, surprisal(sample, PEER_LENGTH)))
    return results


def _transformers(options: Options, name: str, peer: type[GreenList | SynthId]) -> Results:
    vocabulary = deployment_of(options.model).vocabulary
    width = AutoConfig.from_pretrained(options.model).vocab_size
    samples = corpora.peer_corpus(options, name).sample(
        options.peer_texts, lambda keys, rng: PeerSampler([peer(width, key) for key in keys], rng)
    )
    results = []
    for sample in samples:
        tokens, _ = vocabulary.encode(vocabulary.decode(sample.tokens))
        log_p = peer(width, sample.notes["window"]).log_p(tokens)
        results.append((log_p, surprisal(sample, PEER_LENGTH)))
    return results


def _gumbel(options: Options) -> Results:
    if not options.vllm_python.exists():
        print("vLLM is left out: run scripts/vllm-env, or pass --vllm-python.", file=sys.stderr)
        return []
    output = subprocess.check_output(
        [options.vllm_python, "-m", "benchmarks.evidence.vllm_peer"],
        input=json.dumps(asdict(options), default=str),
        text=True,
        cwd=ROOT,
    )
    # vLLM logs to the same stream.
    return json.loads(next(line for line in output.splitlines() if line.startswith("[[")))
