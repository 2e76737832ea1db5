import pytest

from tests.keyservice.in_process import Site
from tests.keyservice.programs import make_certificate


@pytest.fixture
def site(tmp_path):
    """Not serving yet. It is in `TIMEMARK_HOME`, so that commands find it too."""
    with Site(tmp_path / "home") as made:
        yield made


@pytest.fixture(scope="session")
def certificate(tmp_path_factory):
    return make_certificate(tmp_path_factory.mktemp("tls"))
