"""The public log, as a checker that is not ours sees it."""

import json
import os
import subprocess
from base64 import b64encode
from pathlib import Path

import pytest

from tests.keyservice.programs import run
from timemark._evidence import Seal, fingerprint

SEALS = 11


def encoded(data):
    return b64encode(data).decode()


@pytest.mark.slow
def test_go_accepts_every_checkpoint_and_proof_and_no_altered_one(site, tmp_path):
    source, checker = Path(__file__).with_name("log_checker.go"), tmp_path / "checker"
    debian = {"GO111MODULE": "off", "GOPATH": "/usr/share/gocode", "GOCACHE": str(tmp_path / "go")}
    run("go", "build", "-o", checker, source, env=os.environ | debian)
    site.serve()

    def ask(route, **parameters):
        return site.request(None, "GET", f"/v1/{route}", params=parameters)

    def path(kind, **sizes):
        return [encoded(bytes.fromhex(h)) for h in ask(f"proofs/{kind}", **sizes).json()["path"]]

    trees = []
    for size in range(1, SEALS + 1):
        site.seal(1)
        trees.append({"note": ask("checkpoint", dated=size % 2 == 0).text})
    for size, tree in enumerate(trees, 1):
        tree["inclusions"] = [path("inclusion", sequence=n, size=size) for n in range(1, size + 1)]
        tree["consistency"] = [path("consistency", old=n, size=size) for n in range(1, size + 1)]
    seals = [encoded(Seal(**one["statement"]).digest) for one in ask("seals").json()["seals"]]
    key = site.authority.public_key
    given = {"key": encoded(key), "origin": f"timemark-log/1/{fingerprint(key)}/1", "trees": trees}

    def check(**changes):
        content = json.dumps(given | {"seals": seals} | changes)
        return subprocess.run([checker], input=content, capture_output=True, text=True)

    assert check().stdout == f"{SEALS * (SEALS + 1)}\n"
    assert "invalid transparency proof" in check(seals=seals[::-1]).stderr
    altered = {"note": trees[0]["note"].replace("\n1\n", "\n2\n")}
    assert "invalid signature" in check(trees=[altered]).stderr


@pytest.mark.parametrize(
    "question",
    [
        "inclusion?sequence=2&size=1",
        "inclusion?sequence=9&size=2",
        "inclusion?sequence=1&size=3",
        "consistency?old=2&size=1",
        "consistency?old=1&size=3",
    ],
)
def test_a_proof_that_cannot_exist_is_refused(site, question):
    site.seal(2)
    site.serve()
    answer = site.request(None, "GET", f"/v1/proofs/{question}")
    assert answer.status_code == 422
    assert "The log has 2 seals" in answer.text
