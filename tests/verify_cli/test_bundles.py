"""A bundle holds offline, and fails if anything in it is altered, even by its signer."""

import copy
import hashlib
import json
import socket

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from tokenizers import Tokenizer, models, pre_tokenizers

from keyservice._provider._engine_marker import EngineMarker
from keyservice._shared._settings import Settings
from tests.support import START, Babbler, Release1Service, World, human_prose
from timemark import EvidenceError, InputError, TimeMarkError
from timemark._evidence._bundle import sign_bundle
from timemark._evidence._receipts import issue_receipts
from timemark._evidence._signatures import public_key_to_pem
from timemark._shared._keys import WindowKey
from verify_cli import check_bundle


class Case:
    """A sealed text among others, with a tokenizer small enough to check a bundle many times."""

    def __init__(self, home, receipt_format):
        self.world = world = World(home)
        words = sorted({w for w in human_prose(4000).split() if w.isalpha() and w.islower()})
        pieces = ["?", ".", *(f"▁{word}" for word in words)]
        tokenizer = Tokenizer(models.WordLevel({p: i for i, p in enumerate(pieces)}, "?"))
        tokenizer.pre_tokenizer = pre_tokenizers.Sequence(
            [pre_tokenizers.Metaspace(), pre_tokenizers.Punctuation()]
        )
        service = world.service if receipt_format == 2 else Release1Service(world.authority)
        self.receipt_format = receipt_format
        marker = EngineMarker(tokenizer.to_str(), Settings(), service=service, **world.repeatable)
        babbler = Babbler(marker, choices=30)
        self.text, self.other_text = babbler.write(75), babbler.write(75)
        self.unsealed = world.bundle(self.text)
        world.end_hold()
        self.bundle = world.bundle(self.text)
        self.trust = public_key_to_pem(world.authority.public_key)

    def check(self, bundle):
        return check_bundle(json.dumps(bundle).encode(), trust=self.trust)

    def signed_again(self, bundle):
        content = {name: value for name, value in bundle.items() if name != "signature"}
        return sign_bundle(content, self.world.authority.public_key, self.world.authority.sign)


@pytest.fixture(scope="module", params=[1, 2], ids="receipts of format {}".format)
def case(tmp_path_factory, request):
    return Case(tmp_path_factory.mktemp("bundles"), request.param)


def paths(value, path=()):
    children = enumerate(value) if isinstance(value, list) else getattr(value, "items", tuple)()
    for key, child in children:
        yield (*path, key)
        yield from paths(child, (*path, key))


def changed(bundle, path, change):
    bundle = parent = copy.deepcopy(bundle)
    for key in path[:-1]:
        parent = parent[key]
    if change is None:
        del parent[path[-1]]
    else:
        parent[path[-1]] = change(parent[path[-1]])
    return bundle


def nudged(value):
    match value:
        case bool():
            return not value
        case int() | float():
            return value + 1
        case str():
            return ("1" if value[0] == "0" else "0") + value[1:]
        case list():
            return [*value, 0]
        case _:
            return {**(value or {}), "extra": 0}


def test_a_bundle_is_recomputed_without_a_network(case, monkeypatch):
    monkeypatch.setattr(socket, "socket", lambda *_: pytest.fail("opened a socket"))
    checked = case.check(case.bundle)
    assert (checked.verdict.verdict, checked.text, checked.recomputed) == (
        "attested",
        case.text,
        True,
    )
    assert len(checked.checks) == 6


def test_before_the_seal_a_bundle_has_no_key_and_says_so(case):
    assert case.unsealed["exhibits"] == [None]
    checked = case.check(case.unsealed)
    assert (checked.verdict.verdict, checked.recomputed) == ("marked", False)
    assert "NOT recomputed" in checked.checks[-1]


def test_any_field_that_is_altered_or_removed_fails(case):
    every_path = list(paths(case.bundle))
    assert len(every_path) > 100
    for path in every_path:
        for change in (nudged, None):
            with pytest.raises(EvidenceError):
                case.check(changed(case.bundle, path, change))


def test_the_other_spellings_of_a_signature_fail(case):
    order = 0xFFFFFFFF00000000FFFFFFFFFFFFFFFFBCE6FAADA7179E84F3B9CAC2FC632551
    signature = case.bundle["signature"]
    for other in (signature.upper(), f"{signature[:64]}{order - int(signature[64:], 16):064x}"):
        with pytest.raises(EvidenceError):
            case.check(case.bundle | {"signature": other})


def test_a_field_given_twice_fails(case):
    doubled = '{"text": "I confess.", ' + json.dumps(case.bundle)[1:]
    with pytest.raises(EvidenceError, match="twice"):
        check_bundle(doubled.encode(), trust=case.trust)


def test_another_authoritys_bundle_fails(case, world):
    with pytest.raises(EvidenceError, match="another authority"):
        check_bundle(
            json.dumps(case.bundle).encode(), trust=public_key_to_pem(world.authority.public_key)
        )


