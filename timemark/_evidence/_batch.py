"""A batch of format 2 receipts, as it is sent and stored.

It lists pieces of chains and no links but the one before each piece: the authority works the
links out itself. Its layout lets a whole window be searched as arrays.
"""

import secrets
import struct
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from timemark._evidence._chains import (
    TAG_BYTES,
    VERSION,
    Entry,
    blind_after,
    entry_hash,
    next_link,
)
from timemark._evidence._merkle import MerkleTree
from timemark._shared import InputError, label
from timemark._text import FEWEST_WORDS

MAX_PASSAGES_PER_BATCH = 2_000

# The version; how many segments, entries and tags follow; and the nonce of the tags.
_HEADER = struct.Struct(">BIII16s")
_SEGMENT = np.dtype([("text", ">u8"), ("after", "V32"), ("seed", "V16"), ("entries", ">u2")])
_ENTRY = np.dtype([("flags", "u1"), ("wording", "V16"), ("verbatim", "V16")])

# As many passages of one word can reach their eighth in the same entry.
_MOST_TAGS_AN_ENTRY = FEWEST_WORDS

MAX_BATCH_BYTES = _HEADER.size + MAX_PASSAGES_PER_BATCH * (
    _SEGMENT.itemsize + _ENTRY.itemsize + _MOST_TAGS_AN_ENTRY * TAG_BYTES
)


# With slots it would be slow to unpickle, which an engine's process does for each one.
@dataclass(frozen=True, repr=False)
class Segment:
    """Consecutive entries of one chain, with the look-up tags that end in them."""

    text: int
    """Random, and the same for every form of one output. It only helps to find the segments."""
    after: bytes
    seed: bytes
    entries: Sequence[Entry]
    tags: Sequence[bytes]


@dataclass(frozen=True, slots=True, repr=False)
class Node:
    """An entry in its place."""

    after: bytes
    entry: Entry
    blind: bytes
    link: bytes
    batch: "Batch"
    index: int


def encode_batch(segments: Sequence[Segment], tag_key: bytes) -> bytes:
    heads = [(s.text, s.after, s.seed, len(s.entries)) for s in segments]
    entries = [entry for segment in segments for entry in segment.entries]
    tags = sorted({tag for segment in segments for tag in segment.tags})
    nonce = secrets.token_bytes(16)
    return b"".join(
        [
            _HEADER.pack(VERSION, len(heads), len(entries), len(tags), nonce),
            np.array(heads, _SEGMENT).tobytes(),
            np.array(entries, _ENTRY).tobytes(),
            _crypt(tag_key, nonce, b"".join(tags)),
        ]
    )


def _crypt(key: bytes, nonce: bytes, data: bytes) -> bytes:
    return Cipher(algorithms.AES(key), modes.CTR(nonce)).encryptor().update(data)


class Batch:
    def __init__(self, content: bytes) -> None:
        """`InputError` if it is malformed."""
        self.content = content
        version, segments, entries, tags, self._nonce = _HEADER.unpack_from(
            content.ljust(_HEADER.size)
        )
        entries_at = _HEADER.size + segments * _SEGMENT.itemsize
        self._tags_at = entries_at + entries * _ENTRY.itemsize
        if (
            version != VERSION
            or not 0 < segments <= entries <= MAX_PASSAGES_PER_BATCH
            or tags > _MOST_TAGS_AN_ENTRY * entries
            or len(content) != self._tags_at + tags * TAG_BYTES
        ):
            raise _malformed()
        self.segments = np.frombuffer(content, _SEGMENT, segments, _HEADER.size)
        self.entries = np.frombuffer(content, _ENTRY, entries, entries_at)
        if self.segments["entries"].sum() != entries:
            raise _malformed()

    def __len__(self) -> int:
        return len(self.entries)

    def tags(self, tag_key: bytes) -> bytes:
        return _crypt(tag_key, self._nonce, self.content[self._tags_at :])

    def nodes(self, text: int | None = None) -> Iterator[Node]:
        """Those of one text, or all."""
        chosen = slice(None) if text is None else self.segments["text"] == text
        if not len(self.segments[chosen]):
            return
        counts = self.segments["entries"].astype(np.intp)
        starts = np.cumsum(counts) - counts
        for (_, link, seed, count), start in zip(
            self.segments[chosen].tolist(), starts[chosen].tolist(), strict=True
        ):
            for index, fields in enumerate(self.entries[start : start + count].tolist(), start):
                entry, blind = Entry(*fields), blind_after(link, seed)
                node = Node(
                    link, entry, blind, next_link(link, entry_hash(entry, blind)), self, index
                )
                link = node.link
                yield node

    @cached_property
    def tree(self) -> MerkleTree:
        """Links need no salt: their blinds already keep them from being guessed."""
        return MerkleTree(node.link for node in self.nodes())


def batch_leaf(passages: int, root: bytes) -> bytes:
    """What stands for a batch in its window's tree."""
    return label("batch", VERSION) + passages.to_bytes(4, "big") + root


def _malformed() -> InputError:
    return InputError(
        f"This is no batch of 1 to {MAX_PASSAGES_PER_BATCH:,} passages in format {VERSION}. "
        "If the provider runs a later release, upgrade the key service."
    )
