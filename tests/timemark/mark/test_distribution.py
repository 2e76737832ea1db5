"""Over keys, `robust` leaves the model's distribution as it is. `paper` does not."""

import numpy as np
import pytest
import torch
from scipy import stats
from tokenizers import Tokenizer, models

from timemark._mark._deployment import Deployment
from timemark._mark._embedding import Role, Secret
from timemark._mark._paper.scheme import DELTA, is_green, keying
from timemark._mark._prf import evaluate_each, make_blocks
from timemark._mark._profiles import profile_of
from timemark._sampling._draw import draw_candidates
from timemark._shared._keys import WindowKey

# Two spellings of one class, a second class, and a silent token. Each word fills a context, so
# contexts repeat all the time.
PIECES = ["▁abcdefghijklmnop", "Abcdefghijklmnop", "▁qrstuvwxyzqrstuv", ","]
CHANCES = np.array([0.4, 0.15, 0.25, 0.2])
TOKENIZER = Tokenizer(models.WordLevel({p: i for i, p in enumerate(PIECES)}, ",")).to_str()
KEYS, LENGTH = 12_000, 4
# Puts one of the two contexts in each stage.
SHARE = 160


def sample_texts(profile_name, count, forget_contexts=False):
    deployment = Deployment(profile_name, TOKENIZER, stage_one_share=SHARE)
    profile, rng = profile_of(deployment), np.random.default_rng(7)
    secrets = [Secret.draw(WindowKey(rng.bytes(32)), rng) for _ in range(KEYS)]
    cursors = [profile.cursor(deployment) for _ in range(KEYS)]
    logits = torch.tensor(np.log(CHANCES)).expand(KEYS, -1)
    texts, roles = np.zeros(KEYS, int), set()
    for _ in range(LENGTH):
        candidates = draw_candidates(logits, count=count, rng=rng).numpy()
        tokens, step_roles = profile.pick(deployment, candidates, cursors, secrets, rng)
        for cursor, token in zip(cursors, tokens, strict=True):
            cursor.advance(token)
            if forget_contexts:
                cursor.used.clear()
        texts = texts * len(PIECES) + tokens
        roles.update(step_roles)
    return texts, roles


def fit(texts):
    """The p-value of whole texts, not single tokens, against the model's chances."""
    expected = np.array([KEYS])
    for _ in range(LENGTH):
        expected = np.outer(expected, CHANCES).ravel()
    return stats.chisquare(np.bincount(texts, minlength=len(expected)), expected).pvalue


@pytest.mark.parametrize("count", [3, 256])
def test_robust_keeps_the_distribution(count):
    texts, roles = sample_texts("robust", count)
    assert {Role.SILENT, Role.SHORT_CONTEXT, Role.REPEATED_CONTEXT, Role.STAGE_ONE} < roles
    assert min(roles) < Role.STAGE_ONE
    assert fit(texts) > 0.01


def test_the_same_test_fails_for_paper():
    assert fit(sample_texts("paper", 256)[0]) < 1e-20


def test_under_one_key_paper_adds_delta_to_the_wanted_tokens():
    deployment, rng = Deployment("paper", TOKENIZER), np.random.default_rng(7)
    profile, secret = profile_of(deployment), Secret.draw(WindowKey(bytes(32)), rng)
    cursor = profile.cursor(deployment)
    tweak, wants_green = keying(np.array([0]), secret.payload)
    blocks = make_blocks(cursor.prefix_id, np.arange(len(PIECES)), tweak)
    wanted = is_green(evaluate_each([secret.cipher], [blocks])) == wants_green
    assert 0 < wanted.sum() < len(PIECES)

    logits = torch.tensor(np.log(CHANCES)).expand(KEYS, -1)
    candidates = draw_candidates(logits, count=profile.candidates, rng=rng).numpy()
    tokens, _ = profile.pick(deployment, candidates, [cursor] * KEYS, [secret] * KEYS, rng)
    biased = CHANCES * np.exp(DELTA * wanted)
    assert stats.chisquare(np.bincount(tokens), KEYS * biased / biased.sum()).pvalue > 0.01


def test_the_same_test_fails_if_a_context_is_used_twice():
    assert fit(sample_texts("robust", 256, forget_contexts=True)[0]) < 1e-20