FINDING, EXHIBIT = ("verdict", "findings", 0), ("exhibits", 0)


@pytest.mark.parametrize(
    ("path", "change", "message"),
    [
        ((*FINDING, "window_start"), lambda time: "2025" + time[4:], "another provider or window"),
        ((*FINDING, "provider"), nudged, "another provider or window"),
        ((*FINDING, "log10_error_bound"), lambda bound: bound - 1, "the mark's score"),
        ((*FINDING, "attested_spans", 0, 0), nudged, "do not cover"),
        (("text",), lambda text: text.replace(".", "?", 1), "do not cover"),
        ((*EXHIBIT, "key"), nudged, "not the sealed one"),
        ((*EXHIBIT, "payload"), lambda payload: payload ^ 1, "the mark's score"),
        ((*EXHIBIT, "seal", "statement", "merkle_root"), nudged, "seal does not carry"),
        ((*EXHIBIT, "seal", "log"), None, "malformed"),
        ((*EXHIBIT, "seal", "log", "index"), nudged, "not in the log"),
        ((*EXHIBIT, "seal", "log", "path"), lambda _: ["00" * 32], "not in the log"),
        (
            (*EXHIBIT, "seal", "log", "checkpoint"),
            lambda c: c.replace("\n1\n", "\n2\n"),
            "signature",
        ),
        ((*FINDING, "complete"), nudged, "do not cover"),
        ((*FINDING, "verbatim_spans"), lambda spans: [*spans, [1, 2]], "do not cover"),
    ],
)
def test_a_false_claim_fails_even_if_the_authority_signs_it(case, path, change, message):
    with pytest.raises(EvidenceError, match=message):
        case.check(case.signed_again(changed(case.bundle, path, change)))


CHAIN = (*EXHIBIT, "chains", 0)
FALSE_PROOFS = {
    1: [
        ((*EXHIBIT, "proofs", 0, "salt"), nudged, "not under the seal"),
        ((*EXHIBIT, "proofs", 0), None, "do not cover"),
    ],
    2: [
        ((*CHAIN, "after"), nudged, "not under the seal"),
        ((*CHAIN, "steps", 1), None, "not under the seal"),
        ((*CHAIN, "steps"), lambda steps: steps[::-1], "not under the seal"),
        ((*CHAIN, "steps", 1, "flags"), lambda flags: flags ^ 4, "not under the seal"),
        ((*CHAIN, "batch", "passages"), nudged, "not under the seal"),
        ((*CHAIN, "excerpts", 0, "cuts", 1), lambda cut: cut + 3, "do not cover"),
        ((*CHAIN, "excerpts"), lambda excerpts: excerpts * 2, "overlap"),
        (CHAIN, None, "do not cover"),
    ],
}


def test_a_false_proof_fails_even_if_the_authority_signs_it(case):
    for path, change, message in FALSE_PROOFS[case.receipt_format]:
        with pytest.raises(EvidenceError, match=message):
            case.check(case.signed_again(changed(case.bundle, path, change)))


def test_a_later_format_asks_for_an_upgrade(case):
    with pytest.raises(InputError, match="Upgrade"):
        case.check(case.signed_again(case.bundle | {"format": "timemark-bundle/3"}))


def test_a_bundle_gives_no_way_to_test_guesses_at_other_texts(case):
    [exhibit] = case.bundle["exhibits"]
    key = WindowKey(bytes.fromhex(exhibit["key"]))
    payload = case.world.bundle(case.other_text)["exhibits"][0]["payload"]
    written = json.dumps(case.bundle)
    for receipt in issue_receipts(key, payload, [case.other_text]):
        assert receipt.hex() not in written
        assert hashlib.sha256(b"\0" + receipt).hexdigest() not in written


def test_token_ids_of_the_paper_profile(world):
    ids = Babbler(world.marker(profile="paper")).token_ids(945)
    world.end_hold()
    trust = public_key_to_pem(world.authority.public_key)
    checked = check_bundle(json.dumps(world.bundle(ids)).encode(), trust=trust)
    assert (checked.verdict.verdict, checked.recomputed) == ("attested", True)


JSON = st.recursive(
    st.none() | st.booleans() | st.integers(-(2**40), 2**40) | st.text(max_size=8),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=3)
    ),
    max_leaves=4,
)


@settings(max_examples=400)
@given(data=st.data(), value=JSON)
def test_malformed_contents_never_crash_the_check(case, data, value):
    path = data.draw(st.sampled_from(list(paths(case.bundle))))
    bundle = case.signed_again(changed(case.bundle, path, lambda _: value))
    try:
        checked = case.check(bundle)
    except TimeMarkError:
        return
    assert [f.window_start for f in checked.verdict.findings] == [START]


@given(
    data=st.binary(max_size=40) | st.sampled_from([b"[" * 10**5, b'{"signature": NaN, "a": NaN}'])
)
def test_other_files_are_refused(case, data):
    with pytest.raises(TimeMarkError):
        check_bundle(data, trust=case.trust)
