"""Who may call a route, and how often. This is settled before any of the body is read."""

import math
from collections.abc import Callable, Hashable
from typing import Annotated

from fastapi import Depends, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from keyservice._authority import Principal, authenticate
from keyservice._server._refusals import RefusedError
from keyservice._server._replica import ThisReplica
from keyservice._shared import RateLimiter
from timemark._shared import ServiceError

_Credentials = Annotated[HTTPAuthorizationCredentials | None, Depends(HTTPBearer(auto_error=False))]


def _admit(*roles: str) -> Callable[..., Principal]:
    def admit(replica: ThisReplica, credentials: _Credentials) -> Principal:
        # Looked up each time, so that a revocation holds at once on every replica.
        caller = credentials and authenticate(replica.authority, credentials.credentials)
        if not caller:
            unknown = ServiceError(
                "The key service does not know this token, or it was revoked. "
                "Check TIMEMARK_TOKEN, or ask the authority for a new one."
            )
            raise RefusedError(401, unknown, {"WWW-Authenticate": "Bearer"})
        if caller.role not in roles:
            wrong_role = ServiceError(
                f"This token has the role {caller.role}, and the request needs "
                f"{' or '.join(roles)}. Ask the authority for such a token."
            )
            raise RefusedError(403, wrong_role)
        is_provider = caller.role == "provider"
        _count(replica.provider_rate if is_provider else replica.search_rate, caller.id)
        return caller

    return admit


async def admit_anyone(replica: ThisReplica, request: Request) -> None:
    _count(replica.public_rate, request.client and request.client.host)


def _count(limiter: RateLimiter, caller: Hashable) -> None:
    if wait := math.ceil(limiter.wait_for(caller)):
        too_many = ServiceError(f"Too many requests. Try again in {wait} s.")
        raise RefusedError(429, too_many, {"Retry-After": str(wait)})


Provider = Annotated[Principal, Depends(_admit("provider"))]
VerifierOrAuditor = Annotated[Principal, Depends(_admit("verifier", "auditor"))]
Auditor = Annotated[Principal, Depends(_admit("auditor"))]
