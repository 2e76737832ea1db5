"""The device's half of a step draws from exactly the distribution that was asked for."""

import numpy as np
import pytest
import torch
from scipy import stats
from transformers import MinPLogitsWarper, TopKLogitsWarper, TopPLogitsWarper

from timemark._sampling import NO_TOKEN, Shaping, _draw, draw_candidates, leave_only

LOGITS = torch.randn(1, 101, generator=torch.Generator().manual_seed(0))


@pytest.fixture(autouse=True, params=["torch", 128, 256, 512])
def _kernel(request, monkeypatch):
    """Every test runs on torch alone, and on the native kernel with vectors of each width."""
    if request.param == "torch":
        monkeypatch.setattr(_draw, "native", None)
    else:
        assert _draw.native, "the native kernel is not built"
        monkeypatch.setattr(_draw, "_WIDEST_VECTOR_BITS", request.param)


def draw(logits, shaping=None, count=60_000, **options):
    return draw_candidates(logits, shaping, count=count, rng=np.random.default_rng(0), **options)


def assert_drawn_from(tokens, logits):
    expected = logits.double().softmax(dim=0).numpy() * len(tokens)
    counts = np.bincount(tokens, minlength=len(expected))
    possible = expected > 0
    assert (counts > 0).tolist() == possible.tolist()
    assert stats.chisquare(counts[possible], expected[possible]).pvalue > 1e-3


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16, torch.float32, torch.float64])
def test_any_float_type(dtype):
    logits = LOGITS.to(dtype)
    assert_drawn_from(draw(logits)[0], logits[0])
    assert torch.equal(logits, LOGITS.to(dtype))


def test_each_row_gets_its_own_settings_as_transformers_applies_them():
    rows = [(1.0, 0.0, 0, 1.0), (0.5, 0.0, 5, 1.0), (1.3, 0.0, -1, 0.6), (0.8, 0.1, 20, 0.9)]
    tokens = draw(LOGITS.expand(4, -1), Shaping(*map(torch.tensor, zip(*rows, strict=True))))
    for drawn, (temperature, min_p, top_k, top_p) in zip(tokens, rows, strict=True):
        logits = MinPLogitsWarper(min_p)(None, LOGITS / temperature)
        logits = TopKLogitsWarper(top_k if top_k > 0 else 101)(None, logits)
        assert_drawn_from(drawn, TopPLogitsWarper(top_p)(None, logits)[0])


def test_temperature_and_strength_alone_on_rows_that_are_not_contiguous():
    logits = torch.cat([LOGITS, -LOGITS]).T.contiguous().T
    tokens = draw(logits, Shaping(torch.tensor([0.7, 2.0])), strength=1.2)
    assert_drawn_from(tokens[0], logits[0] / 0.7 / 1.2)
    assert_drawn_from(tokens[1], logits[1] / 2.0 / 1.2)


@pytest.mark.parametrize("width", [1, 63, 64, 65, 1024, 1025, 151_936])
def test_the_first_and_last_tokens_of_any_vocabulary_are_drawn(width):
    logits = torch.full((2, width), -200.0)
    logits[:, [0, -1]] = 50
    assert set(draw(logits, count=64).flatten().tolist()) == {0, width - 1}


def test_a_long_tail_of_tiny_chances_keeps_its_share():
    logits = torch.full((1, 151_936), -17.0)  # each below float32's step at 1
    logits[0, 0] = 0
    tail = 1 - logits.double().softmax(dim=1)[0, 0].item()
    assert stats.binomtest(int((draw(logits) != 0).sum()), 60_000, tail).pvalue > 1e-3


