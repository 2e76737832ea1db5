"""The routes that need no token: the public key, the chain of seals, and the replica's health."""

from typing import Annotated, Any

from fastapi import APIRouter, Depends, Query, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from pydantic import BaseModel, Field

from keyservice._authority import list_seals
from keyservice._server._access import admit_anyone
from keyservice._server._refusals import documented
from keyservice._server._replica import ThisReplica
from timemark._evidence import fingerprint, public_key_to_pem

_MOST_SEALS = 200

router = APIRouter(tags=["public"])
_LIMITED = [Depends(admit_anyone)]


class PublicKey(BaseModel):
    pem: str
    fingerprint: str = Field(description="SHA-256 of the key's DER form.")


class SignedSeal(BaseModel):
    statement: dict[str, Any]
    signature: str
    timestamp: str | None = Field(description="An RFC 3161 time stamp, in hexadecimal.")


class Seals(BaseModel):
    seals: list[SignedSeal]


class Health(BaseModel):
    ok: bool
    checks: dict[str, bool] = {}


@router.get("/v1/public-key", dependencies=_LIMITED, responses=documented(429))
async def public_key(replica: ThisReplica) -> PublicKey:
    """The key that signs seals and bundles."""
    key = replica.authority.public_key
    return PublicKey(pem=public_key_to_pem(key), fingerprint=fingerprint(key))


@router.get("/v1/seals", dependencies=_LIMITED, responses=documented(422, 429, 503))
def seals(
    replica: ThisReplica,
    after: Annotated[int, Query(ge=0, lt=2**53, description="A seal's sequence number.")] = 0,
    limit: Annotated[int, Query(ge=1, le=_MOST_SEALS)] = _MOST_SEALS,
) -> Seals:
    """The chain of seals, in order. An empty list is its end."""
    page = list_seals(replica.authority, after, limit)
    return Seals(seals=[SignedSeal(**seal.to_json()) for seal in page])


@router.get("/healthz")
async def alive() -> Health:
    """The process answers."""
    return Health(ok=True)


@router.get("/readyz", responses={503: {"model": Health}})
async def ready(replica: ThisReplica, response: Response) -> Health:
    """Key store, database, clock and history were all in order a second or so ago."""
    checks = {check.name: check.is_well() for check in replica.chores.checks}
    response.status_code = 200 if all(checks.values()) else 503
    return Health(ok=all(checks.values()), checks=checks)


@router.get("/metrics", response_class=PlainTextResponse)
async def metrics(replica: ThisReplica) -> Response:
    """For Prometheus."""
    return Response(generate_latest(replica.metrics.registry), media_type=CONTENT_TYPE_LATEST)
