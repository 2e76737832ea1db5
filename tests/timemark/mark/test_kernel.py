"""The kernel gives what NumPy and the libraries give, and refuses arrays that do not fit.

test_kernel_builds.py runs this file again under the sanitizers, so it imports little.
"""

import hashlib
import hmac
import math
import struct

import numpy as np
import pytest

from tests.timemark.mark import synthetic
from timemark._mark import KeyList, Role, Secret, kernel, profile_of
from timemark._mark._codebook import COLUMNS
from timemark._mark._prf import evaluate_keys
from timemark._mark._reading import Plan
from timemark._mark._robust.positions import Positions
from timemark._mark._robust.scan import Scanner
from timemark._shared import WindowKey

EVERY_SET = kernel.AES | kernel.WIDE_AES | kernel.SHA


@pytest.fixture(params=[kernel.AES, EVERY_SET], ids=["least", "all"])
def instructions(request):
    kernel.native.use(request.param)
    yield
    kernel.native.use(EVERY_SET)


@pytest.fixture
def both_ways(instructions, monkeypatch):
    def run(work):
        assert kernel.is_ready
        natively = work()
        with monkeypatch.context() as patch:
            patch.setattr(kernel, "is_ready", False)
            return natively, work()

    return run


def test_the_install_has_its_kernel():
    assert kernel.STATUS.startswith("native kernel with AES"), kernel.STATUS


@pytest.mark.parametrize("label_bytes", [0, 1, 22, 23])
def test_keys_are_derived_as_the_libraries_do_it(instructions, label_bytes):
    rng = np.random.default_rng(label_bytes)
    step_label, key_label, states = rng.bytes(label_bytes), rng.bytes(label_bytes), [rng.bytes(32)]
    for _ in range(1439):
        states.append(hashlib.sha256(step_label + states[-1]).digest())
    for steps in ([], [0], [0, 0, 1, 7, 7, 1439], range(1440)):
        derived = kernel.native.derive(states[0], step_label, key_label, np.array(steps, np.int32))
        assert derived == b"".join(hmac.digest(states[s], key_label, "sha256") for s in steps)


def test_the_cipher_on_any_number_of_blocks(both_ways):
    rng = np.random.default_rng(0)
    keys = KeyList([bytes(32), b"\xff" * 32, rng.bytes(3 * 32)])
    batches = [rng.integers(0, 2**64, (count, 2), np.uint64) for count in [*range(50), 1000]]
    ours, theirs = both_ways(lambda: [evaluate_keys(keys, blocks).tolist() for blocks in batches])
    assert ours == theirs


@pytest.mark.parametrize(
    ("tokens", "share", "planned_keys"),
    [(7, 85, 1), (19, 1, 1), (40, 192, 1), (67, 1, 1), (200, 85, 1000), (1500, 85, 100_000)],
)
def test_the_same_keys_pass_the_screen_with_the_same_payloads(
    both_ways, tokens, share, planned_keys
):
    rng, model = np.random.default_rng(tokens), synthetic.deployment(stage_one_share=share)
    keys = KeyList([rng.bytes(32 * 400)])
    text = synthetic.marked(keys[123], min(tokens, 200), writer=model)
    positions = Positions.of(model, text + synthetic.unmarked(max(tokens - 200, 0)))
    scanner = Scanner(positions, Plan(planned_keys, math.log(1e-3)))

    ours, theirs = both_ways(lambda: scanner.trials(keys))

    assert len(ours) > 5
    for column in ("key", "segment", "payload"):
        assert ours[column].tolist() == theirs[column].tolist()
    assert ours["total"] == pytest.approx(theirs["total"], rel=1e-12)
    leads, their_leads = both_ways(lambda: scanner.scan(keys)[0])
    assert leads == their_leads
    assert tokens < 60 or 123 in {lead.index for lead in leads}


