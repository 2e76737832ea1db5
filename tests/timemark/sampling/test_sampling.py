"""The device's half of a step draws from exactly the distribution that was asked for."""

import numpy as np
import pytest
import torch
from scipy import stats
from transformers import MinPLogitsWarper, TopKLogitsWarper, TopPLogitsWarper

from timemark._sampling._draw import NO_TOKEN, Shaping, draw_candidates, leave_only

LOGITS = torch.randn(1, 101, generator=torch.Generator().manual_seed(0))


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


def test_a_row_that_is_no_distribution_is_left_alone():
    logits = torch.stack([LOGITS[0], torch.full((101,), -torch.inf), LOGITS[0] * torch.nan])
    first = draw(logits, Shaping(top_p=torch.full((3,), 0.9)), count=8)[:, 0].tolist()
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
