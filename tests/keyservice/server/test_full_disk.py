"""A database that answers reads and takes no more rows."""

import pytest
import sqlalchemy as sa

from tests.keyservice.in_process import tiny_deployment
from tests.keyservice.launcher import get, read_metric
from tests.launching import wait_until
from timemark import ServiceError


@pytest.mark.slow
def test_a_full_disk_is_logged_and_not_ready_though_a_row_can_still_be_changed(site, caplog):
    deployment, server = site.register(tiny_deployment()), site.serve()
    provider, engine = site.client("provider"), server.replica.authority.database._engine
    most_pages = 1  # SQLite takes that for "no more than there are".

    @sa.event.listens_for(engine, "checkout")
    def limit(connection, *_):
        connection.execute(f"PRAGMA max_page_count = {most_pages}")

    def is_refused():
        try:
            provider.lease(deployment)
        except ServiceError as error:
            return str(error)

    assert "disk is full" in wait_until(is_refused)
    assert "A request to lease failed" in caplog.text
    wait_until(lambda: is_refused() and get(f"{site.url}/readyz").status_code == 503)
    wait_until(lambda: is_refused() and not read_metric(site.url, "timemark_authority_database_up"))
    most_pages = 10**6
    wait_until(lambda: get(f"{site.url}/readyz").status_code == 200)
    assert not is_refused()