@pytest.mark.parametrize("width", [1, 2, 17, 1024])
@pytest.mark.parametrize("kind", ["spread", "few", "in order", "one class"])
def test_the_same_tokens_are_picked(both_ways, kind, width):
    rng, model, rows = np.random.default_rng(width), synthetic.deployment(), 60
    # Silent tokens, and ids past the vocabulary, are among them.
    low, high = {"few": (0, 16), "one class": (4, 7)}.get(kind, (0, synthetic.TOKENS + 300))
    candidates = rng.integers(low, high, (rows, width))
    if kind == "in order":
        candidates[:, 1:] = np.sort(candidates[:, 1:] // 40, axis=1)
    profile = profile_of(model)
    cursors = [profile.cursor(model) for _ in range(rows)]
    for cursor in cursors:
        for token in rng.integers(4, 13, rng.integers(12)).tolist():
            cursor.advance(token)
    secrets = [Secret.draw(WindowKey(rng.bytes(32)), rng) for _ in range(rows)]

    def pick(drawn):
        return profile.pick(model, drawn, cursors, secrets, np.random.default_rng(0))

    ours, theirs = both_ways(lambda: pick(candidates))
    assert ours == theirs == pick(np.asfortranarray(candidates, np.int32))
    assert sum(role <= Role.STAGE_ONE for role in ours[1]) > rows // 5


def _ints(*numbers, kind="<i4"):
    return np.array(numbers, kind)


def _entrant(lot=0.5, row=0):
    return struct.pack("<16sdII", b"", lot, 0, row)


_KEY, _BLOCKS = bytes(32), np.zeros((20, 2), np.uint64)
_SOUND = {
    "derive": [_KEY, b"step", b"key", _ints(0, 1)],
    "evaluate": [_KEY, _BLOCKS],
    "scan": [_KEY, _BLOCKS, _BLOCKS, bytes(20), _ints(0, 2, 0, 20, 2**30), COLUMNS],
    "race": [
        *(_ints(0, 1), _entrant(), bytes(16)),
        *(_ints(0, 1, kind="<i8"), _ints(0, 5, kind="<u8"), COLUMNS, 2, 85),
    ],
}


@pytest.mark.parametrize(
    ("name", "place", "wrong"),
    [
        ("derive", 0, bytes(31)),
        ("derive", 1, bytes(24)),
        ("derive", 2, bytes(24)),
        ("derive", 3, _ints(1, 0)),
        ("derive", 3, _ints(-1)),
        ("derive", 3, bytes(5)),
        ("evaluate", 0, bytes(33)),
        ("evaluate", 1, bytes(24)),
        ("evaluate", 1, memoryview(bytes(17))[1:]),
        ("scan", 1, np.zeros((2**20, 2), np.uint64)),
        ("scan", 2, b""),
        ("scan", 3, bytes(19)),
        ("scan", 3, bytes([63] * 20)),
        ("scan", 4, _ints(0, 3, 0, 20, 0)),
        ("scan", 4, _ints(-1, 2, 0, 20, 0)),
        ("scan", 4, _ints(2, 2, 0, 20, 0)),
        ("scan", 4, _ints(0, 2, 0, 21, 0)),
        ("scan", 4, _ints(0, 2, 5, 4, 0)),
        ("scan", 5, COLUMNS[:62]),
        ("scan", 5, COLUMNS + 1024),
        ("race", 0, _ints(0)),
        ("race", 0, _ints(1, -1)),
        ("race", 1, _entrant(lot=1.0)),
        ("race", 1, _entrant(lot=math.nan)),
        ("race", 1, _entrant(row=1)),
        ("race", 2, b""),
        ("race", 3, b""),
        ("race", 3, _ints(0, 2, kind="<i8")),
        ("race", 3, _ints(0, -1, kind="<i8")),
        ("race", 4, b""),
        ("race", 6, 0),
    ],
    ids=lambda value: value if isinstance(value, str | int) else "",
)
def test_arrays_that_do_not_fit_are_refused(name, place, wrong):
    call, arguments = getattr(kernel.native, name), _SOUND[name].copy()
    assert call(*arguments)
    arguments[place] = wrong
    with pytest.raises(ValueError, match="do not fit"):
        call(*arguments)


def test_a_kernel_that_cannot_be_used_says_why(instructions, monkeypatch):
    kernel.native.use(kernel.SHA)
    with pytest.raises(ValueError, match="do not fit"):
        kernel.native.evaluate(*_SOUND["evaluate"])
    with monkeypatch.context() as patch:
        for name, stand_in, cause in [
            ("evaluate", lambda *_: b"", "failed its self-test"),
            ("use", lambda _: 0, "no AES instructions"),
        ]:
            patch.setattr(kernel.native, name, stand_in)
            is_ready, status = kernel._start()
            assert not is_ready
            assert cause in status
        patch.setattr(kernel, "native", None)
        assert "Install a C compiler" in kernel._start()[1]
