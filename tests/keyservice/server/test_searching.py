"""Verdicts, bundles and disclosures through the service, and the pool that makes them."""

import json
import os
from dataclasses import replace
from datetime import timedelta

import httpx2
import psutil
import pytest

from benchmarks.year import fill_year
from keyservice._authority._audit import audit
from tests.keyservice.in_process import (
    Site,
    gpt2_deployment,
    idle_workers,
    log_entries,
    tiny_deployment,
)
from tests.keyservice.launcher import read_metric
from tests.launching import wait_until
from tests.support import START, human_prose
from timemark import InputError, ServiceError
from timemark._evidence._bundle_check import check_evidence
from timemark._mark._dating import date_text
from timemark._mark._query import Period, Query

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("service-searching")]

SEARCHES = "timemark_authority_searches"


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    """One text in a sealed window, and one in a window that is still open."""
    with Site(tmp_path_factory.mktemp("searching")) as site:
        site.serve()
        site.sealed_text = site.write()
        site.end_hold()
        site.open_text = site.write()
        yield site


def test_a_verdict_is_independent_and_logged_and_the_text_is_not_kept(shared):
    verdict = shared.client("verifier").verify(Query(subject=shared.sealed_text))

    assert (verdict.verdict, verdict.custody) == ("attested", "independent")
    assert [(f.provider, f.window_start) for f in verdict.findings] == [("acme", START)]
    entry = log_entries(shared.authority, "verified")[-1]
    assert (entry["actor"], entry["details"]["verdict"]) == ("verifier:verifier", "attested")
    stored = b"".join(file.read_bytes() for file in shared.settings.home.glob("authority.sqlite*"))
    assert shared.sealed_text[:40].encode() not in stored
    assert audit(shared.authority).startswith("Nothing was altered")


def test_every_part_of_a_query_arrives(shared):
    verify = shared.client("verifier").verify
    ids, _ = gpt2_deployment().vocabulary.encode(shared.open_text)
    later = Period(start=START + timedelta(minutes=1), provider="acme")

    pending = verify(Query(subject=ids, period=later, max_error=1e-12))

    assert (pending.verdict, pending.findings[0].reason) == ("marked", "seal_pending")
    searched = pending.searched
    assert (searched.start, searched.provider, searched.max_error) == (later.start, "acme", 1e-12)
    assert verify(Query(subject=shared.sealed_text, period=later)).verdict == "not_found"
    assert verify(Query(subject="")).verdict == "too_short"


def test_a_bundle_survives_the_wire_and_holds_keys_only_of_sealed_windows(shared):
    client = shared.client("verifier")
    text = f"{shared.sealed_text}\u2028\x85\r\n\0 “🙂”\n\n{shared.open_text}"

    bundle = client.bundle(Query(subject=text))

    assert bundle["text"] == text
    assert [exhibit is not None for exhibit in bundle["exhibits"]] == [True, False]
    assert check_evidence(json.dumps(bundle).encode(), client.public_key())
    disclosed = log_entries(shared.authority, "bundled")[-1]["details"]["keys_disclosed"]
    assert disclosed == [["acme", "2026-03-04T10:41:00Z"]]


def test_keys_in_bundles_can_be_kept_for_auditors(shared):
    strict = shared.serve(settings=replace(shared.settings, bundle_keys="auditors"))
    query = Query(subject=shared.sealed_text)
    for_verifier, for_auditor = (
        shared.client(role, strict).bundle(query) for role in ("verifier", "auditor")
    )
    shared.stop(strict)
    assert for_verifier["verdict"]["verdict"] == "attested"
    assert for_auditor["exhibits"][0]["key"] not in json.dumps(for_verifier)


def test_an_auditor_can_search_ended_windows_at_home(shared):
    auditor = shared.client("auditor")
    with pytest.raises(InputError, match="reason"):
        auditor.disclose(Period(), " ")

    space = auditor.disclose(Period(), "Case 17")

    def windows_of(text):
        verdict, _ = date_text(Query(subject=text), space, "independent", threads=1)
        return [finding.window_start for finding in verdict.findings]

    assert (windows_of(shared.sealed_text), windows_of(shared.open_text)) == ([START], [])
    assert log_entries(shared.authority, "disclosed")[-1]["details"]["reason"] == "Case 17"


def test_a_long_search_reports_progress_and_ends_when_its_client_leaves(site):
    class LeftError(ValueError):
        pass

    def leave(done, total):
        assert 0 < done < total == 80_000
        raise LeftError

    site.register(gpt2_deployment())
    fill_year(site.authority, site.provider, gpt2_deployment(), 80_000)
    server = site.serve()
    client, seen = site.client("verifier"), []
    week = Period(start=START - timedelta(days=7))
    client.verify(Query(subject=human_prose(800), period=week), lambda *step: seen.append(step))
    assert seen == sorted(seen)
    assert seen[-1] == (10_080, 10_080)
    [worker] = idle_workers(server)

    with pytest.raises(LeftError):
        client.verify(Query(subject=human_prose(60_000)), leave)

    wait_until(lambda: not worker.is_running())
    assert len(log_entries(site.authority, "verified")) == 1


def test_a_full_pool_refuses_searches_but_not_leases_and_recovers(site):
    deployment = site.register(tiny_deployment())
    server = site.serve(search_workers=1, search_queue=1)
    client, query = site.client("verifier"), Query(subject="one two")
    client.verify(query)
    [worker] = idle_workers(server)
    assert worker.nice() == min(19, os.nice(0) + 10)
    assert not [name for name in worker.environ() if name.startswith("TIMEMARK_")]
    worker.suspend()  # so that a search lasts as long as the test needs

    def search():
        headers = {"Authorization": f"Bearer {site.tokens['verifier']}"}
        url = f"{site.url}/v1/verdicts"
        return httpx2.stream("POST", url, headers=headers, json={"text": "one"}, trust_env=False)

    with search() as running:
        with search() as waiting:
            assert (running.status_code, waiting.status_code) == (200, 200)
            with pytest.raises(ServiceError, match="busy"):
                client.verify(query)
            assert site.client("provider").lease(deployment).leases
        wait_until(lambda: read_metric(site.url, SEARCHES) == 1)
    wait_until(lambda: read_metric(site.url, SEARCHES) == 0)
    assert not worker.is_running()
    assert client.verify(query).verdict == "too_short"


def test_a_worker_that_dies_is_replaced_and_none_outlives_the_server(site):
    server = site.serve()
    client, query = site.client("verifier"), Query(subject="one two")
    client.verify(query)
    [first] = idle_workers(server)
    first.kill()
    wait_until(lambda: first.status() == psutil.STATUS_ZOMBIE and first.num_threads() == 1)

    assert client.verify(query).verdict == "too_short"

    [second] = idle_workers(server)
    site.stop(server)
    assert not second.is_running()
