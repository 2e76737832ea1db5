"""What was stored with format 2 must verify for ever. Never regenerate the files in `stored/`.

Their keys were made for these tests and guard nothing.
"""

import json
import textwrap
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from keyservice._authority import audit, open_authority
from keyservice._shared import Settings
from tests.format2 import reference, vectors
from tests.frozen import copy_home, imported_by
from tests.support import GPT2, XLM, Babbler, human_prose
from timemark._evidence import public_key_to_pem, sign_bundle
from verify_cli import check_bundle, verify

STORED = Path(__file__).with_name("stored")
TRUST = (STORED / "authority.pem").read_bytes()
CASES = json.loads((STORED / "texts.json").read_text("utf-8"))
VECTORS = json.loads((STORED / "vectors.json").read_text("utf-8"))


def holds(found, expected):
    """A later release may add keys."""
    if isinstance(expected, dict):
        return all(holds(found[name], value) for name, value in expected.items())
    if isinstance(expected, list):
        return len(found) == len(expected) and all(map(holds, found, expected))
    return found == expected


@pytest.fixture
def home(tmp_path):
    return copy_home(STORED, tmp_path)


@pytest.mark.parametrize("name", CASES)
def test_stored_texts_keep_their_findings_and_records(home, name):
    assert holds(verify(CASES[name]["subject"], home=home).to_json(), CASES[name]["verdict"])


def test_the_stored_home_passes_its_audit(home):
    assert "Nothing was altered" in audit(open_authority(Settings(home=home)))


@pytest.mark.parametrize("name", ["collage", "revised"])
def test_stored_bundles_hold_for_both_verifiers(name):
    data, expected = (STORED / f"bundle-{name}.json").read_bytes(), CASES[name]["verdict"]
    assert reference.check_bundle(json.loads(data), TRUST) == [
        *((finding["window_start"], finding["verdict"]) for finding in expected["findings"]),
        *((record["window_start"], "on record") for record in expected["records"]),
    ]
    checked = check_bundle(data, trust=TRUST, tsa_root=(STORED / "tsa-root.pem").read_bytes())
    assert checked.recomputed
    for name in ("verdict", "records"):
        assert holds(checked.verdict.to_json()[name], expected[name])


@pytest.mark.parametrize("kind", VECTORS)
def test_known_answers(kind):
    product, independent = vectors.FUNCTIONS[kind]
    for vector in VECTORS[kind]:
        assert product(*vector["given"]) == independent(*vector["given"]) == vector["answer"]


@pytest.mark.parametrize("model", [GPT2, XLM])
def test_the_reference_checks_fresh_bundles_and_refuses_a_signed_lie(world, model):
    sentences = Babbler(world.marker(model), sample=human_prose(9000)).write(300).split(". ")
    del sentences[5]
    answer = world.say(human_prose(600, skip=12_000))
    text = textwrap.fill(f"A prompt, “quoted”,{'. '.join(sentences)} {answer}", 60)
    world.end_hold()
    authority, bundle = world.authority, world.bundle(text)
    trust, window = public_key_to_pem(authority.public_key).encode(), "2026-03-04T10:41:00Z"
    assert reference.check_bundle(bundle, trust) == [(window, "attested"), (window, "on record")]

    del bundle["signature"]
    bundle["verdict"]["findings"][0]["seams"] = []
    with pytest.raises(AssertionError):
        reference.check_bundle(sign_bundle(bundle, authority.public_key, authority.sign), trust)


ODD = " \n\r\t>-–—.,:!?*_'’«…()=|$05aéZא中。５•─"
ODD += "\u0301\u00ad\u200b\u200e\u200f\ufb03❤\ufe0f\u034f\u202e\b"


@settings(max_examples=600)
@given(st.text(ODD, max_size=40) | st.text() | st.text("ab1 -", min_size=300))
def test_both_read_any_text_alike(text):
    assert vectors.passages(text) == vectors.reference_passages(text)


def test_the_reference_imports_nothing_of_ours():
    imported = imported_by(reference)
    ours = {name for name in imported if name.startswith(("timemark", "keys", "verify", "tests"))}
    assert ours == {"tests.format1", "tests.format1.reference"}
