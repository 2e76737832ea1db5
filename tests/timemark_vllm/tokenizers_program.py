"""Run in vLLM's environment: converts the tokenizers that come with its libraries, and compares."""

import json
import shutil
import sys
from importlib.resources import files
from pathlib import Path
from tempfile import TemporaryDirectory

import tiktoken
from vllm.tokenizers.mistral import MistralTokenizer

from timemark import ConfigurationError
from timemark._text import Vocabulary, normalise_tokenizer
from timemark_vllm._tokenizer import tokenizer_json


def mistral(source, name):
    with TemporaryDirectory() as folder:
        shutil.copy(files("mistral_common") / "data" / source, Path(folder, name))
        tokenizer = MistralTokenizer.from_pretrained(folder)
        return tokenizer, tokenizer_json(tokenizer)


class Wrapper:
    """As the code that comes with a model holds its tiktoken encoding."""

    def __init__(self, first=()):
        pieces = [bytes([byte]) for byte in range(256)] + [b"th", b" th", b" the", b"in"]
        self._first = list(first)
        self.model = tiktoken.Encoding(
            "small",
            pat_str=r" ?\p{L}+|\s+|[^\s\p{L}]+",
            mergeable_ranks={piece: rank for rank, piece in enumerate(pieces)},
            special_tokens={"<end>": 300},
        )

    def encode(self, text, add_special_tokens):
        return self._first + self.model.encode(text)


def compare(tokenizer, converted, end, text):
    vocabulary = Vocabulary(normalise_tokenizer(converted))
    tokens = list(tokenizer.encode(text, add_special_tokens=False))
    return {
        "cuts_alike": vocabulary.encode(text)[0] == tokens,
        "spells": vocabulary.decode([*tokens, end]).strip(),
        "knows_the_end": end in vocabulary.added_ids,
    }


def refusal(tokenizer):
    try:
        tokenizer_json(tokenizer)
    except ConfigurationError as error:
        return str(error)
    return None


def main(task):
    made = {
        "tekken": (*mistral("tekken_240911.json", "tekken.json"), 2),
        "sentencepiece": (
            *mistral("mistral_instruct_tokenizer_240323.model.v3", "tokenizer.model.v3"),
            2,
        ),
        "tiktoken": (Wrapper(), tokenizer_json(Wrapper()), 300),
    }
    report = {name: compare(*parts, task["text"]) for name, parts in made.items()}
    report["refusals"] = [refusal(Wrapper(first=[1])), refusal(main)]
    Path(task["report"]).write_text(json.dumps(report))


if __name__ == "__main__":
    main(json.loads(sys.argv[1]))
