"""Ten times the text, and ten times the windows, up to a 300-page book over a month."""

import random
from pathlib import Path
from typing import Any

from benchmarks.speed.command import both_releases, every_one_of, world_with_a_year
from tests.support import human_prose

BOOK_WORDS = 100_000
MONTH = 43_200


def measure(scratch: Path, device: str) -> dict[str, Any]:
    world = world_with_a_year(scratch / "home")
    marked = world.write(400)
    commands = both_releases(world, scratch)
    # In random order hardly a context repeats, which is the most work for a text of its length.
    words = random.Random(0).choices(human_prose(50_000).split(), k=BOOK_WORDS)

    def run(word_count: int, windows: int) -> dict[str, Any]:
        half = word_count // 2
        text = "\n\n".join([" ".join(words[:half]), marked, " ".join(words[half:word_count])])
        return {name: one.verify(text, *every_one_of(windows)) for name, one in commands.items()}

    sizes = [(BOOK_WORDS // 10, MONTH), (BOOK_WORDS, MONTH), (BOOK_WORDS // 10, MONTH * 10)]
    return {
        f"{count:,} words, {windows:,} windows": run(count, windows) for count, windows in sizes
    }
