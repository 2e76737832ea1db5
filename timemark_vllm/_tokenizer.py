"""The engine's tokenizer as a `tokenizer.json`, which is all that a verifier can load."""

from typing import Any

from tokenizers import AddedToken, Tokenizer, decoders, models, pre_tokenizers

from timemark._shared import ConfigurationError

_PROBE = "It's 10:41, and Zoë's naïve café\n\n  sells 1,250 crêpes; 東京で会いましょう 🙂 f(x_1)=2."
_CURE = "Use --tokenizer-mode hf, with --tokenizer if the model itself has no such file."


def tokenizer_json(tokenizer: Any) -> str:
    """`tokenizer` is whatever vLLM loaded."""
    if backend := getattr(tokenizer, "backend_tokenizer", None):
        return str(backend.to_str())
    converted = _converted(tokenizer)
    if converted is None:
        raise ConfigurationError(
            f"TimeMark needs a tokenizer.json, and cannot make one of {type(tokenizer).__name__}. "
            + _CURE
        )
    expected = tokenizer.encode(_PROBE, add_special_tokens=False)
    if converted.encode(_PROBE, add_special_tokens=False).ids != list(expected):
        raise ConfigurationError(
            f"As a tokenizer.json, {type(tokenizer).__name__} would cut text differently. " + _CURE
        )
    return converted.to_str()


def _converted(tokenizer: Any) -> Tokenizer | None:
    from tiktoken import Encoding

    if getattr(tokenizer, "IS_MISTRAL_TOKENIZER", False):
        convert = _from_tekken if tokenizer.is_tekken else _from_sentencepiece
        return convert(str(tokenizer.tokenizer.file_path))
    encodings = (part for part in vars(tokenizer).values() if isinstance(part, Encoding))
    return next(map(_from_tiktoken, encodings), None)


def _from_tekken(path: str) -> Tokenizer:
    from transformers.integrations.mistral.tokenizer import MistralConverter

    return MistralConverter(path).converted()


def _from_sentencepiece(path: str) -> Tokenizer:
    from transformers.convert_slow_tokenizer import SentencePieceExtractor
    from transformers.tokenization_utils_base import generate_merges

    extractor = SentencePieceExtractor(path)
    parts: Any = extractor.extract(models.BPE)
    # Its own merges go by id, and Mistral's runs of spaces have low ids but the lowest scores.
    scores = {piece.piece: piece.score for piece in extractor.proto.pieces}
    merges = generate_merges(parts["vocab"], scores)
    tokenizer = Tokenizer(models.BPE(parts["vocab"], merges, byte_fallback=True))
    tokenizer.pre_tokenizer = pre_tokenizers.Metaspace(prepend_scheme="first", split=False)
    tokenizer.decoder = decoders.Sequence([decoders.Metaspace(), decoders.ByteFallback()])
    tokenizer.add_tokens(parts["additional_special_tokens"])
    return tokenizer


def _from_tiktoken(encoding: Any) -> Tokenizer:
    from transformers.convert_slow_tokenizer import TikTokenConverter

    class Converter(TikTokenConverter):
        @staticmethod
        def load_tiktoken_bpe(tiktoken_url: str) -> dict[bytes, int]:
            return dict(encoding._mergeable_ranks)

        def extract_vocab_merges_from_model(self, tiktoken_url: str) -> Any:
            # Left to itself, the converter would number the special tokens afresh.
            vocabulary, merges = super().extract_vocab_merges_from_model(tiktoken_url)
            return vocabulary | encoding._special_tokens, merges

    tokenizer = Converter(pattern=encoding._pat_str).converted()  # type: ignore[no-untyped-call]
    tokenizer.add_tokens([AddedToken(name, special=True) for name in encoding._special_tokens])
    return tokenizer
