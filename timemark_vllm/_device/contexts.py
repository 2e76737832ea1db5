"""Follows each text's context on the device, as `RobustCursor` does on the host.

Sixteen bytes are held as two words, `low` and `high`, of a little-endian number whose newest byte
is the highest. Folded text has no zero byte, so zeros mean that there is no text yet. A character
whose bytes have not all come is `pending`, held likewise at the top of one word.
"""

# Triton takes the types of a kernel from its arguments.
# mypy: allow-untyped-defs, allow-incomplete-defs, allow-untyped-decorators

import codecs
from functools import cache

import numpy as np
import triton
import triton.language as tl
from numpy.typing import NDArray

from timemark._mark import RobustCursor
from timemark._text import SILENT, Token, Vocabulary, fold_bytes
from timemark_vllm._device import layout

Words = NDArray[np.uint64]

# Folding follows Unicode 3.2, and so leaves the other planes alone.
_FOLDED_PLANES = (range(0x80, 0xD800), range(0xE000, 0x30000), range(0xE0000, 0xE1000))
_CODES = tl.constexpr(_FOLDED_PLANES[-1].stop)
_CONTINUATIONS = bytes(range(0x80, 0xC0))

CURSOR_WORDS, CONTEXT_WORDS, _TOKEN_WORDS, _PIECE_WORDS = map(tl.constexpr, (6, 3, 8, 3))
SLOT, DRAFT, LENGTH, INPUT, RECENT = map(
    tl.constexpr, (layout.SLOT, layout.DRAFT, layout.LENGTH, layout.INPUT, layout.RECENT)
)
MIXER = tl.constexpr(0x1E3779B97F4A7C15)
"""A used context is remembered as the one word `low + high · MIXER`."""


def token_table(vocabulary: Vocabulary) -> Words:
    """The last row serves ids that the tokenizer does not have."""
    rows = [_token_row(vocabulary[token]) for token in range(vocabulary.size + 1)]
    return np.array(rows, np.uint64)


def _token_row(token: Token) -> tuple[int, ...]:
    """Its `head` may finish a character, its body folds by itself, and its end may begin one."""
    head = token.data[: min(3, len(token.data) - len(token.data.lstrip(_CONTINUATIONS)))]
    body = token.data[len(head) :]
    _, whole = codecs.utf_8_decode(body, "surrogateescape", False)
    folded = token.folded if token.is_whole else fold_bytes(body[:whole])
    flags = bool(body), token.class_id != SILENT
    return *_piece(folded), *_piece(body[whole:])[1:], int.from_bytes(head, "little"), *flags


@cache
def character_tables() -> tuple[NDArray[np.int32], Words]:
    """For each code point the number of the piece that it folds to, or 0 if it stays."""
    numbers, pieces = np.zeros(_CODES.value, np.int32), [_piece(b"")]
    for plane in _FOLDED_PLANES:
        for code in plane:
            spelling = chr(code).encode()
            if (folded := fold_bytes(spelling)) != spelling:
                numbers[code] = len(pieces)
                pieces.append(_piece(folded))
    return numbers, np.array(pieces, np.uint64)


def cursor_words(cursor: RobustCursor, length: int, capacity: int) -> tuple[Words, Words]:
    """The state of a text whose sequence has this length, and the contexts that it has used."""
    blocks = b"".join([context.ljust(16, b"\0") for context in cursor.used])
    low, high = np.frombuffer(blocks, "<u8").reshape(-1, 2)[:capacity].T
    context = cursor.context
    state = *_piece(context.folded)[:2], *_piece(context.unfinished)[1:], len(low), length
    return np.array(state, np.uint64), low + high * np.uint64(MIXER.value)


def _piece(text: bytes) -> tuple[int, int, int]:
    """`low`, `high`, and the number of bits in use."""
    number = int.from_bytes(text[-16:].rjust(16, b"\0"), "little")
    return number & (1 << 64) - 1, number >> 64, 8 * len(text[-16:])


