"""vLLM's Gumbel watermark. Run by an interpreter that has vLLM; options and results are JSON."""

import json
import sys
from pathlib import Path

import numpy as np
import torch
from torch import Tensor
from vllm.v1.watermarking.gumbel import GumbelWatermarkDetector, GumbelWatermarker

from benchmarks.evidence.corpora import peer_corpus
from benchmarks.evidence.options import Options
from benchmarks.evidence.samplers import Unmarked, deployment_of
from timemark._mark._statistics import log_gamma_tail


class _Gumbel(Unmarked):
    """As in vLLM's sampler, contexts leave out the prompt, and a repeated one is not marked."""

    def __init__(self, keys: list[int], rng: np.random.Generator) -> None:
        super().__init__(rng)
        self._watermarkers = [GumbelWatermarker(key) for key in keys]
        self._contexts = [(-1,) * watermarker.context_width for watermarker in self._watermarkers]
        self._used: list[set[tuple[int, ...]]] = [set() for _ in keys]

    def __call__(self, logits: Tensor, history: Tensor) -> list[int]:
        tokens = super().__call__(logits, history)
        for row, context in enumerate(self._contexts):
            if context not in self._used[row]:
                contexts = torch.tensor([context], device=logits.device)
                chosen = self._watermarkers[row].sample(logits[row, None], contexts)
                tokens[row] = int(chosen.token_ids)
            self._used[row].add(context)
            self._contexts[row] = (*context[1:], tokens[row])
        return tokens


def main() -> None:
    given = json.load(sys.stdin)
    options = Options(**given | {"work": Path(given["work"])})
    vocabulary = deployment_of(options.model).vocabulary
    samples = peer_corpus(options, "gumbel").sample(options.peer_texts, _Gumbel)
    results = []
    for sample in samples:
        tokens, _ = vocabulary.encode(vocabulary.decode(sample.tokens))
        # Its own p-value underflows, so the same tail is taken in logarithms.
        found = GumbelWatermarkDetector(sample.notes["window"]).detect(tokens)
        log_p = float(log_gamma_tail(found.num_scored_tokens, found.score))
        results.append((log_p, float(np.mean(sample.surprisal))))
    print(json.dumps(results))


if __name__ == "__main__":
    main()
