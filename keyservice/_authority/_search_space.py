"""Which windows a search covers: those that were leased, and no others."""

import math
from collections.abc import Callable
from functools import cache, partial

import sqlalchemy as sa

from keyservice._authority._authority import Authority, read_roots
from keyservice._authority._calendar import unpack, update_calendar
from keyservice._authority._deployments import load_deployment
from keyservice._authority._principals import find_principal
from keyservice._authority._store import tables
from timemark._mark import DAY, Calendar, Day, KeyList, Period, Source, Steps
from timemark._shared import InputError

_FOR_EVER = 1 << 40  # seconds


def load_calendar(authority: Authority, period: Period, *, before: int = _FOR_EVER) -> Calendar:
    """Of the windows that overlap the period, those that start before this time."""
    update_calendar(authority)
    window = authority.window_seconds
    start = math.floor(period.start.timestamp()) if period.start else 0
    end = min(before, math.ceil(period.end.timestamp())) if period.end else before

    @cache
    def within(day: int) -> int:
        low, high = (min(max(moment - day * DAY, 0), DAY) for moment in (start, end))
        return (1 << math.ceil(high / window)) - 1 >> low // window << low // window

    days, deployments = tables.calendar.c, tables.deployments.c
    owners = sa.select(deployments.id, deployments.digest, tables.principals.c.name)
    owners = owners.join_from(tables.deployments, tables.principals).order_by(deployments.id)
    sources = []
    with authority.database.read() as connection:
        if period.provider is not None:
            provider = find_principal(connection, "provider", period.provider)
            if provider is None:
                raise InputError(
                    "The authority knows no provider of that name. "
                    "Check its spelling, or leave out --provider to search them all."
                )
            owners = owners.where(deployments.provider_id == provider.id)
        roots = read_roots(connection)
        in_period = sa.select(days.day, days.root_id, days.leased, days.receipted).where(
            days.deployment_id == sa.bindparam("owner"), days.day.between(start // DAY, end // DAY)
        )
        for row_id, digest, name in connection.execute(owners).all():
            source = Source(name, digest, partial(load_deployment, authority, row_id))
            for number, root, leased, receipted in connection.execute(in_period, {"owner": row_id}):
                if windows := unpack(leased) & within(number):
                    source.leased[day := Day(number, root)] = windows
                    if windows := windows & unpack(receipted):
                        source.receipted[day] = windows
            if source.leased:
                sources.append(source)

    @cache
    def chain(provider: str, day: Day) -> Callable[[Steps], KeyList]:
        return authority.keys(roots, provider, [day.root], [day.number * DAY]).of_same_day

    return Calendar(window, authority.hold_seconds, sources, chain)
