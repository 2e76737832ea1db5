"""Run by test_device.py: the kernels in Triton's interpreter, alone and under an engine."""

import json
import sys
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
import torch
import triton
import triton.language as tl
from prometheus_client import REGISTRY
from tokenizers import Tokenizer, decoders, models, pre_tokenizers
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves
from triton.runtime.interpreter import InterpretedFunction

from tests.support import tokenizer_json
from tests.timemark_vllm.checks import assert_attested, assert_on_record, tokens_counted
from tests.timemark_vllm.engines import END, V2, WIDTH, Sequence, Speculating, params
from timemark._mark import PUBLIC_KEY, Deployment, Domain, RobustCursor, Role, Secret
from timemark._sampling import _transfer, leave_only
from timemark._shared import WindowKey, block_cipher
from timemark._text import _fold
from timemark._text._vocabulary import _byte_alphabet
from timemark_vllm._device import aes, check, contexts, layout, racer
from timemark_vllm._request import SESSION_ARGUMENT
from timemark_vllm._v2 import device_path

CPU = torch.device("cpu")
STORED = json.loads((Path(__file__).parents[2] / "format1/stored/vectors.json").read_text())


def vectors(kind):
    return [(vector["given"], vector["answer"]) for vector in STORED[kind]]


@pytest.fixture(scope="module")
def tables():
    return racer.Tables(Deployment("robust", tokenizer_json()), CPU)


@triton.jit
def _encrypt_all(tables, keys, blocks, COUNT: tl.constexpr):
    at = blocks + 4 * tl.arange(0, COUNT)
    a, b, c, d = tl.load(at), tl.load(at + 1), tl.load(at + 2), tl.load(at + 3)
    a, b, c, d = aes.encrypt(tables, keys, a, b, c, d)
    tl.store(at, a)
    tl.store(at + 1, b)
    tl.store(at + 2, c)
    tl.store(at + 3, d)


