"""Try out an uploaded tokenizer, in a process that is thrown away afterwards."""

import json
import resource
import time

from keyservice._server._child import Server, lower_limit
from timemark._mark import Deployment, read
from timemark._shared import InputError
from timemark._text import UnusableTokenizerError, Vocabulary

CPU_SECONDS = 30
MEMORY_BYTES = 2 * 2**30

_MOST_TOKENS_PER_BYTE = 3
_MOST_GROWTH = 16
_PROSE = "The 3 quick foxes (aged 4.5) didn’t jump — “why?”\n\n\tÜber 東京, привет, مرحبا 🙂! " * 20
# Runs like these make a badly written pattern backtrack.
_RUNS = "".join(f"{character * 200}?" for character in "a A1.\n")


def try_tokenizer(_: Server, deployment: Deployment) -> None:
    lower_limit(resource.RLIMIT_DATA, MEMORY_BYTES)
    lower_limit(resource.RLIMIT_CPU, int(time.process_time()) + CPU_SECONDS)
    try:
        description = json.loads(deployment.tokenizer_json)
        varying = description.get("truncation"), description.get("padding")
        if any(varying) or description["model"].get("dropout"):
            raise UnusableTokenizerError("it truncates, pads or drops out")
        # The normaliser's own rules hold the strings that it replaces.
        rules = json.dumps(description.get("normalizer"), ensure_ascii=False)[:10_000]
        del description
        for sample in (_PROSE, _RUNS, rules, _many_characters()):
            _check_growth(deployment.vocabulary, sample)
        read(deployment, _PROSE)
    except (InputError, MemoryError):
        raise
    except Exception:
        raise UnusableTokenizerError("it is not a tokenizer.json") from None


def _check_growth(vocabulary: Vocabulary, sample: str) -> None:
    size = len(sample.encode())
    tokens, _ = vocabulary.encode(sample)
    if (
        len(tokens) > _MOST_TOKENS_PER_BYTE * size
        or sum(len(vocabulary[token].data) for token in tokens) > _MOST_GROWTH * size
    ):
        raise UnusableTokenizerError("it makes a text many times longer")


def _many_characters() -> str:
    """Every alphabet, sign and kana, in words of sixteen."""
    return " ".join("".join(map(chr, range(at, at + 16))) for at in range(0, 0x3400, 16))
