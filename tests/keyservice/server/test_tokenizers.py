"""An uploaded tokenizer is untrusted."""

import json
from dataclasses import replace

import pytest

from keyservice._server import _trial
from keyservice._server._trial import try_tokenizer
from tests.keyservice.in_process import Site, log_entries, tiny_deployment
from tests.keyservice.launcher import read_metric
from tests.support import GPT2, T5, XLM, tokenizer_json
from timemark import InputError
from timemark._mark._deployment import Deployment
from timemark._text._vocabulary import normalise_tokenizer

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("service-tokenizers")]


def altered(**parts):
    description = json.loads(tiny_deployment().tokenizer_json) | parts
    return replace(tiny_deployment(), tokenizer_json=json.dumps(description))


def replacing(old, new, times=1):
    rule = {"type": "Replace", "pattern": {"String": old}, "content": new}
    return altered(normalizer={"type": "Sequence", "normalizers": [rule] * times})


@pytest.fixture
def _no_process_limits(monkeypatch):
    """The trial is about to run in the tests' own process."""
    monkeypatch.setattr(_trial, "lower_limit", lambda *_: None)


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    with Site(tmp_path_factory.mktemp("tokenizers")) as site:
        site.serve()
        yield site


@pytest.mark.usefixtures("_no_process_limits")
@pytest.mark.parametrize("model", [GPT2, T5, XLM])
def test_real_tokenizers_pass_the_trial(model):
    deployment = Deployment("robust", normalise_tokenizer(tokenizer_json(model)))
    assert try_tokenizer(None, deployment) is None


@pytest.mark.usefixtures("_no_process_limits")
@pytest.mark.parametrize(
    ("deployment", "reason"),
    [
        (Deployment("robust", "not JSON"), "not a tokenizer.json"),
        (Deployment("robust", "[" * 100_000), "not a tokenizer.json"),
        (Deployment("paper", '{"model": {}}'), "library fails"),
        (altered(padding={"strategy": {"Fixed": 10**9}}), "pads"),
        (altered(model={"type": "WordLevel", "vocab": {"a": 0}, "unk_token": "?"}), "library"),
        (altered(model={"type": "WordLevel", "vocab": {"?": 2**30}, "unk_token": "?"}), "ids"),
        (replacing("e", "one " * 1000), "longer"),
        (replacing("𝄞", "𝄞 𝄞", times=10), "longer"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_trial_refuses(deployment, reason):
    with pytest.raises(InputError, match=reason):
        try_tokenizer(None, deployment)


def test_a_deployment_is_uploaded_once_with_its_terms(shared):
    deployment = replace(tiny_deployment(), profile="paper", context_bytes=9, stage_one_share=7)
    provider = shared.client("provider")
    uploads = 'timemark_authority_requests_total{route="register_deployment",status="200"}'

    provider.register(deployment)
    provider.register(deployment)

    assert provider.lease(deployment.id).leases
    assert read_metric(shared.url, uploads) == 1
    assert len(log_entries(shared.authority, "registered")) == 1


def test_a_tokenizer_that_eats_memory_costs_only_its_trial(shared):
    bomb, provider = replacing("e", "e" * 30_000, times=2), shared.client("provider")
    with pytest.raises(InputError, match="needs more than"):
        provider.register(bomb)
    with pytest.raises(InputError, match="not registered"):
        provider.lease(bomb.id)
    assert shared.request(None, "GET", "/readyz").status_code == 200
