"""Prove that a piece of a chain lies under a seal, and check such a proof."""

from typing import Any

from timemark._evidence._batch import batch_leaf
from timemark._evidence._chains import DIGEST_BYTES, Digester, Entry, entry_hash, next_link
from timemark._evidence._excerpts import Claim, Excerpt, judge
from timemark._evidence._merkle import is_included
from timemark._evidence._seal import Seal, WindowTree
from timemark._evidence._sealed_texts import Match
from timemark._shared import EvidenceError

_LINK_BYTES = 32


def prove_chain(match: Match, tree: WindowTree) -> dict[str, Any]:
    """From the first passage shown to the last. Of those between, only a blinded hash is given."""
    shown = {step for claim in match.claims for step in claim.steps}
    first = min(shown)
    nodes = match.path[first : max(shown) + 1]
    batch, index = nodes[-1].batch, nodes[-1].index
    return {
        "after": nodes[0].after.hex(),
        "steps": [
            {
                "flags": node.entry.flags,
                "wording": node.entry.wording.hex(),
                "verbatim": node.entry.verbatim.hex(),
                "blind": node.blind.hex(),
            }
            if step in shown
            else entry_hash(node.entry, node.blind).hex()
            for step, node in enumerate(nodes, first)
        ],
        "excerpts": [{"step": step - first, "cuts": list(cuts)} for step, cuts in match.claims],
        "batch": {
            "passages": len(batch),
            "root": batch.tree.root.hex(),
            "index": index,
            "path": [node.hex() for node in batch.tree.proof(index)],
        },
        "window": tree.place(batch_leaf(len(batch), batch.tree.root)),
    }


def check_chain(proof: dict[str, Any], digester: Digester, seal: Seal) -> list[Excerpt]:
    # 1. Walk from the link before the first passage to the link after the last.
    link = _bytes(proof["after"], _LINK_BYTES)
    entries: list[Entry | None] = []
    for step in proof["steps"]:
        if isinstance(step, str):
            entries.append(None)
            link = next_link(link, _bytes(step, _LINK_BYTES))
            continue
        wording, verbatim, blind = (
            _bytes(step[name], DIGEST_BYTES) for name in ("wording", "verbatim", "blind")
        )
        entries.append(entry := Entry(step["flags"], wording, verbatim))
        link = next_link(link, entry_hash(entry, blind))

    # 2. That link is in a batch, and the batch is under the seal.
    batch = proof["batch"]
    root, path = _bytes(batch["root"], _LINK_BYTES), list(map(bytes.fromhex, batch["path"]))
    if not (
        is_included(link, batch["index"], batch["passages"], path, root)
        and seal.includes(batch_leaf(batch["passages"], root), proof["window"])
    ):
        raise EvidenceError("A receipt is not under the seal.")

    # 3. The document's passages are those entries.
    return [judge(digester, entries, Claim(**excerpt)) for excerpt in proof["excerpts"]]


def _bytes(text: str, size: int) -> bytes:
    if len(data := bytes.fromhex(text)) != size:
        raise ValueError("a hash of the wrong length")
    return data
