"""The routes of verifiers and auditors. The work is done in the pool, and no text is kept."""

from collections.abc import Callable
from dataclasses import replace
from datetime import UTC
from typing import Annotated

from fastapi import APIRouter, Request
from fastapi import Query as Option
from pydantic import AwareDatetime, BaseModel, ConfigDict, Field
from starlette.concurrency import run_in_threadpool

from keyservice._authority import Principal, Terms
from keyservice._server import _jobs as jobs
from keyservice._server._access import Auditor, VerifierOrAuditor
from keyservice._server._bodies import parse, read_body, takes_json
from keyservice._server._refusals import REFUSAL
from keyservice._server._replica import Replica, ThisReplica
from keyservice._server._streaming import TaskResponse
from timemark._mark import DEFAULT_MAX_ERROR, Period, Query
from timemark._shared import MAX_TEXT_CHARACTERS, MAX_TOKENS, InputError

_SMALL_BODY_BYTES = 2**14
# JSON can spend twelve bytes on one character.
_QUERY_BYTES = 12 * MAX_TEXT_CHARACTERS + _SMALL_BODY_BYTES

_EVENTS = {
    "description": 'Lines of JSON: any number of {"progress": [DONE, TOTAL]}, and then '
    'either {"result": …} or {"error": …}. Closing the connection ends the work.',
    "content": {TaskResponse.media_type: {}},
}

router = APIRouter(
    prefix="/v1",
    tags=["verifier and auditor"],
    default_response_class=TaskResponse,
    responses={200: _EVENTS, **dict.fromkeys((401, 403, 408, 413, 422, 429, 503), REFUSAL)},
)


class _PeriodRequest(BaseModel):
    model_config = ConfigDict(strict=True, extra="forbid")

    start: AwareDatetime | None = Field(None, alias="from")
    end: AwareDatetime | None = Field(None, alias="to")
    provider: str | None = Field(None, max_length=1000)

    def period(self) -> Period:
        try:
            start, end = (time and time.astimezone(UTC) for time in (self.start, self.end))
        except OverflowError:
            raise InputError("A time must lie within the years 1 to 9999 in UTC.") from None
        return Period(start=start, end=end, provider=self.provider)


class QueryRequest(_PeriodRequest):
    """Give either `text` or `token_ids`."""

    text: str | None = Field(None, repr=False)
    token_ids: Annotated[list[int], Field(max_length=MAX_TOKENS, fail_fast=True)] | None = Field(
        None, repr=False
    )
    max_error: float = Field(DEFAULT_MAX_ERROR, gt=0, lt=1)

    def query(self) -> Query:
        subjects = [given for given in (self.text, self.token_ids) if given is not None]
        if len(subjects) != 1:
            raise InputError("Give either text or token_ids.")
        return Query(subject=subjects[0], period=self.period(), max_error=self.max_error)


class DisclosureRequest(_PeriodRequest):
    reason: str = Field(description="It goes into the audit log.")


_Records = Annotated[bool, Option(description="Whether passages are looked up.")]
_Partial = Annotated[bool, Option(description="Answer even if a search cut short found no mark.")]


@router.post("/verdicts", openapi_extra=takes_json(QueryRequest))
async def verify(
    replica: ThisReplica,
    caller: VerifierOrAuditor,
    request: Request,
    records: _Records = True,
    partial: _Partial = False,
) -> TaskResponse:
    """Date a text."""
    terms = replace(_terms(replica, caller), looks_up_records=records, takes_partial=partial)
    return _start(replica, jobs.verify, terms, await _read_query(request))


@router.post("/bundles", openapi_extra=takes_json(QueryRequest))
async def bundle(
    replica: ThisReplica,
    caller: VerifierOrAuditor,
    request: Request,
    version: Annotated[int, Option(alias="format", ge=1, le=2)] = 1,
    records: _Records = True,
    partial: _Partial = False,
    keys: Annotated[bool, Option(description="Whether windows' keys may be disclosed.")] = True,
) -> TaskResponse:
    """Date a text, and sign the verdict together with its evidence.

    Only a bundle of format 2 can prove records and format 2 receipts.
    """
    may_hold_keys = caller.role == "auditor" or replica.settings.bundle_keys == "verifiers"
    terms = replace(
        _terms(replica, caller),
        looks_up_records=records,
        takes_partial=partial,
        bundles_hold_keys=keys and may_hold_keys,
        bundle_format=version,
    )
    return _start(replica, jobs.bundle, terms, await _read_query(request))


@router.post("/disclosures", openapi_extra=takes_json(DisclosureRequest))
async def disclose(replica: ThisReplica, caller: Auditor, request: Request) -> TaskResponse:
    """For auditors: the keys of the windows whose hold has ended."""
    asked = parse(DisclosureRequest, await read_body(request, _SMALL_BODY_BYTES))
    return _start(replica, jobs.disclose, _terms(replica, caller), asked.period(), asked.reason)


async def _read_query(request: Request) -> Query:
    body = await read_body(request, _QUERY_BYTES)
    return await run_in_threadpool(lambda: parse(QueryRequest, body).query())


def _terms(replica: Replica, caller: Principal) -> Terms:
    return Terms(
        actor=caller.actor,
        custody="independent",
        authority_name=replica.settings.authority_name,
        logs_text_hash=replica.settings.log_text_hash,
    )


def _start(replica: Replica, job: Callable[..., bytes], *arguments: object) -> TaskResponse:
    # If the clock has leapt, refuse now and not when the finished search is to be logged.
    replica.authority.ledger.clock.now()
    return TaskResponse(replica.searches.submit(job, *arguments))
