from types import SimpleNamespace

import pytest

from keyservice._shared import Settings
from tests.support import World, human_prose
from tests.verify_cli.web.serving import StalledService, serving


@pytest.fixture(scope="package")
def sealed(tmp_path_factory):
    """An authority with one marked text and one that is only on record."""
    world = World(tmp_path_factory.mktemp("web") / "home")
    marked, said = world.write(200).strip(), world.say(human_prose(700))
    world.end_hold()
    world.verify(marked)
    yield SimpleNamespace(world=world, settings=Settings(home=world.home), marked=marked, said=said)
    world.authority.close()


@pytest.fixture(scope="package")
def client(sealed):
    with serving(sealed.settings, max_mib=8) as made:
        yield made


@pytest.fixture
def stalled(sealed):
    with StalledService(sealed.world.authority.public_key) as service:
        yield service
