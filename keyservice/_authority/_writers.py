"""Which of a provider's deployments put a text on record, so that its tokenizer is tried first."""

from collections.abc import Sequence

import numpy as np
import sqlalchemy as sa
from numpy.typing import NDArray

from keyservice._authority._authority import Authority
from keyservice._authority._index import tag_key
from keyservice._authority._leads import Lead
from keyservice._authority._store import tables
from timemark._evidence import Batch, Pieces
from timemark._shared import InputError

# Each costs a pass over its window's receipts.
_MOST_LEADS = 8


def find_writers(
    authority: Authority, leads: Sequence[Lead], pieces: Pieces
) -> dict[tuple[str, int], set[str]]:
    """By provider and window start, the deployments that handed in some of the text's tags."""
    strong = [lead for lead in leads if lead.is_strong][:_MOST_LEADS]
    tags = np.frombuffer(b"".join(pieces.tags() if strong else ()), "<i8")
    chains, deployments = tables.chain_batches, tables.deployments
    writers: dict[tuple[str, int], set[str]] = {}
    with authority.database.read() as connection:
        for lead in strong:
            key = tag_key(authority, lead.key.commitment)
            batches = (
                sa.select(deployments.c.digest, chains.c.content)
                .select_from(chains.join(deployments).join(tables.windows))
                .where(tables.windows.c.key_commitment == lead.key.commitment)
            )
            found = writers.setdefault((lead.provider, lead.start), set())
            for digest, content in connection.execute(batches):
                if digest not in found and np.isin(_tags_in(content, key), tags).any():
                    found.add(digest)
    return writers


def _tags_in(content: bytes, key: bytes) -> NDArray[np.int64]:
    try:
        return np.frombuffer(Batch(content).tags(key), "<i8")
    except InputError:  # it was altered, which is for the audit to report
        return np.empty(0, np.int64)
