"""A provider's routes. None of them takes a time."""

import asyncio
from typing import Annotated, Literal
from urllib.parse import quote, unquote

from fastapi import APIRouter, Depends, Header, Path, Query, Request, Response
from pydantic import BaseModel, Field
from starlette.concurrency import run_in_threadpool

from keyservice._authority import (
    Authority,
    Principal,
    accept_chains,
    accept_receipts,
    deployment_row,
    grant_lease,
    register,
)
from keyservice._server._access import Provider
from keyservice._server._bodies import read_body, takes_bytes
from keyservice._server._process import WorkerDiedError
from keyservice._server._refusals import documented
from keyservice._server._replica import ThisReplica
from keyservice._server._trial import CPU_SECONDS, MEMORY_BYTES, try_tokenizer
from keyservice._shared import CHECKPOINT_HEADER, MAX_RECEIPTS_PER_BATCH, encode_grant
from timemark._evidence import MAX_BATCH_BYTES, RECEIPT_BYTES
from timemark._mark import Deployment
from timemark._shared import MAX_TOKENIZER_BYTES, InputError
from timemark._text import UnusableTokenizerError

router = APIRouter(
    prefix="/v1", tags=["provider"], responses=documented(401, 403, 404, 408, 413, 422, 429, 503)
)

_DIGEST = "^[0-9a-f]{64}$"
_Digest = Annotated[str, Path(pattern=_DIGEST)]


class Registration(BaseModel):
    id: str
    registered: bool


class Lease(BaseModel):
    key: str = Field(description="32 bytes, in hexadecimal.", repr=False)
    start: int
    end: int
    hold_end: int
    tag_key: str = Field(description="16 bytes, in hexadecimal, for look-up tags.", repr=False)


class Grant(BaseModel):
    """Times are seconds since 1970, by the authority's clock."""

    now: float
    renew_at: float
    leases: list[Lease]


class Acknowledgement(BaseModel):
    accepted: int


def _exchange_checkpoints(
    replica: ThisReplica,
    _: Provider,
    response: Response,
    seen: Annotated[
        str,
        Header(
            alias=CHECKPOINT_HEADER,
            description="That of an earlier answer. It shows the service if it has lost records.",
        ),
    ] = "",
) -> None:
    response.headers[CHECKPOINT_HEADER] = quote(replica.history.compare(unquote(seen)))


_EXCHANGING = [Depends(_exchange_checkpoints)]


@router.get("/deployments/{deployment}", dependencies=_EXCHANGING)
def find_deployment(replica: ThisReplica, provider: Provider, deployment: _Digest) -> Registration:
    """Whether this provider has registered the deployment, which saves uploading it again."""
    is_known = _is_registered(replica.authority, provider, deployment)
    return Registration(id=deployment, registered=is_known)


@router.post("/deployments", openapi_extra=takes_bytes("The tokenizer.json, in UTF-8."))
async def register_deployment(
    replica: ThisReplica,
    provider: Provider,
    request: Request,
    profile: Literal["robust", "paper"],
    context_bytes: Annotated[int, Query(ge=4, le=16)] = Deployment.context_bytes,
    stage_one_share: Annotated[int, Query(ge=1, le=192)] = Deployment.stage_one_share,
) -> Registration:
    """Keep what a verifier will need. The tokenizer is tried out first."""
    try:
        tokenizer = (await read_body(request, MAX_TOKENIZER_BYTES)).decode()
    except UnicodeDecodeError:
        raise UnusableTokenizerError("it is not UTF-8") from None
    authority = replica.authority
    deployment = Deployment(profile, tokenizer, context_bytes, stage_one_share)
    if not await run_in_threadpool(lambda: _is_registered(authority, provider, deployment.id)):
        try:
            await asyncio.wrap_future(replica.trials.submit(try_tokenizer, deployment).outcome)
        except WorkerDiedError:
            raise UnusableTokenizerError(
                f"it needs more than {CPU_SECONDS} s or {MEMORY_BYTES >> 30} GiB for a short text"
            ) from None
        await run_in_threadpool(register, authority, provider, deployment)
    return Registration(id=deployment.id, registered=True)


@router.post("/deployments/{deployment}/leases", dependencies=_EXCHANGING)
async def lease(replica: ThisReplica, provider: Provider, deployment: _Digest) -> Grant:
    """The current window's key, and just before the window ends the next one's too."""
    grant = await run_in_threadpool(grant_lease, replica.authority, provider, deployment)
    replica.metrics.leases.inc()
    return Grant(**encode_grant(grant))


@router.post(
    "/windows/{key_commitment}/chains",
    dependencies=_EXCHANGING,
    openapi_extra=takes_bytes("A batch of format 2."),
)
async def submit_chains(
    replica: ThisReplica,
    provider: Provider,
    request: Request,
    key_commitment: _Digest,
    deployment: Annotated[str, Query(pattern=_DIGEST)],
) -> Acknowledgement:
    """They are on disk and indexed when the answer comes. Sending a batch again changes nothing."""
    batch = await read_body(request, MAX_BATCH_BYTES)
    count = await run_in_threadpool(
        accept_chains, replica.authority, provider, key_commitment, deployment, batch
    )
    replica.metrics.receipts.inc(count)
    return Acknowledgement(accepted=count)


@router.post(
    "/windows/{key_commitment}/receipts",
    openapi_extra=takes_bytes(f"Receipts of {RECEIPT_BYTES} bytes each, end to end."),
)
async def submit_receipts(
    replica: ThisReplica, provider: Provider, request: Request, key_commitment: _Digest
) -> Acknowledgement:
    """The same for format 1."""
    if not replica.settings.accept_format_1:
        raise InputError("This authority takes no format 1 receipts. Upgrade TimeMark.")
    receipts = await read_body(request, MAX_RECEIPTS_PER_BATCH * RECEIPT_BYTES)
    await run_in_threadpool(accept_receipts, replica.authority, provider, key_commitment, receipts)
    count = len(receipts) // RECEIPT_BYTES
    replica.metrics.receipts.inc(count)
    return Acknowledgement(accepted=count)


def _is_registered(authority: Authority, provider: Principal, digest: str) -> bool:
    with authority.database.read() as connection:
        return deployment_row(connection, provider, digest) is not None
