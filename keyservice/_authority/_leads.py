"""Look a document's passages up, and choose the windows that are worth opening."""

from collections import Counter, defaultdict
from dataclasses import dataclass
from typing import Any

import sqlalchemy as sa

from keyservice._authority._authority import Authority, read_roots
from keyservice._authority._index import probe
from keyservice._authority._receipts import WINDOWS
from keyservice._authority._store import tables
from timemark._evidence import FEWEST_WORDS_ON_RECORD, Pieces
from timemark._mark import Period
from timemark._shared import Span, WindowKey, merge_spans
from timemark._text import FEWEST_WORDS

# An excerpt's last few words have no tag of their own.
_WORDS_OF_A_STRONG_LEAD = FEWEST_WORDS_ON_RECORD - FEWEST_WORDS + 1
# A weak lead gives a record only where someone's words run into its first or last passage.
_MOST_WINDOWS_FOR_A_WEAK_LEAD = 2


@dataclass(frozen=True)
class Lead:
    provider: str
    start: int
    key: WindowKey
    spans: list[Span]
    """Where the document's tags are this window's too."""
    is_strong: bool


def find_leads(authority: Authority, pieces: Pieces, period: Period) -> list[Lead]:
    """Those with the most words first, and then in time order."""
    tags = pieces.tags()
    hits: dict[tuple[int, int], list[bytes]] = defaultdict(list)
    leads: list[tuple[int, Lead]] = []
    with authority.database.read() as connection:
        for tag, start, provider_id in probe(authority, connection, list(tags), period):
            hits[provider_id, start].append(tag)
        windows_with = Counter(tag for found in hits.values() for tag in found)
        roots = read_roots(connection)
        for (provider_id, start), found in hits.items():
            spans = merge_spans([span for tag in found for span in tags[tag]])
            words = sum(map(pieces.text.count, spans))
            is_strong = words >= _WORDS_OF_A_STRONG_LEAD
            if (
                is_strong
                or min(map(windows_with.__getitem__, found)) <= _MOST_WINDOWS_FOR_A_WEAK_LEAD
            ):
                for window in _windows_at(connection, provider_id, start):
                    [key] = authority.keys(roots, window.provider, [window.root_id], [start])
                    leads.append((words, Lead(window.provider, start, key, spans, is_strong)))
    return [lead for _, lead in sorted(leads, key=lambda one: (-one[0], one[1].start))]


def _windows_at(connection: sa.Connection, provider_id: int, start: int) -> list[sa.Row[Any]]:
    windows = tables.windows.c
    chosen = WINDOWS.where(
        windows.provider_id == provider_id, windows.start == start, ~windows.void
    )
    return list(connection.execute(chosen))
