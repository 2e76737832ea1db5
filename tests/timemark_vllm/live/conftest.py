"""Two real servers, one after the other, each with a key service and a Prometheus."""

import pytest

from tests.keyservice.launcher import KeyService
from tests.monitoring.prometheus import scraping
from tests.timemark_vllm.launcher import MARKED, NO_COMPILING, Engine, serve
from tests.timemark_vllm.live.site import HOLD_SECONDS, Site

# A cache of 768 tokens forces preemption, and a step of 64 tokens cuts prompts into chunks.
CRAMPED = (
    *("--block-size=32", "--num-gpu-blocks-override=24", "--max-model-len=512"),
    *("--max-num-batched-tokens=64", "--max-num-seqs=8"),
)
TGI = ("--middleware", "timemark_vllm.TGIRoutes")
CHAT = ("--chat-template", "{% for message in messages %}{{ message.content }}{% endfor %}")

SET_UPS = {
    "0.32-V1-two-ranks": (Engine("0.32", "V1", async_scheduling=True), ("-tp", "2"), {}),
    "0.35-V2-two-front-ends": (
        Engine("0.35", "V2", async_scheduling=True),
        ("--api-server-count=2",),
        {
            "TIMEMARK_ON_OUTAGE": "refuse",
            "TIMEMARK_ALLOW_OPT_OUT": "true",
            "TIMEMARK_GREEDY_TEMPERATURE": "1",
        },
    ),
}


@pytest.fixture(scope="package", params=SET_UPS)
def site(request, tmp_path_factory):
    engine, arguments, settings = SET_UPS[request.param]
    folder = tmp_path_factory.mktemp("site")
    with (
        KeyService(folder, window=5, hold=HOLD_SECONDS) as keys,
        serve(
            folder / "vllm.log",
            (*MARKED, *CRAMPED, *TGI, *CHAT, *arguments),
            engine=engine,
            environment=keys.client_environment("provider", "acme") | settings | NO_COMPILING,
        ) as server,
        scraping(folder, server.url, keys.url) as prometheus,
    ):
        yield Site(server, keys, prometheus, has_defaults=not settings)
    assert "left a step unmarked" not in server.log.read_text()
