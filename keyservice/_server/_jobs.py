"""What worker processes do. Answers are encoded there too, since they can be large."""

from dataclasses import dataclass

from keyservice._authority import Verifier, summarise_receipts
from keyservice._server._child import Server
from keyservice._shared import dump, encode_space
from timemark._mark import Period, Query
from timemark._shared import encode_verdict


@dataclass(frozen=True)
class Asker:
    actor: str
    bundles_hold_keys: bool


def verify(server: Server, asker: Asker, query: Query) -> bytes:
    verdict = _verifier(server, asker).verify(query, server.progress)
    return dump({"result": encode_verdict(verdict)})


def bundle(server: Server, asker: Asker, query: Query) -> bytes:
    return dump({"result": _verifier(server, asker).bundle(query, server.progress)})


def disclose(server: Server, asker: Asker, period: Period, reason: str) -> bytes:
    return dump({"result": encode_space(_verifier(server, asker).disclose(period, reason))})


def summarise(server: Server, key_commitment: str) -> tuple[int, str]:
    return summarise_receipts(server.authority, key_commitment)


def _verifier(server: Server, asker: Asker) -> Verifier:
    return Verifier(
        authority=server.authority,
        actor=asker.actor,
        custody="independent",
        bundles_hold_keys=asker.bundles_hold_keys,
        processes=1,
    )
