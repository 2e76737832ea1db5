"""Tiny deployments, their marked texts and long calendars, with no model and no database."""

import hashlib
import itertools
from functools import cache

import numpy as np
from tokenizers import AddedToken, Tokenizer, models, pre_tokenizers

from timemark._mark import DAY, Calendar, Day, Deployment, Secret, Source, profile_of

FIRST_DAY = 20_000
WHOLE_DAY = (1 << 1440) - 1

_SYLLABLES = [a + b for a in "bdgklmnprstv" for b in "aeiou"]
_WORDS = [a + b for a, b in itertools.product(_SYLLABLES, repeat=2)][::3]
# Tokens 1 to 3 are silent, and each word's class has three members.
_PIECES = [
    "?",
    "▁.",
    "▁,",
    "▁-",
    *(f"▁{case(w)}" for w in _WORDS for case in (str, str.title, str.upper)),
]
TOKENS = len(_PIECES)


@cache
def deployment(special="<end>", profile="robust", **terms):
    """Those that differ only in `special` split every text here alike."""
    tokenizer = Tokenizer(models.WordLevel({p: i for i, p in enumerate(_PIECES)}, "?"))
    tokenizer.pre_tokenizer = pre_tokenizers.Metaspace()
    tokenizer.add_special_tokens([AddedToken(special, special=True)])
    return Deployment(profile, tokenizer.to_str(), **terms)


def unmarked(tokens, seed=0):
    ids = np.random.default_rng(seed).integers(4, TOKENS, tokens)
    return deployment().vocabulary.decode(ids.tolist())


def marked(key, tokens=150, seed=0, writer=None):
    writer, rng = writer or deployment(), np.random.default_rng(seed)
    profile, secret = profile_of(writer), Secret.draw(key, rng)
    cursor, ids = profile.cursor(writer), []
    for _ in range(tokens):
        candidates = rng.choice(rng.integers(4, TOKENS, 16), (1, 64))
        [token], _ = profile.pick(writer, candidates, [cursor], [secret], rng)
        cursor.advance(token)
        ids.append(token)
    return writer.vocabulary.decode(ids)


def chain(provider, day):
    from keyservice._authority._keys import DerivedKeys  # slow to import under the sanitizers

    seeds = {(0, 0): hashlib.sha256(f"{provider} {day}".encode()).digest()}
    return DerivedKeys(60, np.array([0]), np.array([0]), seeds).of_same_day


def start_of(day, step):
    return (FIRST_DAY + day) * DAY + 60 * step


def key_of(provider, day, step):
    return chain(provider, Day(FIRST_DAY + day, 1))(np.array([step]))[0]


def source(provider, days, model=None, receipted=0, leased=WHOLE_DAY):
    model, every_day = model or deployment(), [Day(FIRST_DAY + day, 1) for day in range(days)]
    return Source(
        provider,
        model.id,
        lambda: model,
        dict.fromkeys(every_day, leased),
        dict.fromkeys(every_day if receipted else [], receipted),
    )


def calendar(*sources):
    return Calendar(60, 600, list(sources), chain)