@triton.jit(do_not_specialize=["rows", "capacity"])
def follow(
    step,
    cursors,
    used,
    contexts,
    tokens,
    characters,
    pieces,
    rows,
    capacity,
    COLUMNS: tl.constexpr,
    VOCABULARY: tl.constexpr,
    CONTEXT_BYTES: tl.constexpr,
    LANES: tl.constexpr,
):
    """Move each cursor over the tokens committed since the last step, and give each row a context.

    The lane of a text's first row walks on through its drafts. Their contexts are written past the
    end of `used`, where only the later drafts look, and the cursor is saved before them.
    """
    row = tl.program_id(0) * LANES + tl.arange(0, LANES)
    own = step + tl.minimum(row, rows - 1) * COLUMNS
    slot = tl.load(own + SLOT).to(tl.int64)
    live = (row < rows) & (slot >= 0) & (tl.load(own + DRAFT) == 0)
    cursor = cursors + tl.maximum(slot, 0) * CURSOR_WORDS
    low, high = tl.load(cursor, live, 0), tl.load(cursor + 1, live, 0)
    pending, pending_bits = tl.load(cursor + 2, live, 0), tl.load(cursor + 3, live, 0)
    count = tl.load(cursor + 4, live, 0).to(tl.int64)
    length = tl.load(own + LENGTH)
    ahead = tl.maximum(tl.load(cursor + 5, live, 0).to(tl.int32) - length, RECENT - COLUMNS)
    live &= ahead <= 0
    tl.debug_barrier()  # threads may share a lane, and all must have read before one writes

    while tl.max(live.to(tl.int32)) > 0:
        first, second = _shifted(low, high, pending_bits)
        first, second = _shifted(first, second | pending, 128 - 8 * CONTEXT_BYTES + 0 * low)

        is_saved = live & (ahead == 0)
        tl.store(cursor, low, is_saved)
        tl.store(cursor + 1, high, is_saved)
        tl.store(cursor + 2, pending, is_saved)
        tl.store(cursor + 3, pending_bits, is_saved)
        tl.store(cursor + 4, count, is_saved)
        tl.store(cursor + 5, length, is_saved)

        is_row = live & (ahead >= 0)
        context = contexts + (row + ahead) * CONTEXT_WORDS
        tl.store(context, first, is_row)
        tl.store(context + 1, second, is_row)
        tl.store(context + 2, count, is_row)

        following = own + (ahead + 1) * COLUMNS
        has_draft = tl.load(following + DRAFT, is_row & (row + ahead + 1 < rows), 0) > 0
        live &= (ahead < 0) | has_draft
        token_id = tl.load(tl.where(ahead < 0, own + COLUMNS + ahead, following + INPUT), live, -1)
        is_known = (token_id >= 0) & (token_id < VOCABULARY)
        token = tokens + tl.where(is_known, token_id, VOCABULARY) * _TOKEN_WORDS

        is_used = (tl.load(token + 7) != 0) & ((first & 255) != 0)
        tl.store(used + slot * capacity + count % capacity, first + second * MIXER, is_used)
        count += is_used.to(tl.int64)
        low, high, pending, pending_bits = _extended(
            low, high, pending, pending_bits, token, characters, pieces
        )
        ahead += 1


@triton.jit
def _extended(low, high, pending, pending_bits, token, characters, pieces):
    head = tl.load(token + 5)
    while tl.max((head != 0).to(tl.int32)) > 0:
        has_byte = head != 0
        pending = tl.where(has_byte, pending >> 8 | head << 56, pending)
        pending_bits = tl.where(has_byte, pending_bits + 8, pending_bits)
        head >>= 8

        lead = pending >> ((64 - pending_bits) & 63) & 255
        size = 1 + (lead >= 0xC0).to(tl.uint64) + (lead >= 0xE0).to(tl.uint64)
        size += (lead >= 0xF0).to(tl.uint64)
        is_whole = has_byte & (pending_bits == 8 * size)
        code = (pending >> 56 & 63) | (pending >> 48 & 63) << 6 | (pending >> 40 & 63) << 12
        code = (code | (pending >> 32 & 63) << 18) & ((2 + 0 * size << 5 * size) - 1)
        # What is no character stays as it is: a stray byte, or too long a spelling.
        is_character = (size > 1) & (code >= tl.where(size == 4, 0x10000, (size - 2) * 0x800))
        number = tl.load(characters + code, is_whole & is_character & (code < _CODES), 0)

        piece = pieces + number * _PIECE_WORDS
        stays = is_whole & (number == 0)
        low, high = _shifted(low, high, tl.where(stays, pending_bits, tl.load(piece + 2)))
        low, high = low | tl.load(piece), high | tl.where(stays, pending, tl.load(piece + 1))
        pending, pending_bits = tl.where(is_whole, 0, pending), tl.where(is_whole, 0, pending_bits)

    # A body breaks off a pending character, whose bytes then stay as they are.
    has_body = tl.load(token + 6) != 0
    low, high = _shifted(low, high, tl.where(has_body, pending_bits, 0))
    low, high = _shifted(low, high | tl.where(has_body, pending, 0), tl.load(token + 2))
    return (
        low | tl.load(token),
        high | tl.load(token + 1),
        tl.where(has_body, tl.load(token + 3), pending),
        tl.where(has_body, tl.load(token + 4), pending_bits),
    )


@triton.jit
def _shifted(low, high, bits):
    """Down by 0 to 128 bits. A shift by a word's width or more is undefined on a device."""
    within = bits & 63
    upper = high >> within
    lower = low >> within | high << 1 << (63 - within)
    return tl.where(bits < 64, lower, tl.where(bits < 128, upper, 0)), tl.where(bits < 64, upper, 0)
