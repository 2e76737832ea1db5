"""What was stored with format 1 must verify for ever. Never regenerate the files in `stored/`.

Their keys were made for these tests and guard nothing.
"""

import json
import sqlite3
import subprocess
import textwrap
import venv
from contextlib import closing
from datetime import datetime
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from keyservice._authority._audit import audit
from keyservice._authority._authority import open_authority
from keyservice._shared._settings import Settings
from tests.format1 import reference, vectors
from tests.frozen import copy_home, imported_by
from tests.support import GPT2, XLM, Babbler, Release1Service, first_format_bundle, human_prose
from timemark._evidence._signatures import public_key_to_pem
from timemark._text._passages import cut_passages
from timemark._text._tidy import tidy
from verify_cli import check_bundle, verify

STORED = Path(__file__).with_name("stored")
TRUST = (STORED / "authority.pem").read_bytes()
CASES = json.loads((STORED / "texts.json").read_text("utf-8"))
VECTORS = json.loads((STORED / "vectors.json").read_text("utf-8"))


@pytest.fixture
def home(tmp_path):
    return copy_home(STORED, tmp_path)


@pytest.mark.parametrize("name", CASES)
def test_stored_texts_keep_their_findings(home, name):
    found = verify(CASES[name]["subject"], home=home).to_json()["findings"]
    assert len(found) == len(CASES[name]["findings"])
    for finding, expected in zip(found, CASES[name]["findings"], strict=True):
        assert expected.items() <= finding.items()


def test_the_stored_home_passes_its_audit(home):
    assert "Nothing was altered" in audit(open_authority(Settings(home=home)))


@pytest.mark.parametrize("name", ["edited", "paper ids"])
def test_stored_bundles_hold_for_both_verifiers(name):
    data = (STORED / f"bundle-{name.split()[0]}.json").read_bytes()
    expected = [(f["window_start"], f["verdict"]) for f in CASES[name]["findings"]]
    assert reference.check_bundle(json.loads(data), TRUST) == expected
    checked = check_bundle(data, trust=TRUST)
    assert checked.recomputed
    assert [
        (f["window_start"], f["verdict"]) for f in checked.verdict.to_json()["findings"]
    ] == expected


@pytest.mark.slow
def test_a_new_base_install_checks_a_stored_bundle_without_torch(tmp_path):
    """With no extra to hold them back, it gets the newest dependencies that are allowed."""
    venv.create(tmp_path / "base", with_pip=True)
    programs = tmp_path / "base" / "bin"
    subprocess.run([programs / "pip", "install", "--quiet", Path(__file__).parents[2]], check=True)
    assert not list(tmp_path.glob("base/lib/*/site-packages/torch"))
    evidence = "--check", STORED / "bundle-edited.json", "--trust", STORED / "authority.pem"
    output = subprocess.check_output([programs / "timemark-verify", *evidence, "--json"])
    assert json.loads(output)["recomputed"]


def test_the_reference_derives_a_stored_bundles_key_from_the_home(home):
    [exhibit] = json.loads((STORED / "bundle-paper.json").read_bytes())["exhibits"]
    seal = exhibit["seal"]["statement"]
    query = "SELECT name FROM roots JOIN windows ON root_id = roots.id WHERE key_commitment = ?"
    with closing(sqlite3.connect(home / "authority.sqlite")) as database:
        [(name,)] = database.execute(query, [seal["key_commitment"]])
    root = bytes.fromhex(json.loads((home / "keys" / f"{name}.json").read_text())["secret"])
    start = int(datetime.fromisoformat(seal["window_start"]).timestamp())
    assert reference.window_key(root, seal["provider"], 60, start).hex() == exhibit["key"]


@pytest.mark.parametrize("kind", VECTORS)
def test_known_answers(kind):
    product, independent = vectors.FUNCTIONS[kind]
    for vector in VECTORS[kind]:
        assert product(*vector["given"]) == independent(*vector["given"]) == vector["answer"]


@pytest.mark.parametrize("model", [GPT2, XLM])
def test_the_reference_checks_fresh_bundles_with_real_tokenizers(world, model):
    marker = world.marker(model, service=Release1Service(world.authority))
    sentences = Babbler(marker, sample=human_prose(9000)).write(300).split(". ")
    del sentences[5]
    text = textwrap.fill("A prompt, “quoted”," + ". ".join(sentences), 60)
    world.end_hold()
    trust = public_key_to_pem(world.authority.public_key).encode()
    assert reference.check_bundle(first_format_bundle(world, text), trust) == [
        ("2026-03-04T10:41:00Z", "attested")
    ]


@settings(max_examples=500)
@given(
    st.text(" \n\r\t>-–.,!?*_'’…)=$05aéZ中。５\u0301\u00ad\u200b\ufb03😀●", max_size=40) | st.text()
)
def test_both_read_any_text_alike(text):
    mapped = tidy(text)
    assert (mapped.text, mapped.origin.tolist()) == reference.substitute(text, 11)
    ours = [
        [*p.span, [(w, *s) for w, s in zip(p.words, p.word_spans, strict=True)]]
        for p in cut_passages(text)
    ]
    assert ours == reference.passages(text)


def test_the_reference_imports_nothing_of_ours():
    imported = imported_by(reference)
    assert "hashlib" in imported
    assert not [
        name for name in imported if name.startswith(("timemark", "keyservice", "verify", "tests"))
    ]
