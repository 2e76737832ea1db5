"""A long run of leased windows, made in seconds instead of waiting for them."""

import hashlib

import numpy as np
import sqlalchemy as sa

from keyservice._authority._authority import Authority
from keyservice._authority._deployments import deployment_row
from keyservice._authority._principals import Principal
from keyservice._authority._store import _tables as tables
from timemark._mark._deployment import Deployment

MINUTES_IN_A_YEAR = 525_600
_ROWS_AT_ONCE = 20_000


def fill_year(
    authority: Authority,
    provider: Principal,
    deployment: Deployment,
    count: int = MINUTES_IN_A_YEAR,
) -> None:
    """Add the `count` windows before the present one, for a deployment that is registered.

    The rows bypass the audit log and have no seals, so they serve only to be searched.
    """
    window = authority.window_seconds
    present = int(authority.ledger.clock.now()) // window * window
    windows = tables.windows.c
    with authority.database.write() as connection:
        deployment_id = deployment_row(connection, provider, deployment.id)
        root_id = connection.scalar(sa.select(sa.func.max(tables.roots.c.id)))
        leased = connection.scalars(
            sa.select(windows.start).where(windows.provider_id == provider.id)
        )
        starts = np.setdiff1d(present - window * np.arange(1, count + 1), leased.all()).tolist()
        shared = {"provider_id": provider.id, "root_id": root_id, "salt_key": bytes(32)}
        for first in range(0, len(starts), _ROWS_AT_ONCE):
            connection.execute(
                tables.windows.insert().values(**shared, sealed=True, void=False),
                [
                    {"start": start, "key_commitment": _filler(provider, start)}
                    for start in starts[first : first + _ROWS_AT_ONCE]
                ],
            )
        added = sa.select(windows.id, sa.literal(deployment_id)).where(
            windows.provider_id == provider.id, windows.salt_key == shared["salt_key"]
        )
        connection.execute(
            tables.leases.insert().from_select(["window_id", "deployment_id"], added)
        )


def _filler(provider: Principal, start: int) -> str:
    return hashlib.sha256(f"{provider.id}/{start}".encode()).hexdigest()
