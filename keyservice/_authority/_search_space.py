"""Which windows a search covers: those that were leased, and no others."""

import math
from typing import Any

import numpy as np
import sqlalchemy as sa
from numpy.typing import NDArray

from keyservice._authority._authority import Authority, read_roots
from keyservice._authority._deployments import load_deployment
from keyservice._authority._principals import find_principal
from keyservice._authority._store import tables
from timemark._mark import LeasedWindows, Period, SearchSpace
from timemark._shared import MAX_WINDOWS, InputError, check_search_size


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
            leased = (
                sa.select(sa.cast(windows.root_id + windows.start * (1 << 20), sa.BigInteger))
                .join_from(tables.windows, tables.leases)
                .where(windows.provider_id == owner.provider_id, *conditions)
                .where(tables.leases.c.deployment_id == owner.id)
                .limit(MAX_WINDOWS + 1 - total)
            )
            if not len(numbers := _sorted_numbers(connection, leased)):
                continue
            starts, root_ids = np.divmod(numbers, 1 << 20)
            total += len(starts)
            check_search_size(total)
            keys = authority.keys(roots, owner.name, root_ids, starts)
            deployment = load_deployment(connection, owner.id)
            entries.append(LeasedWindows(owner.name, deployment, starts, keys))
    return SearchSpace(authority.window_seconds, authority.hold_seconds, entries)


def _sorted_numbers(connection: sa.Connection, query: sa.Select[Any]) -> NDArray[np.int64]:
    """Fetched as one string: half a million rows would take longer to fetch than to find."""
    [column] = query.subquery().c
    joined = connection.scalar(sa.select(sa.func.aggregate_strings(sa.cast(column, sa.Text), ",")))
    return np.sort(np.fromstring(joined or "", np.int64, sep=","))
