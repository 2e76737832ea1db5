"""The key service stops and starts while the server is generating."""

import openai
import pytest

from tests.launching import wait_until
from tests.timemark_vllm.live.site import TOKENS

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("vllm")]


def streamed_while(site, event):
    stream = site.complete(stream=True, max_tokens=250 if site.has_defaults else TOKENS)
    first = next(stream)
    event()
    return "".join(chunk.choices[0].text for chunk in (first, *stream))


def test_a_stream_keeps_its_key_and_new_requests_are_never_silently_unmarked(site):
    failures = site.watch("timemark_lease_failures_total")
    without_key = site.watch("timemark_texts_total", outcome="no_key")
    try:
        interrupted = streamed_while(site, site.keys.kill)
        site.wait_for_key(held=False)
        assert failures() > 0
        wait_until(lambda: site.prometheus.values('ALERTS{alertname="TimeMarkNoKey"}'), "the alert")
        if site.has_defaults:
            assert site.text(max_tokens=10)
            wait_until(lambda: without_key() == 1, "one text without a key")
            assert "going out unmarked" in site.server.log.read_text()
        else:
            wait_until(lambda: is_refused(site), "a refusal")
            wait_until(lambda: is_refused(site, stream=True), "a stream's refusal", seconds=30)
    finally:
        site.keys.start()
        site.wait_for_key(held=True)
        wait_until(lambda: not is_refused(site), "requests to be accepted")

    def restart():
        site.keys.stop()
        site.keys.start()

    site.assert_attested(interrupted, streamed_while(site, restart))
    assert site.server.metric("timemark_receipts_lost_total") == 0
    site.wait_for_key(held=True)
    wait_until(lambda: not is_refused(site), "requests to be accepted")


def is_refused(site, stream=False):
    try:
        site.complete(max_tokens=1, stream=stream)
    except openai.InternalServerError as error:
        return error.status_code == 503 and "no key" in error.message
    return False
