"""Which windows a search covers: those that were leased, and no others."""

import math

import numpy as np
import sqlalchemy as sa

from keyservice import _tables as tables
from keyservice._api import LeasedWindows, Period, SearchSpace
from keyservice._authority import Authority, read_roots
from keyservice._deployments import load_deployment
from keyservice._principals import find_principal
from timemark._errors import InputError
from timemark._limits import MAX_WINDOWS, check_search_size

_ROWS_AT_ONCE = 20_000


def load_search_space(
    authority: Authority, period: Period, *, latest_start: int | None = None
) -> SearchSpace:
    windows, deployments = tables.windows.c, tables.deployments.c
    conditions = [~windows.void]
    if period.start:
        conditions.append(
            windows.start > math.floor(period.start.timestamp()) - authority.window_seconds
        )
    if period.end:
        conditions.append(windows.start < math.ceil(period.end.timestamp()))
    if latest_start is not None:
        conditions.append(windows.start <= latest_start)

    entries = []
    total = 0
    with authority.database.read() as connection:
        owners = sa.select(deployments.id, deployments.provider_id, tables.principals.c.name)
        if period.provider is not None:
            provider = find_principal(connection, "provider", period.provider)
            if provider is None:
                raise InputError(
                    "The authority knows no provider of that name. "
                    "Check its spelling, or leave out --provider to search them all."
                )
            owners = owners.where(deployments.provider_id == provider.id)
        roots = read_roots(connection)
        for owner in connection.execute(
            owners.join(tables.principals).order_by(deployments.id)
        ).all():
            leased = connection.execute(
                sa.select(windows.root_id + windows.start * (1 << 20))
                .join_from(tables.windows, tables.leases)
                .where(windows.provider_id == owner.provider_id, *conditions)
                .where(tables.leases.c.deployment_id == owner.id)
                .limit(MAX_WINDOWS + 1 - total)
            )
            # One number a row, since a year has half a million of them.
            parts = [np.array(part) for part in leased.scalars().partitions(_ROWS_AT_ONCE)]
            if not parts:
                continue
            starts, root_ids = np.divmod(np.sort(np.concatenate(parts)), 1 << 20)
            total += len(starts)
            check_search_size(total)
            keys = authority.keys(roots, owner.name, root_ids, starts)
            deployment = load_deployment(connection, owner.id)
            entries.append(LeasedWindows(owner.name, deployment, starts, keys))
    return SearchSpace(authority.window_seconds, authority.hold_seconds, entries)
