"""The public log of seals: its checkpoint, proofs from it, and its gaps. They need no token."""

from contextlib import suppress
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Query
from fastapi.responses import PlainTextResponse
from pydantic import BaseModel, Field

from keyservice._authority import (
    list_gaps,
    newest_checkpoint,
    prove_consistency,
    prove_inclusion,
)
from keyservice._server._access import admit_anyone
from keyservice._server._refusals import REFUSAL, documented
from keyservice._server._replica import ThisReplica
from timemark._shared import ServiceError

router = APIRouter(prefix="/v1", tags=["public"], dependencies=[Depends(admit_anyone)])

_REFUSALS = documented(422, 429, 503)
_Count = Annotated[int, Query(ge=0, lt=2**53)]
_Number = Annotated[int, Query(ge=1, lt=2**53)]


class Consistency(BaseModel):
    path: list[str] = Field(description="As in RFC 6962, in hexadecimal.")


class Inclusion(Consistency):
    index: int


class SignedGap(BaseModel):
    statement: dict[str, Any]
    signature: str


class Gaps(BaseModel):
    gaps: list[SignedGap]


@router.get(
    "/checkpoint", response_class=PlainTextResponse, responses=dict.fromkeys(_REFUSALS, REFUSAL)
)
def checkpoint(replica: ThisReplica, dated: bool = False) -> str:
    """The newest, as a C2SP signed note. `dated` adds the time, unless nothing can be signed."""
    authority = replica.authority
    with suppress(ServiceError):
        if dated:
            # The time comes first, so that the checkpoint was the newest then or later.
            now = int(authority.ledger.clock.now())
            authority.check_not_halted()
            return replica.dated_checkpoint(newest_checkpoint(authority), now)
    return newest_checkpoint(authority)


@router.get("/proofs/inclusion", responses=_REFUSALS)
def inclusion(replica: ThisReplica, sequence: _Number, size: _Number) -> Inclusion:
    """That the seal is in the tree of this size."""
    return Inclusion(**prove_inclusion(replica.authority, sequence, size))


@router.get("/proofs/consistency", responses=_REFUSALS)
def consistency(replica: ThisReplica, old: _Count, size: _Count) -> Consistency:
    """That the tree of this size begins with the old one."""
    return Consistency(path=prove_consistency(replica.authority, old, size))


@router.get("/gaps", responses=documented(429, 503))
def gaps(replica: ThisReplica) -> Gaps:
    """Every loss of records that the operator has acknowledged."""
    return Gaps(gaps=[SignedGap(**gap) for gap in list_gaps(replica.authority)])
