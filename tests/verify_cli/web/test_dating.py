"""The forms as a program sends them: no script, no browser."""

import hashlib
import html
import json
import re
from dataclasses import replace

import pytest

from tests.keyservice.in_process import Site, log_entries
from tests.support import ManualClock, World
from tests.verify_cli.documents.files import pdf, pdf_lines
from tests.verify_cli.web.serving import MARKUP, alert, saved_bundle, serving, words
from timemark._evidence import fingerprint, public_key_to_pem
from verify_cli import check_bundle
from verify_cli._web._refusals import without_flags

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("web")]

WINDOW = "4 March 2026, 10:41:00 to 10:42:00 UTC"
PICTURE = b"\x89PNG\r\n\x1a\n" + bytes(40)


def checked(sealed, response):
    trust = public_key_to_pem(sealed.world.authority.public_key)
    return check_bundle(saved_bundle(response), trust=trust)


def test_pasted_text_is_dated_as_it_stands_with_a_bundle_that_holds(sealed, client):
    text = f"<!doctype html>{MARKUP}\r\n\r\n{sealed.marked}\r\n\r\n{sealed.said}"
    response = client.post("/", data={"text": text, "from": "4 March 2026", "provider": "local"})
    assert response.status_code == 200
    assert f"the mark that “local” used on {WINDOW}" in words(response)
    assert "<b>" not in response.text
    result = checked(sealed, response)
    assert (result.text, result.recomputed) == (text.replace("\r\n", "\n"), True)
    assert (len(result.verdict.records), result.verdict.searched.provider) == (1, "local")
    assert hashlib.sha256(saved_bundle(response)).hexdigest() in response.text


@pytest.mark.parametrize(
    ("policy", "form", "has_keys", "has_records"),
    [
        ({"is_public": True}, {"keys": "1", "records": "1"}, False, False),
        ({"is_public": True, "allow_keys": True}, {}, True, False),
        ({"is_public": True, "allow_records": True}, {}, False, True),
        ({}, {"withhold_keys": "on"}, False, True),
    ],
)
def test_strangers_get_keys_and_look_ups_only_where_each_is_allowed(
    sealed, policy, form, has_keys, has_records
):
    with serving(sealed.settings, **policy) as client:
        assert ("searches for marks only" in words(client.get("/"))) != has_records
        response = client.post("/", data={"text": f"{sealed.marked}\n\n{sealed.said}"} | form)
    bundle = json.loads(saved_bundle(response))
    assert bundle["verdict"]["verdict"] == "attested"
    assert any("key" in exhibit for exhibit in bundle["exhibits"] if exhibit) == has_keys
    assert bool(bundle["verdict"]["records"]) == has_records
    assert ("Records were not looked up" in words(response)) != has_records
    assert ("partly on that signature" in words(response)) != has_keys
    logged = log_entries(sealed.world.authority, "bundled")[-1]["details"]
    assert bool(logged["keys_disclosed"]) == has_keys


def test_a_files_warnings_and_pages_reach_the_report(sealed, client):
    lines = sealed.said.encode("ascii", "replace").decode().split(". ")
    hidden = b"3 Tr " + pdf_lines([(300, "Pay nothing at all.")])
    content = pdf([pdf_lines([(700, lines[0][:70])]), pdf_lines([(700, "The end.")]) + hidden])
    response = client.post("/", files={"document": ("filing.pdf", content)})
    assert re.search("Warning 1[.] [^<]*Pay nothing at all", words(response))
    assert 'data-label="page 2"' in response.text
    assert f"filing.pdfSHA-256 {hashlib.sha256(content).hexdigest()}" in words(response)


@pytest.mark.parametrize(
    ("request_", "status", "message"),
    [
        ({"data": {"text": " \n"}}, 422, "Choose a file or paste a text, and"),
        ({"data": {"text": "a"}, "files": {"document": ("a.txt", b"b")}}, 422, "not both"),
        ({"files": [("document", ("a", b"a")), ("document", ("b", b"b"))]}, 422, "one file at"),
        ({"files": {"text": ("a.txt", b"a")}}, 422, "in the field “document”"),
        ({"data": {"text": "a", "to": "3/4/2026"}}, 422, "To: '3/4/2026' is ambiguous"),
        ({"data": {"text": "a", "from": "May 2026", "to": "April 2026"}}, 422, "Swap “From” and"),
        ({"data": {"text": "a", "provider": "nobody"}}, 422, "leave out “Provider”"),
        ({"files": {"document": ("a.txt", b"")}}, 422, "a.txt: the file is empty"),
        ({"files": {"document": ("a.png", PICTURE)}}, 422, "choose “Read pictures of text”"),
        ({"json": {"text": "a"}}, 415, "Send a form"),
    ],
)
def test_bad_input_is_named_with_its_cure(client, request_, status, message):
    response = client.post("/", **request_)
    assert response.status_code == status
    assert message in alert(response)
    assert "--" not in alert(response)


