"""What worker processes do. Answers are encoded there too, since they can be large."""

from typing import Any

from keyservice._authority import Terms, Verifier, summarise_receipts
from keyservice._server._child import Server
from keyservice._shared import dump, encode_space
from timemark._mark import Period, Query
from timemark._shared import encode_verdict


def verify(server: Server, terms: Terms, query: Query) -> bytes:
    verdict = _verifier(server, terms).verify(query, server.progress)
    return dump({"result": encode_verdict(verdict)})


def bundle(server: Server, terms: Terms, query: Query) -> bytes:
    return dump({"result": _verifier(server, terms).bundle(query, server.progress)})


def disclose(server: Server, terms: Terms, period: Period, reason: str) -> bytes:
    return dump({"result": encode_space(_verifier(server, terms).disclose(period, reason))})


def summarise(server: Server, key_commitment: str) -> dict[str, Any]:
    return summarise_receipts(server.authority, key_commitment)


def _verifier(server: Server, terms: Terms) -> Verifier:
    return Verifier(server.authority, terms, threads=1)
