"""What each token of a `tokenizer.json` spells, and which class it belongs to."""

import codecs
import hashlib
import json
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from tokenizers import Tokenizer

from timemark._shared import MAX_TOKENIZER_BYTES, MAX_TOKENS, InputError, check_token_count, label
from timemark._text._fold import fold_bytes

TOKEN_ID_BITS = 22
SILENT = 0

_CHARACTERS_A_PART = 50_000
_CLASS_LABEL = label("class")
# U+2000 to U+203F start with these bytes, and all of them are silent.
_PUNCTUATION_PREFIX = b"\xe2\x80"
_BYTE_TOKEN = re.compile(r"<0x([0-9A-Fa-f]{2})>")


class UnusableTokenizerError(InputError):
    def __init__(self, reason: str) -> None:
        super().__init__(
            f"The tokenizer cannot be used: {reason}. Use the tokenizer.json of a fast tokenizer."
        )


@dataclass(frozen=True, slots=True)
class Token:
    data: bytes
    folded: bytes
    class_id: int
    is_whole: bool
    """False if the token starts or ends inside a character."""


_NOTHING = Token(b"", b"", SILENT, True)


@dataclass(frozen=True, slots=True)
class ClassTable:
    """Classes numbered densely. The last entry of `of_token` serves ids past the vocabulary."""

    of_token: NDArray[np.int64]
    ids: NDArray[np.uint64]


def normalise_tokenizer(tokenizer_json: str) -> str:
    """Drop the parts that vary from call to call, so that one tokenizer has one spelling."""
    if len(tokenizer_json) > MAX_TOKENIZER_BYTES:
        raise InputError(f"The tokenizer is larger than {MAX_TOKENIZER_BYTES >> 20} MiB.")
    try:
        description = json.loads(tokenizer_json)
        description.update(truncation=None, padding=None, post_processor=None)
        if description["model"].get("dropout"):
            description["model"]["dropout"] = None
        return json.dumps(description, separators=(",", ":"), allow_nan=False)
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        raise UnusableTokenizerError("it is not a tokenizer.json") from None


class Vocabulary:
    def __init__(self, tokenizer_json: str) -> None:
        self._tokenizer = _guarded(Tokenizer.from_str, tokenizer_json)
        description = json.loads(tokenizer_json)
        self._spell = _speller(description)
        added = self._tokenizer.get_added_tokens_decoder()
        self.added_ids = frozenset(added)
        self._tokens = {
            token_id: _NOTHING if token.special else _make_token(token.content.encode())
            for token_id, token in added.items()
        }
        entries = description["model"]["vocab"]
        highest = (
            max(entries.values(), default=0) if isinstance(entries, dict) else len(entries) - 1
        )
        self.size: int = max([highest, *added]) + 1
        if self.size >= 1 << TOKEN_ID_BITS:
            raise UnusableTokenizerError(f"its token ids reach past {1 << TOKEN_ID_BITS:,}")

    def __getitem__(self, token_id: int) -> Token:
        """Special tokens, and ids that the tokenizer does not have, spell nothing."""
        token = self._tokens.get(token_id)
        if token is None:
            piece = self._tokenizer.id_to_token(token_id) if 0 <= token_id < self.size else None
            if piece is None:
                return _NOTHING
            token = self._tokens[token_id] = _make_token(self._spell(piece))
        return token

    @cached_property
    def classes(self) -> ClassTable:
        every_id = [self[token_id].class_id for token_id in range(self.size + 1)]
        ids, of_token = np.unique(np.array(every_id, np.uint64), return_inverse=True)
        return ClassTable(of_token.astype(np.int64), ids)

    def encode(self, text: str) -> tuple[list[int], NDArray[np.intp]]:
        """Token ids, and each token's start and end in `text`."""
        # Each token takes hundreds of bytes to encode, so a large text is counted in parts first.
        if len(text.encode(errors="replace")) > MAX_TOKENS:
            tokens = 0
            for start in range(0, len(text), _CHARACTERS_A_PART):
                tokens += len(self._encoding(text[start : start + _CHARACTERS_A_PART]))
                check_token_count(tokens)
        encoding = self._encoding(text)
        check_token_count(len(encoding))
        return encoding.ids, np.array(encoding.offsets, np.intp).reshape(-1, 2)

    def _encoding(self, text: str) -> Any:
        return _guarded(self._tokenizer.encode, text, add_special_tokens=False)

    def decode(self, token_ids: Sequence[int]) -> str:
        return b"".join([self[token].data for token in token_ids]).decode(errors="replace")

    def offsets(self, token_ids: Sequence[int]) -> NDArray[np.intp]:
        """Each token's start and end in `decode(token_ids)`."""
        decoder = codecs.getincrementaldecoder("utf-8")("replace")
        edges = np.cumsum([0, *(len(decoder.decode(self[token].data)) for token in token_ids)])
        return np.stack([edges[:-1], edges[1:]], axis=1)


def _make_token(data: bytes) -> Token:
    folded = fold_bytes(data)
    name = folded.removesuffix(_PUNCTUATION_PREFIX)
    digest = hashlib.sha256(_CLASS_LABEL + name).digest()
    class_id = int.from_bytes(digest[:6], "little") | 1 if name else SILENT
    return Token(data, folded, class_id, data.decode(errors="ignore").encode() == data)


def _speller(description: dict[str, Any]) -> Callable[[str], bytes]:
    """How this family of tokenizers writes a token's bytes."""
    kinds = {*_kinds(description.get("decoder")), *_kinds(description.get("pre_tokenizer"))}
    model = description["model"]
    suffix = model.get("end_of_word_suffix")
    prefix = model.get("continuing_subword_prefix")
    alphabet = _byte_alphabet() if "ByteLevel" in kinds else None

    def spell(piece: str) -> bytes:
        if suffix and piece.endswith(suffix):
            piece = piece.removesuffix(suffix) + " "
        if alphabet:
            return piece.translate(alphabet).encode("latin-1", "ignore")
        if prefix:
            piece = piece.removeprefix(prefix) if piece.startswith(prefix) else " " + piece
        if model.get("byte_fallback") and (byte := _BYTE_TOKEN.fullmatch(piece)):
            return bytes.fromhex(byte[1])
        return piece.replace("▁", " ").encode()

    return spell


def _kinds(component: dict[str, Any] | None) -> Iterator[str]:
    if component:
        yield component.get("type", "")
        for part in component.get("decoders") or component.get("pretokenizers") or ():
            yield from _kinds(part)


def _byte_alphabet() -> dict[int, int]:
    """Byte-level BPE writes the bytes that do not print as U+0100 onwards."""
    unprintable = [*range(0x21), *range(0x7F, 0xA1), 0xAD]
    return {0x100 + index: byte for index, byte in enumerate(unprintable)}


def _guarded(call: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
    try:
        return call(*arguments, **options)
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException:
        # A panic in the tokenizers library is no Exception, and its message may quote the input.
        raise UnusableTokenizerError("the tokenizers library fails on it") from None
