"""An authority across the network."""

import json
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any
from urllib.parse import quote, unquote, urlencode

import httpx2

from keyservice._client._transport import Answer, Call, Transport, understanding
from keyservice._shared import CHECKPOINT_HEADER, Grant, Settings, wire
from timemark._evidence import Checkpoint, public_key_from_pem
from timemark._mark import Deployment, Period, Progress, Query, SearchSpace
from timemark._shared import (
    MAX_TOKENIZER_BYTES,
    EvidenceError,
    InputError,
    ServiceError,
    Verdict,
    decode_verdict,
)

_BYTES = "application/octet-stream"
# A new tokenizer is tried out first, perhaps after others.
_REGISTRATION_SECONDS = 300
# A search sends a line every few seconds, even while it waits for a worker.
_SEARCH_SILENCE_SECONDS = 60


class RemoteService:
    """Safe for several threads, and across a fork."""

    def __init__(self, settings: Settings) -> None:
        self._transport = Transport(settings)
        self._checkpoint: str | None = None

    def register(self, deployment: Deployment) -> None:
        known = Call(method="GET", path=f"/v1/deployments/{deployment.id}", waits_its_turn=True)
        if self._ask(known, lambda answer: bool(answer["registered"])):
            return
        tokenizer = deployment.tokenizer_json.encode(errors="replace")
        if len(tokenizer) > MAX_TOKENIZER_BYTES:
            raise InputError(f"The tokenizer is larger than {MAX_TOKENIZER_BYTES >> 20} MiB.")
        terms = {
            "profile": deployment.profile,
            "context_bytes": deployment.context_bytes,
            "stage_one_share": deployment.stage_one_share,
        }
        upload = Call(
            path=f"/v1/deployments?{urlencode(terms)}",
            body=tokenizer,
            content_type=_BYTES,
            patience=_REGISTRATION_SECONDS,
            waits_its_turn=True,
        )
        self._ask(upload, lambda answer: answer["registered"])

    def lease(self, deployment_id: str) -> Grant:
        path = f"/v1/deployments/{quote(deployment_id, safe='')}/leases"
        return self._ask(Call(path=path, patience=5, is_urgent=True), wire.decode_grant)

    def submit_receipts(self, key_commitment: str, receipts: bytes) -> None:
        self._submit(key_commitment, "receipts", receipts)

    def submit_chains(self, key_commitment: str, deployment_id: str, batch: bytes) -> None:
        self._submit(key_commitment, f"chains?{urlencode({'deployment': deployment_id})}", batch)

    def verify(
        self, query: Query, progress: Progress | None = None, *, records: bool = True
    ) -> Verdict:
        # Options go in the address, where a service of release 1 passes over them.
        path = f"/v1/verdicts?{urlencode({'records': records, 'partial': True})}"
        return self._follow(path, wire.encode_query(query), decode_verdict, progress)

    def bundle(
        self,
        query: Query,
        progress: Progress | None = None,
        *,
        records: bool = True,
        keys: bool = True,
    ) -> dict[str, Any]:
        options = {"format": 2, "records": records, "keys": keys, "partial": True}
        path = f"/v1/bundles?{urlencode(options)}"
        bundle = self._follow(path, wire.encode_query(query), dict, progress)
        if not keys and any(bundle.get("exhibits", ())):
            raise ServiceError("The key service cannot leave keys out of a bundle. Upgrade it.")
        return bundle

    def disclose(self, period: Period, reason: str) -> SearchSpace:
        request = wire.encode_period(period) | {"reason": reason}
        return self._follow("/v1/disclosures", request, wire.decode_space, None)

    def public_key(self) -> bytes:
        """As DER."""
        call = Call(method="GET", path="/v1/public-key", is_public=True, waits_its_turn=True)
        return self._ask(call, lambda answer: public_key_from_pem(answer["pem"].encode()))

    def close(self) -> None:
        self._transport.close()

    def _submit(self, key_commitment: str, route: str, body: bytes) -> None:
        path = f"/v1/windows/{quote(key_commitment, safe='')}/{route}"
        # Reading the answer keeps some other server's "200 OK" from passing as an acknowledgement.
        self._ask(
            Call(path=path, body=body, content_type=_BYTES), lambda answer: answer["accepted"]
        )

    def _ask(self, call: Call, decode: Callable[[wire.Json], Answer]) -> Answer:
        def read(response: httpx2.Response) -> Answer:
            content = response.read()
            with understanding():
                answer = decode(json.loads(content))
            self._note_checkpoint(unquote(response.headers.get(CHECKPOINT_HEADER, "")))
            return answer

        seen = {CHECKPOINT_HEADER: quote(self._checkpoint)} if self._checkpoint else {}
        return self._transport.send(replace(call, headers=seen), read)

    def _note_checkpoint(self, note: str) -> None:
        """Keep the newest, to hand it back: a service that was restored then notices its loss."""
        with suppress(EvidenceError):
            new, old = Checkpoint.read(note), Checkpoint.read(self._checkpoint or note)
            if new.authority != old.authority or (new.era, new.size) >= (old.era, old.size):
                self._checkpoint = note

    def _follow(
        self,
        path: str,
        request: wire.Json,
        decode: Callable[[wire.Json], Answer],
        progress: Progress | None,
    ) -> Answer:
        call = Call(
            path=path,
            body=wire.dump(request),
            patience=_SEARCH_SILENCE_SECONDS,
            waits_its_turn=True,
        )
        return self._transport.send(call, partial(_read_events, decode, progress))


def _read_events(
    decode: Callable[[wire.Json], Answer], progress: Progress | None, response: httpx2.Response
) -> Answer:
    for line in _lines(response):
        with understanding():
            event = json.loads(line)
            if "result" in event:
                return decode(event["result"])
            error = wire.decode_error(event["error"]) if "error" in event else None
            done, total = map(int, event.get("progress", (0, 0)))
        if error:
            raise error
        if progress and total:
            progress(done, total)
    raise ServiceError("The answer broke off. Try again.")


def _lines(response: httpx2.Response) -> Iterator[bytes]:
    """Unlike `iter_lines`, this does not take U+2028 in a text for the end of a line."""
    pieces: list[bytes] = []
    for chunk in response.iter_bytes():
        *ends, rest = chunk.split(b"\n")
        for end in ends:
            yield b"".join([*pieces, end])
            pieces = []
        pieces.append(rest)
