"""The default search for a page among 50 providers with 10 deployments each, leased for 30 days."""

import json
from pathlib import Path
from typing import Any

from benchmarks.speed.command import PAGE_CHARACTERS, both_releases, marked_page, typical
from benchmarks.year import fill_year
from keyservice._authority._principals import ensure_principal
from keyservice._client._embedded import EmbeddedService
from tests.support import World, human_prose, tokenizer_json
from timemark._mark import Deployment
from timemark._text import normalise_tokenizer

PROVIDERS, DEPLOYMENTS, WINDOWS = 50, 10, 30 * 1440
TOKENIZERS = 50
_ROUNDS = 3


def _deployment(number: int) -> Deployment:
    """GPT-2's tokenizer without its last merges, so that each is another."""
    tokenizer = json.loads(tokenizer_json())
    merges = tokenizer["model"]["merges"]
    del merges[len(merges) - 200 * number :]
    return Deployment("robust", normalise_tokenizer(json.dumps(tokenizer)))


def measure(scratch: Path, device: str) -> dict[str, Any]:
    world = World(scratch / "home")
    deployments = list(map(_deployment, range(TOKENIZERS)))
    for number in range(PROVIDERS):
        name = f"provider-{number}" if number else "local"
        provider = ensure_principal(world.authority, "provider", name)
        for offset in range(DEPLOYMENTS):
            deployment = deployments[(number + offset) % TOKENIZERS]
            EmbeddedService(world.authority, name).register(deployment)
            fill_year(world.authority, provider, deployment, WINDOWS - 1)
    pages = {"marked": marked_page(world), "on record": world.say(human_prose(PAGE_CHARACTERS))}
    commands = both_releases(world, scratch)
    return {
        f"{kind}, {name}": typical([command.verify(page) for _ in range(_ROUNDS)])
        for kind, page in pages.items()
        for name, command in commands.items()
    }