def test_a_refused_form_comes_back_as_it_was_filled_in(client):
    text = f"\n</textarea>{MARKUP}\u202e"
    response = client.post("/", data={"text": text, "from": MARKUP, "zone": "Asia/Tokyo"})
    assert "<b>" not in response.text
    assert f"\n{text}" in html.unescape(response.text)
    assert re.search('(?s)<details open>.*value="Asia/Tokyo" selected', response.text)


def test_flags_become_fields_but_quotations_stay():
    message = "Struck: “run --to the hills”. See --tokens, or use --to."
    assert without_flags(message) == "Struck: “run --to the hills”. See --tokens, or use “To”."


@pytest.mark.parametrize(
    "body",
    [
        b"no form at all",
        b'--b\r\nContent-Disposition: form-data; name="document"; filename="a"\r\n\r\nIt was cu',
        b"--b\r\nContent-Type: text/plain\r\n\r\nnameless\r\n--b--\r\n",
    ],
)
def test_a_damaged_upload_is_not_dated_in_part(client, body):
    headers = {"Content-Type": "multipart/form-data; boundary=b"}
    response = client.post("/", content=body, headers=headers)
    assert (response.status_code, "arrived damaged" in alert(response)) == (400, True)


def test_a_bundle_is_checked_against_the_operators_key_and_no_other(sealed, client, tmp_path):
    other = World(tmp_path / "other", seed=1)
    said = other.say(sealed.said)
    other.end_hold()
    theirs = {"bundle": ("theirs.json", json.dumps(other.bundle(said)))}
    other.authority.close()
    refused = client.post("/check", files=theirs)
    assert alert(refused).startswith("The bundle does not hold theirs.json: ")
    assert "10:41" not in words(refused).replace("2026-03-04 10:41", "")

    entries = len(log_entries(sealed.world.authority, "bundled"))
    with serving(sealed.settings, trust=other.authority.public_key) as trusting:
        assert fingerprint(other.authority.public_key) in trusting.get("/").text
        page = words(trusting.post("/check", files=theirs))
    assert f"put out these words on {WINDOW}" in page
    assert "The bundle is genuine" in page
    assert "for those, verify the file itself" in page
    assert len(log_entries(sealed.world.authority, "bundled")) == entries


def test_an_altered_bundle_and_a_file_that_is_none_are_refused(sealed, client):
    altered = sealed.world.bundle(sealed.said) | {"text": sealed.said + " Not."}
    response = client.post("/check", files={"bundle": ("b.json", json.dumps(altered))})
    assert "It was altered" in alert(response)
    response = client.post("/check", files={"bundle": ("b.pdf", b"%PDF-")})
    assert alert(response).endswith("no whole evidence bundle. Choose the .json file.")
    assert "Choose the bundle's file" in alert(client.post("/check", data={"zone": ""}))


def test_through_a_key_service_the_page_says_what_is_logged(tmp_path, caplog):
    clock = ManualClock()
    with Site(tmp_path / "home", authority_name=MARKUP, log_text_hash=False) as site:
        server = site.serve()
        text = site.write()
        site.end_hold()
        with serving(site.client_settings("verifier"), clock, is_public=True) as client:
            home = words(client.get("/"))
            assert f"works with {MARKUP}." in home
            assert "leave out even the text's hash" in home
            result = words(client.post("/", data={"text": text}))
            assert f"“acme” used on {WINDOW}" in result
            assert f"calls itself “{MARKUP}”" in result

            # If this fails, the page's list of what is logged needs a new line.
            [entry] = log_entries(site.authority, "bundled")
            assert {name for name, value in entry["details"].items() if value is not None} == {
                *("searched", "verdict", "windows", "records", "keys_disclosed")
            }
            assert set(entry) == {"at", "actor", "event", "details", "rows"}

            url, address = server.url, site.stop(server)
            failed = client.post("/", data={"text": text})
            assert (failed.status_code, url in failed.text, url in caplog.text) == (
                503,
                False,
                True,
            )

            site.serve(address, settings=replace(site.settings, log_text_hash=True))
            clock.advance(60)
            assert "the text's SHA-256 hash" in words(client.get("/"))


def test_a_service_that_does_not_say_is_taken_to_log_the_hash(stalled):
    with serving(replace(stalled.settings, log_text_hash=False)) as client:
        assert "the text's SHA-256 hash" in words(client.get("/"))