@pytest.mark.parametrize("top_k", [0, 12])
def test_top_p_cuts_through_equal_chances_and_keeps_as_many_as_transformers(top_k):
    logits = LOGITS.round()
    shaping = Shaping(top_k=torch.tensor([top_k]), top_p=torch.tensor([0.62]))
    theirs = TopPLogitsWarper(0.62)(None, TopKLogitsWarper(top_k or 101)(None, logits))[0]
    falling, tokens = logits[0].sort(descending=True, stable=True)
    kept = theirs.isfinite().sum()
    assert falling[kept - 1] == falling[kept]
    assert_drawn_from(draw(logits, shaping)[0], logits[0].index_fill(0, tokens[kept:], -torch.inf))


def test_an_engines_own_truncation_comes_after_temperature_and_min_p_and_spares_the_logits():
    def truncate(logits, top_k, top_p):
        assert (top_k.tolist(), top_p.tolist()) == ([101], [0.75])
        return logits.copy_(TopPLogitsWarper(0.75)(None, logits))

    for temperature in (None, torch.tensor([0.8])):
        logits = LOGITS.clone()
        settings = map(torch.tensor, ([0.1], [0], [0.75]))
        tokens = draw(logits, Shaping(temperature, *settings, truncate))
        expected = MinPLogitsWarper(0.1)(None, LOGITS / (temperature or 1))
        assert_drawn_from(tokens[0], TopPLogitsWarper(0.75)(None, expected)[0])
        assert torch.equal(logits, LOGITS)


def test_a_generator_on_the_device_draws_fairly_too():
    tokens = draw_candidates(LOGITS, count=60_000, rng=torch.Generator().manual_seed(0))
    assert_drawn_from(tokens[0], LOGITS[0])


def test_the_first_draw_is_fair_on_its_own_and_so_are_the_others_together():
    tokens = draw(LOGITS.expand(30_000, -1), count=4)
    assert_drawn_from(tokens[:, 0], LOGITS[0])
    assert_drawn_from(tokens[:, 1:].flatten(), LOGITS[0])


def test_strength_flattens_what_truncation_leaves():
    tokens = draw(LOGITS, Shaping(top_p=torch.tensor([0.5])), strength=1.4)
    assert_drawn_from(tokens[0], TopPLogitsWarper(0.5)(None, LOGITS)[0] / 1.4)


def test_the_extremes_of_the_random_numbers_never_revive_a_masked_token():
    class Extremes:
        def random(self, shape, dtype=np.float64):
            return np.resize(np.array([0, np.nextafter(dtype(1), dtype(0)), 0.25], dtype), shape)

    logits = torch.full((1, 1001), -torch.inf)
    logits[0, [17, 500]] = 0
    assert set(draw_candidates(logits, count=64, rng=Extremes())[0].tolist()) == {17, 500}


@pytest.mark.parametrize("shaping", [None, Shaping(top_p=torch.full((3,), 0.9))])
def test_a_row_that_is_no_distribution_is_left_alone(shaping):
    logits = torch.stack([LOGITS[0], torch.full((101,), -torch.inf), LOGITS[0] * torch.nan])
    first = draw(logits, shaping, count=8)[:, 0].tolist()
    assert first[1:] == [NO_TOKEN, NO_TOKEN]
    leave_only(logits, first)
    assert logits[0].isfinite().nonzero().tolist() == [[first[0]]]
    assert logits[2].isnan().all()


def test_the_devices_own_random_numbers_play_no_part():
    torch.manual_seed(1)
    first = draw(LOGITS, count=100)
    torch.manual_seed(2)
    state = torch.get_rng_state()
    assert torch.equal(draw(LOGITS, count=100), first)
    assert torch.equal(torch.get_rng_state(), state)


def test_a_step_stays_on_the_device_and_never_reads_from_it():
    # Meta tensors have no data, so any wait for the device or mix of devices would raise.
    settings = [torch.ones(3, device="meta") for _ in range(4)]
    logits = torch.empty(3, 1001, dtype=torch.bfloat16, device="meta")
    tokens = draw(logits, Shaping(*settings), count=16, strength=1.2)
    assert (tokens.device.type, tokens.shape) == ("meta", (3, 16))
    assert leave_only(logits, [1, NO_TOKEN, 3]).device.type == "meta"
