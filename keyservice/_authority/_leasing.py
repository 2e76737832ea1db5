"""Lease the present window's key. No caller can name a time."""

import secrets

import sqlalchemy as sa

from keyservice._authority._authority import Authority, HaltedError, read_roots
from keyservice._authority._deployments import deployment_row
from keyservice._authority._index import tag_key
from keyservice._authority._principals import Principal
from keyservice._authority._store import Change, tables
from keyservice._shared import Grant, Lease
from timemark._shared import EARLY_SECONDS, InputError, ServiceError, format_time


def grant_lease(authority: Authority, provider: Principal, deployment_digest: str) -> Grant:
    window = authority.window_seconds
    early = min(EARLY_SECONDS, window / 2)
    with authority.ledger.change() as change:
        if change.state["contradicted_by"]:
            raise HaltedError
        deployment_id = deployment_row(change.connection, provider, deployment_digest)
        if deployment_id is None:
            raise InputError("This deployment is not registered. Register it, then lease again.")
        now = change.advance_clock()
        check_not_behind(change.clock_time, now)
        starts = sorted({int(moment // window) * window for moment in (now, now + early)})
        roots = read_roots(change.connection)
        root_id = max(roots)
        keys = authority.keys(roots, provider.name, [root_id] * len(starts), starts)
        leases = tuple(
            Lease(
                key,
                start,
                start + window,
                authority.hold_end(start),
                tag_key(authority, key.commitment),
            )
            for key, start in zip(keys, starts, strict=True)
        )
        for granted in leases:
            _note_lease(change, provider, root_id, deployment_id, granted)
        change.record(
            provider.actor,
            "leased",
            deployment=deployment_digest,
            windows=[format_time(start) for start in starts],
        )
    # Only now is the lease on disk, so only now may the key leave.
    return Grant(now, leases, leases[-1].end - early)


def check_not_behind(clock_time: float, floor: float) -> None:
    # Replicas' clocks differ a little, and the one behind follows the one ahead.
    if floor - clock_time > EARLY_SECONDS:
        raise ServiceError(
            f"The authority's clock shows {format_time(clock_time)}, but it has already "
            f"acted at {format_time(floor)}. Correct the clock. If the later time was the wrong "
            "one, run `timemark-keys reset-clock`."
        )


def _note_lease(
    change: Change, provider: Principal, root_id: int, deployment_id: int, granted: Lease
) -> None:
    windows, leases = tables.windows.c, tables.leases.c
    commitment = granted.key.commitment
    window_id = change.connection.scalar(
        sa.select(windows.id).where(windows.key_commitment == commitment)
    ) or change.insert(
        tables.windows,
        provider_id=provider.id,
        root_id=root_id,
        start=granted.start,
        key_commitment=commitment,
        salt_key=secrets.token_bytes(32),
        sealed=False,
        void=False,
    )
    known = sa.select(leases.id).where(
        leases.window_id == window_id, leases.deployment_id == deployment_id
    )
    if change.connection.scalar(known) is None:
        change.insert(tables.leases, window_id=window_id, deployment_id=deployment_id)
