"""Compares the device with the host, on made-up texts and keys that are thrown away."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch

from timemark._mark import Deployment, RobustCursor, Secret, profile_of
from timemark._sampling import NO_TOKEN, Shaping, Truncate, draw_candidates, leave_only, upload
from timemark._shared import WindowKey
from timemark_vllm._device import layout
from timemark_vllm._device.racer import Racer, Tables

_TEXTS, _STEPS = 8, 2
# Capitals, a ligature and punctuation that fold, and characters that tokenizers cut apart.
_SAMPLE = "Die STRAẞE—ﬁne “Ǆungla” ЖУК…㍿東京𝐀🙂 x² and so on and so on and so on and so on. "


class MismatchError(Exception):
    pass


def check_picks(tables: Tables, columns: int, seed: int = 0) -> int:
    """Returns the number of picks compared."""
    rng = np.random.default_rng(seed)
    vocabulary = tables.deployment.vocabulary
    prose = vocabulary.encode(_SAMPLE * 4)[0]
    pieces = [token for token in range(vocabulary.size) if not vocabulary[token].is_whole]
    texts = [
        *(np.roll(prose, rng.integers(len(prose))).tolist() for _ in range(_TEXTS - 2)),
        rng.choice(prose + pieces[: len(prose)], len(prose)).tolist(),
        rng.integers(vocabulary.size + 9, size=len(prose)).tolist(),
    ]
    starts = [0, *rng.integers(len(prose) // 2, size=_TEXTS - 1).tolist()]
    return compare(tables, texts, starts, rng, columns=columns, steps=_STEPS, drafts=7)


def compare(
    tables: Tables,
    texts: Sequence[list[int]],
    starts: Sequence[int],
    rng: np.random.Generator,
    *,
    columns: int,
    steps: int,
    drafts: int,
) -> int:
    """Take each text on from its start, with its next tokens as drafts of which some are kept."""
    deployment, recent = tables.deployment, columns - layout.RECENT
    racer = Racer(tables, len(texts), max(map(len, texts)))
    secrets = [Secret.draw(WindowKey(rng.bytes(32)), rng) for _ in texts]
    lengths = list(starts)
    for slot, (text, secret) in enumerate(zip(texts, secrets, strict=True)):
        racer.place(slot, _cursor(deployment, text[: lengths[slot]]), lengths[slot])
        racer.set_secret(slot, secret)

    compared = 0
    for _ in range(steps):
        rows, cases = [], []
        for slot in rng.permutation(len(texts)).tolist():
            length = lengths[slot] = min(lengths[slot] + rng.integers(recent + 1), len(texts[slot]))
            before = [NO_TOKEN] * recent + texts[slot][:length]
            drafted = texts[slot][length : length + drafts]
            for draft, token in enumerate([before[-1], *drafted]):
                rows.append([slot, draft, length + draft, token, *before[-recent:]])
                cases.append((texts[slot][: length + draft], secrets[slot]))
        _compare_rows(racer, np.array(rows, np.int32), cases, rng)
        compared += len(rows)
    return compared


def _compare_rows(
    racer: Racer,
    step: layout.Table,
    cases: list[tuple[list[int], Secret]],
    rng: np.random.Generator,
) -> None:
    deployment, device = racer.tables.deployment, racer.tables.device
    profile = profile_of(deployment)
    # From nearly one class to nearly all different ones, and some ids that spell nothing.
    shape = len(step), profile.candidates
    ranks = rng.geometric(np.exp(rng.uniform(-8, 0, (len(step), 1))), shape)
    by_class = np.argsort(deployment.vocabulary.classes.of_token, kind="stable")
    offsets = rng.integers(len(by_class), size=(len(step), 1))
    candidates = by_class[(ranks + offsets) % len(by_class)].astype(np.int32)
    candidates[rng.random(shape) < 0.03] = deployment.vocabulary.size + 3

    lots = np.array([np.random.default_rng(row).random() for row in range(len(step))])
    arrays = step, candidates[:, 0].copy(), candidates, lots
    picks = racer.pick(*(upload(array, device) for array in arrays)).tolist()
    for row, (text, secret) in enumerate(cases):
        cursors, same_lot = [_cursor(deployment, text)], np.random.default_rng(row)
        [token], [role] = profile.pick(deployment, candidates[[row]], cursors, [secret], same_lot)
        if picks[row] != [token, role]:
            raise MismatchError(f"the device picked {picks[row]}, and the host {[token, role]}")


def _cursor(deployment: Deployment, tokens: list[int]) -> RobustCursor:
    cursor = RobustCursor(deployment)
    for token in tokens:
        cursor.advance(token)
    return cursor


def check_draws(width: int, device: torch.device, truncate: Truncate | None) -> None:
    """Draws must follow the distribution, and masking must leave exactly the pick."""
    tokens = [0, width // 3, width // 2, width - 2, width - 1]
    chances = np.array([0.3, 0.1, 0.2, 0.35, 0.05])
    logits = torch.full((2, width), -torch.inf, device=device)
    logits[:, tokens] = upload(np.log(chances).astype(np.float32) / 2, device)
    settings = np.array([[0.5, 0.5], [0, 0], [width, 4], [1, 0.8]], np.float32)
    shaping = replace(Shaping(*upload(settings, device)), truncate=truncate)
    count, generator = 1 << 14, torch.Generator(device).manual_seed(0)
    drawn = draw_candidates(logits, shaping, count=count, rng=generator).cpu().numpy()
    for row, expected in zip(drawn, (chances, chances * (chances > 0.1)), strict=True):
        shares = (row[:, None] == tokens).mean(axis=0)
        if not np.isin(row, tokens).all() or abs(shares - expected / expected.sum()).max() > 0.025:
            raise MismatchError("the device's draws do not follow the distribution")
    left = leave_only(logits, upload(np.array([1, NO_TOKEN], np.int32), device)).isfinite()
    if left.nonzero()[:, 1].tolist() != [1, *tokens]:
        raise MismatchError("the device does not mask all tokens but the pick")
