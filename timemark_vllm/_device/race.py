"""The keyed race among a row's candidates, step for step as `robust.pick` runs it on the host."""

# Triton takes the types of a kernel from its arguments.
# mypy: allow-untyped-defs, allow-incomplete-defs, allow-untyped-decorators

import numpy as np
import triton
import triton.language as tl
from numpy.typing import NDArray

from timemark import _mark, _text
from timemark._mark import CODE_WORDS, Domain, Role, Secret
from timemark_vllm._device.aes import ROUND_KEY_WORDS, encrypt, round_keys
from timemark_vllm._device.contexts import CONTEXT_WORDS, MIXER, SLOT

_IS_KEYED, _TWEAK, _CODE_WORD, SECRET_WORDS = (
    tl.constexpr(ROUND_KEY_WORDS + offset) for offset in (0, 1, 2, 4)
)
_STAGE_TWO_TWEAK = tl.constexpr(Domain.ROBUST_STAGE_TWO.tweak())
_CODE_BITS, _TOKEN_BITS = tl.constexpr(_mark.CODE_BITS), tl.constexpr(_text.TOKEN_ID_BITS)
_TOKEN_MASK = tl.constexpr((1 << _text.TOKEN_ID_BITS) - 1)
_STAGE_ONE, _SILENT, _SHORT, _REPEATED, _NO_KEY = (
    tl.constexpr(int(Role[name]))
    for name in ("STAGE_ONE", "SILENT", "SHORT_CONTEXT", "REPEATED_CONTEXT", "NO_KEY")
)


def secret_words(secret: Secret) -> NDArray[np.uint32]:
    code_word = np.packbits(CODE_WORDS[secret.payload], bitorder="little").view("<u4")
    terms = np.array([True, Domain.ROBUST_STAGE_ONE.tweak(secret.payload)], np.uint32)
    return np.concatenate([round_keys(secret.key.secret[:16]), terms, code_word])


@triton.jit(do_not_specialize=["rows", "capacity"])
def race(
    step,
    contexts,
    used,
    secrets,
    firsts,
    entries,
    lots,
    picks,
    class_of_token,
    class_ids,
    cipher,
    public_key,
    rows,
    capacity,
    COLUMNS: tl.constexpr,
    VOCABULARY: tl.constexpr,
    STAGE_ONE_SHARE: tl.constexpr,
    CANDIDATES: tl.constexpr,
    ROWS: tl.constexpr,
):
    """Each row's token and role. `entries` are its candidates, sorted, under their classes."""
    row = tl.minimum(tl.program_id(0) * ROWS + tl.arange(0, ROWS), rows - 1)[:, None].to(tl.int64)
    column = tl.arange(0, CANDIDATES)[None, :]
    slot = tl.maximum(tl.load(step + row * COLUMNS + SLOT), 0).to(tl.int64)
    secret = secrets + slot * SECRET_WORDS
    context = contexts + row * CONTEXT_WORDS
    low, high = tl.load(context), tl.load(context + 1)

    # 1. Has the text used this context?
    count = tl.minimum(tl.load(context + 2).to(tl.int64), capacity)
    matches = tl.zeros((ROWS, CANDIDATES), tl.int32)
    seen = tl.zeros((), tl.int64)
    most = tl.max(count)
    while seen < most:
        is_there = seen + column < count
        earlier = tl.load(used + slot * capacity + seen + column, is_there, 0)
        matches |= (is_there & (earlier == low + high * MIXER)).to(tl.int32)
        seen += CANDIDATES
    is_repeated = tl.max(matches, 1, keep_dims=True) > 0

    # 2. The public hash gives the context its id and its role.
    a, b = low.to(tl.uint32), (low >> 32).to(tl.uint32)
    a, b, c, d = encrypt(cipher, public_key, a, b, high.to(tl.uint32), (high >> 32).to(tl.uint32))
    is_stage_one = (c & 255) < STAGE_ONE_SHARE
    bit = d % _CODE_BITS
    tweak = tl.where(is_stage_one, tl.load(secret + _TWEAK), _STAGE_TWO_TWEAK)
    is_upright = is_stage_one | ((tl.load(secret + _CODE_WORD + (bit >> 5)) >> (bit & 31) & 1) != 0)

    # 3. Each candidate counts those of its class from itself on, by bisection.
    own = entries + row * CANDIDATES
    group = tl.load(own + column) >> _TOKEN_BITS
    is_first = tl.load(own + column - 1, column > 0, -1) >> _TOKEN_BITS != group
    members = tl.full((ROWS, CANDIDATES), 1, tl.int32)
    stride = tl.full((), CANDIDATES // 2, tl.int32)
    while stride > 0:
        probe = column + members - 1 + stride
        is_same = tl.load(own + probe, probe < CANDIDATES, -1) >> _TOKEN_BITS == group
        members += tl.where(is_same, stride, 0)
        stride >>= 1

    # 4. Give each class its keyed uniform u. The largest u^(1/count) wins.
    class_id = tl.load(class_ids + group)
    c, d = class_id.to(tl.uint32), (class_id >> 32).to(tl.uint32) | tweak << 16
    value, _, _, _ = encrypt(
        cipher, secret, tl.broadcast_to(a, c.shape), tl.broadcast_to(b, c.shape), c, d
    )
    uniform = (tl.where(is_upright, value, value ^ 0xFFFFFFFF).to(tl.float64) + 0.5) * 2.0**-32
    merit = tl.log(uniform) / members.to(tl.float64)
    merit = tl.where(is_first & (class_id != 0), merit, -float("inf"))
    is_best = merit == tl.max(merit, 1, keep_dims=True)
    start = tl.min(tl.where(is_best, column, CANDIDATES - 1), 1, keep_dims=True)

    # 5. Any member of the winning class, with equal chances.
    size = tl.max(tl.where(column == start, members, 0), 1, keep_dims=True)
    member = start + (tl.load(lots + row) * size.to(tl.float64)).to(tl.int32)
    winner = (tl.load(own + member) & _TOKEN_MASK).to(tl.int32)

    first = tl.load(firsts + row)
    known = tl.where((first >= 0) & (first < VOCABULARY), first, VOCABULARY)
    role = tl.where(is_stage_one, _STAGE_ONE, bit.to(tl.int32))
    role = tl.where(is_repeated, _REPEATED, role)
    role = tl.where((low & 255) == 0, _SHORT, role)
    role = tl.where(tl.load(class_ids + tl.load(class_of_token + known)) == 0, _SILENT, role)
    role = tl.where(tl.load(secret + _IS_KEYED) == 0, _NO_KEY, role)
    tl.store(picks + 2 * row, tl.where(role <= _STAGE_ONE, winner, first))
    tl.store(picks + 2 * row + 1, role)