def encrypted(key, plain):
    blocks = np.frombuffer(plain, "<u4").copy()
    arrays = aes.round_tables(), aes.round_keys(key), blocks
    _encrypt_all[(1,)](*map(torch.from_numpy, arrays), len(plain) // 16)
    return blocks.tobytes()


def test_the_cipher_is_aes():
    rng = np.random.default_rng(0)
    for key in (bytes(16), b"\xff" * 16, rng.bytes(16)):
        plain = rng.bytes(16 << 13)
        assert encrypted(key, plain) == block_cipher(key).update(plain)


def test_the_cipher_gives_the_formats_keyed_values_and_context_ids():
    for (key, context, item, domain, payload), value in vectors("keyed_value"):
        block = int(context, 16) | int(item, 16) << 64 | Domain(domain).tweak(payload) << 112
        result = encrypted(bytes.fromhex(key)[:16], block.to_bytes(16, "little"))
        assert int.from_bytes(result[:4], "little") == value
    for (context, _), (context_id, _) in vectors("allocation"):
        assert encrypted(PUBLIC_KEY, context.encode().ljust(16, b"\0"))[7::-1].hex() == context_id


def spelling(pieces):
    """A byte-level tokenizer with every byte as its own id, and then these pieces."""
    letters = {byte: chr(code) for code, byte in _byte_alphabet().items()}
    pieces = dict.fromkeys([*(bytes([byte]) for byte in range(256)), *pieces])
    names = ("".join(letters.get(byte, chr(byte)) for byte in piece) for piece in pieces)
    tokenizer = Tokenizer(models.BPE({name: token for token, name in enumerate(names)}, []))
    tokenizer.pre_tokenizer, tokenizer.decoder = pre_tokenizers.ByteLevel(), decoders.ByteLevel()
    return tokenizer.to_str(), {piece: token for token, piece in enumerate(pieces)}


def test_the_formats_contexts_get_their_roles():
    for (context, share), (_, role) in vectors("allocation"):
        deployment = Deployment("robust", spelling([])[0], len(context.encode()), share)
        device = racer.Racer(racer.Tables(deployment, CPU), 1, 64)
        device.place(0, RobustCursor(deployment), 0)
        device.set_secret(0, Secret.draw(WindowKey(bytes(32))))
        text = context.encode()
        step = torch.tensor([[0, 0, len(text), text[-1], *text]], dtype=torch.int32)
        letters = torch.full((1, 2), ord("a"), dtype=torch.int32)
        picks = device.pick(step, letters[:, 0], letters, torch.zeros(1, dtype=torch.float64))
        assert picks[0, 1] == (Role.STAGE_ONE if role == "Stage I" else role)


@pytest.mark.parametrize("seed", range(3))
def test_the_device_picks_what_the_host_picks(tables, seed):
    assert check.check_picks(tables, layout.columns(seed), seed) > 100


@pytest.mark.parametrize(("context_bytes", "share"), [(12, 85), (4, 1), (16, 192)])
def test_it_does_so_however_characters_are_cut_and_broken(context_bytes, share):
    rng = np.random.default_rng(context_bytes)
    parts = [text.encode() for (text,), _ in vectors("fold")]
    parts += [bytes.fromhex(data) for (data,), _ in vectors("class_id")]
    parts += [c.encode() for c in "aZ .É߿ࠀ…ẞﷺ㌀東￿𐐀𝐀🙂\U0002f800\U000e0041\U000f0000\U0010ffff"]
    # Overlong, a surrogate, past Unicode, cut short, and stray.
    broken = "c0af e081a1 f08081a1 f08fbca1 eda080 f4908080 f5808080 ff e280 f09f99 80 80808080bf"
    parts += map(bytes.fromhex, broken.split())
    texts = []
    for _ in range(16):
        data = b"".join(parts[index] for index in rng.integers(len(parts), size=50)) * 2
        cuts = np.cumsum([0, *rng.choice([1, 1, 1, 2, 2, 3, 5, 19], 60)])
        texts.append([data[start:end] for start, end in pairwise(cuts) if start < len(data)])
    tokenizer, ids = spelling(piece for text in texts for piece in text)
    texts = [[ids[piece] if rng.random() < 0.95 else len(ids) for piece in text] for text in texts]
    tables = racer.Tables(Deployment("robust", tokenizer, context_bytes, share), CPU)
    starts = rng.integers(12, size=len(texts)).tolist()
    assert check.compare(tables, texts, starts, rng, columns=20, steps=3, drafts=11) > 400


def test_the_table_of_characters_has_every_one_that_folds():
    numbers, _ = contexts.character_tables()
    codes = (code for code in range(0x80, sys.maxunicode + 1) if not 0xD800 <= code < 0xE000)
    folding = [code for code in codes if _fold._fold_character(chr(code)) != chr(code)]
    assert np.flatnonzero(numbers).tolist() == folding


def test_a_context_is_remembered_from_far_back_and_each_row_can_be_its_own_program(
    tables, monkeypatch
):
    monkeypatch.setattr(racer, "_INTERPRETED_ROWS", 1)
    rng = np.random.default_rng(0)
    text = rng.integers(1000, 20_000, 2500).tolist()
    text += text[1500:1540]
    assert check.compare(tables, [text], [2505], rng, columns=8, steps=1, drafts=7) == 8


class Late(_transfer.Download):
    """As on a GPU, where the host runs a step ahead of the device."""

    polls = 0

    def has_arrived(self):
        self.polls += 1
        return self.polls > 1


@pytest.fixture
def on_device(world, tables, monkeypatch):
    monkeypatch.setattr(device_path, "Download", Late)

    def make(runner, **settings):
        engine = runner(world.marker(**settings))
        state = racer.Racer(tables, *engine.tokens.shape)
        engine.batch.device_path = device_path.DevicePath(engine.marker, state, None, seed=0)
        return engine

    return make


def finish(engine, *sequences):
    engine.run(*sequences)
    engine.batch.tend(is_last=True)
    engine.marker.flush()


def test_a_crowded_speculating_engine_marks_on_the_device(on_device, world, counted):
    engine = on_device(Speculating, allow_opt_out=True)
    siblings = [Sequence(params("shared", max_tokens=45)) for _ in range(3)]
    narrow = Sequence(params(top_k=3, max_tokens=500), script={44: END})
    greedy = Sequence(params("greedy", temperature=0, max_tokens=45))
    opted_out = Sequence(params("off", {"timemark": "off"}, max_tokens=10))
    sequences, running = [*siblings, narrow, greedy, opted_out], []
    while waiting := [sequence for sequence in sequences if not sequence.is_finished]:
        scheduled = [sequence for sequence in waiting if engine.rng.random() < 0.9]
        for sequence in scheduled:
            sequence.is_prefilling = sequence not in running and engine.rng.random() < 0.3
        if any(sequence.output and sequence not in running for sequence in scheduled):
            engine.batch.device_path.catch_up(wait=True)  # vLLM too resumes only after that
        engine.step(running := scheduled)
    finish(engine)

    assert engine.accepted > 20
    assert counted("timemark_step_fallbacks_total") == 0
    assert counted("timemark_tokens_unmarked_total", reason="not_ours") == 0
    assert counted("timemark_tokens_unmarked_total", reason="greedy") == 45
    assert counted("timemark_texts_total") == 6
    opted = counted("timemark_tokens_unmarked_total", reason="opted_out")
    assert tokens_counted(counted) - opted == 5 * 45
    assert (max(narrow.ranks), max(greedy.ranks)) == (2, 0)
    assert_attested(world, *map(engine.text, siblings))
    assert_on_record(world.verify(engine.text(greedy)), engine.text(greedy))


def test_the_context_goes_on_over_the_chunks_of_a_streamed_input(on_device, counted):
    engine = on_device(V2)
    [word] = engine.vocabulary.encode(" information")[0]
    for chunk in range(5):
        request = params(chunk, {SESSION_ARGUMENT: "session"}, max_tokens=1)
        engine.step([Sequence(request, {0: word}, prompt=[7] * (3 + chunk))])
        engine.batch.device_path.catch_up(wait=True)
    finish(engine)
    assert counted("timemark_tokens_marked_total") == 1
    assert counted("timemark_tokens_unmarked_total", reason="repeated_context") == 2


def test_a_key_is_wiped_before_its_hold_ends_on_an_idle_engine_and_replaced_on_a_busy_one(
    on_device, world
):
    engine = on_device(V2)
    keys, sequence = engine.batch.device_path.racer.secrets, Sequence(params())

    def held():
        return {row[:4].tobytes() for row in keys.numpy() if row.any()}

    engine.step([sequence])
    stretch = engine.marker.stretch_of(engine.batch._slots[engine.slots[sequence]].text.generation)
    engine.batch.tend()
    assert held() == {stretch.secret.key.secret[:16]}
    world.clock.advance(stretch.lease.hold_end - engine.marker.now() - 1)
    engine.batch.tend()
    assert not held()
    engine.step([sequence])
    [second] = held()
    world.end_hold()
    engine.step([sequence])
    assert len(held() - {second, stretch.secret.key.secret[:16]}) == len(held()) == 1
    engine.batch.tend(is_last=True)
    assert not held()


def test_without_a_key_the_device_emits_fair_draws_and_says_so(on_device, world, counted):
    engine = on_device(V2, url=("https://keys.test",), token="token")
    world.clock.advance(120)  # and nothing renews the key
    finish(engine, Sequence(params(max_tokens=3)))
    assert counted("timemark_tokens_unmarked_total", reason="no_key") == 3


def test_a_fault_in_a_step_hands_that_step_and_the_rest_to_the_host(
    on_device, world, counted, caplog
):
    engine = on_device(Speculating)
    state, sequence = engine.batch.device_path.racer, Sequence(params())
    for _ in range(5):
        engine.step([sequence])
    state.pick = lambda *_: 1 / 0
    engine.run(sequence)
    assert "device path failed in a step" in caplog.text
    assert counted("timemark_step_fallbacks_total") == 1
    assert not state.secrets.numpy().any()
    assert counted("timemark_tokens_unmarked_total", reason="not_ours") == 0
    assert_attested(world, engine.text(sequence))


@pytest.mark.parametrize("fault", [None, "cipher", "truncation"])
def test_only_a_device_that_passes_its_check_is_used(fault, world, counted, caplog, monkeypatch):
    engine = V2(world.marker())
    if fault == "cipher":
        wrong = aes.round_tables()[::-1].copy()
        monkeypatch.setattr(aes, "round_tables", lambda: wrong)
    engine.batch.move_to_device((lambda logits, *_: logits) if fault == "truncation" else None)
    assert (engine.batch.device_path is None) == ("MismatchError" in caplog.text) == bool(fault)
    assert counted("timemark_step_fallbacks_total") == bool(fault)
    assert REGISTRY.get_sample_value("timemark_step_on_device") == (not fault)


def test_a_step_never_waits_for_the_device(world, monkeypatch):
    """Meta tensors have no data, so to read one raises. An upload must be of pinned memory."""
    meta, pinned, uploads, launches = torch.device("meta"), [], [], []

    def pin(array, _device):
        pinned.append(torch.from_numpy(array.copy()))
        return pinned[-1]

    class Watch(TorchDispatchMode):
        def __torch_dispatch__(self, operation, types, arguments=(), options=None):
            result = operation(*arguments, **options or {})
            given = [t for t in tree_leaves(arguments) if isinstance(t, torch.Tensor) and t.is_cpu]
            if given and isinstance(result, torch.Tensor) and result.is_meta:
                uploads.extend(given)
                assert all(any(tensor is known for known in pinned) for tensor in given), operation
                assert (options or {}).get("non_blocking") or arguments[-1] is True, operation
            return result

    generator = torch.Generator()
    monkeypatch.setattr(torch, "Generator", type("Generator", (), {"manual_seed": lambda *_: 0}))
    monkeypatch.setattr(torch.Generator, "__init__", lambda *_: None)
    rand = torch.rand
    monkeypatch.setattr(torch, "rand", lambda *a, **k: rand(*a, **k | {"generator": generator}))
    monkeypatch.setattr(_transfer, "pinned", pin)
    monkeypatch.setattr(racer, "pinned", pin)
    monkeypatch.setattr(InterpretedFunction, "run", lambda k, *_, **__: launches.append(k.__name__))
    monkeypatch.setattr(_transfer.Download, "has_arrived", lambda _: False)

    engine = Speculating(world.marker(strength=1.2), meta)
    state = racer.Racer(racer.Tables(engine.marker.deployment, meta), *engine.tokens.shape)
    engine.batch.device_path = device_path.DevicePath(engine.marker, state, lambda x, *_: x)
    sequences = [
        Sequence(params(temperature=0.7, top_k=40, top_p=0.9, min_p=0.01)),
        Sequence(params(temperature=0)),
        Sequence(params("resumed"), output=list(range(1000, 1040))),
    ]
    sequences = engine._schedule(sequences)
    context = engine.context(sequences, [[5, 6], [], [8]])
    with Watch():
        for _ in range(3):
            logits = torch.empty(6, WIDTH, device=meta)
            leave_only(logits, engine.batch.pick(logits, context))
    assert launches == ["follow", "race"] * 3
    assert uploads
    assert engine.batch.device_path
