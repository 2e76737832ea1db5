"""The key schedule, leases, and an embedded authority's home."""

import json
import stat
import subprocess
import sys
from dataclasses import replace

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from keyservice._authority._audit import audit
from keyservice._authority._authority import create_authority, open_authority, read_roots
from keyservice._authority._keys._schedule import DAY, day_seed, next_state, window_key
from keyservice._authority._store import _tables as tables
from keyservice._client._embedded import EmbeddedService
from keyservice._shared._settings import Settings
from tests.support import START, Babbler, tokenizer_json
from timemark import ConfigurationError, InputError, ServiceError
from timemark._mark._deployment import Deployment

DEPLOYMENT = Deployment("robust", tokenizer_json())


def leases(world, provider="local"):
    service = EmbeddedService(world.authority, provider)
    service.register(DEPLOYMENT)
    return service.lease(DEPLOYMENT.id).leases


def test_a_leased_key_is_not_the_chains_state(world):
    [now] = leases(world)
    world.clock.advance(60)
    [later] = leases(world)
    with world.authority.database.read() as connection:
        [root] = read_roots(connection).values()
    states = [day_seed(world.authority.store, root, "local", 60, now.start // DAY)]
    while len(states) < 1440:
        states.append(next_state(states[-1]))

    assert now.key == window_key(states[now.start % DAY // 60])
    assert now.key.secret not in states
    stepped = next_state(now.key.secret)
    assert later.key.secret not in (stepped, window_key(stepped).secret)


def test_keys_differ_by_window_day_and_provider_and_not_otherwise(world):
    keys = []
    for seconds in (0, 60, DAY):
        world.clock.advance(seconds)
        keys += [leases(world, provider)[0].key for provider in ("one", "two")]
    assert len(set(keys)) == 6
    assert leases(world, "two")[0].key == keys[-1]


def test_the_next_key_comes_two_seconds_early_and_no_earlier(world):
    start = int(START.timestamp())
    world.clock.wall = start + 57.9
    assert [lease.start for lease in leases(world)] == [start]
    world.clock.wall = start + 58
    assert [lease.start for lease in leases(world)] == [start, start + 60]


def test_texts_on_both_sides_of_midnight_and_of_a_rotation_stay_datable(world):
    world.clock.advance(DAY - world.clock.wall % DAY - 30)
    texts = []
    for rotate in (False, True, False):
        texts.append((world.write(), world.clock.wall // 60 * 60))
        if rotate:
            world.authority.rotate_root()
        world.clock.advance(60)
    for text, start in texts:
        assert [f.window_start.timestamp() for f in world.verify(text).findings] == [start]


def test_an_unregistered_deployment_gets_no_key(world):
    with pytest.raises(InputError, match="not registered"):
        world.service.lease(DEPLOYMENT.id)


def test_the_migrations_build_the_tables_that_the_code_expects(world):
    with world.authority.database.read() as connection:
        context = MigrationContext.configure(connection)
        assert context.get_current_revision() == tables.REVISION
        assert compare_metadata(context, tables.metadata) == []


def test_only_the_owner_can_read_a_home(world):
    world.write()
    for path in (world.home, *world.home.rglob("*")):
        assert stat.S_IMODE(path.stat().st_mode) & 0o077 == 0, path
    for path in (world.home / "keys").iterdir():
        path.chmod(0o644)
    with pytest.raises(ConfigurationError, match="chmod"):
        open_authority(Settings(home=world.home))


def test_a_foreign_key_store_is_refused(world):
    [root] = (world.home / "keys").glob("*root*")
    root.write_text(json.dumps(json.loads(root.read_text()) | {"secret": "00" * 32}))
    with pytest.raises(ServiceError, match="not the one that this database was made with"):
        open_authority(Settings(home=world.home))


def test_a_second_init_loses_nothing(world):
    text = world.write()
    with pytest.raises(ConfigurationError, match="already holds an authority"):
        create_authority(Settings(home=world.home))
    assert world.verify(text).findings


def test_no_key_reaches_a_repr_or_the_disk(world):
    marker = world.marker()
    babbler, generation = Babbler(marker), marker.begin()
    for _ in range(40):
        babbler.step(generation)
    marker.flush()
    stretch = generation.stretch
    secret = stretch.secret.key.secret
    settings = replace(marker.settings, url=("https://a",), token="hush", pkcs11_pin="hush")
    shown = repr(
        [stretch, stretch.secret, stretch.lease, generation, marker, world.authority, settings]
    )
    assert not any(form in shown for form in (secret.hex(), repr(secret), "payload", "hush"))
    stored = b"".join(path.read_bytes() for path in world.home.rglob("*") if path.is_file())
    assert secret not in stored
    assert secret.hex().encode() not in stored


RACER = """
import sys
from keyservice._client import connect
from keyservice._shared import load_settings
from timemark._mark import Deployment
import keyservice._client._embedded, alembic.command
print(flush=True)
sys.stdin.read()
service = connect(load_settings(), create=True)
deployment = Deployment("paper", "{}")
service.register(deployment)
for _ in range(10):
    lease = service.lease(deployment.id).leases[0]
    print(lease.start, lease.key.commitment)
"""


@pytest.mark.slow
def test_several_processes_create_and_use_one_home_at_once(tmp_path):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    racers = [subprocess.Popen([sys.executable, "-c", RACER], **pipes) for _ in range(5)]
    for racer in racers:
        racer.stdout.readline()
    for racer in racers:
        racer.stdin.close()
    leased = {tuple(line.split()) for racer in racers for line in racer.stdout}
    assert [racer.wait() for racer in racers] == [0] * 5
    assert len(leased) == len({start for start, _ in leased})
    assert len(list((tmp_path / "home" / "keys").iterdir())) == 2
    assert "Nothing was altered" in audit(open_authority(Settings(home=tmp_path / "home")))
