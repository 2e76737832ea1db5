"""The key store in a real PKCS#11 module, SoftHSM."""

import multiprocessing
import shutil
import time
from contextlib import closing
from pathlib import Path

import pkcs11
import pytest
from pkcs11 import Attribute

from keyservice._authority._authority import create_authority, open_authority
from keyservice._authority._keys import _pkcs11
from keyservice._authority._keys._keystore import MissingKeyError
from keyservice._authority._keys._pkcs11_uri import parse_uri
from keyservice._client._remote import RemoteService
from keyservice._shared._settings import Settings
from tests.keyservice.in_process import Site, make_marker, tiny_deployment
from tests.keyservice.launcher import KeyService, get, read_metric
from tests.keyservice.programs import PIN, SoftHsm
from tests.launching import wait_until
from tests.support import Babbler, command
from timemark import ConfigurationError, ServiceError
from timemark._mark._query import Query

pytestmark = pytest.mark.slow


@pytest.fixture
def hsm(tmp_path, monkeypatch):
    made = SoftHsm(tmp_path / "hsm")
    monkeypatch.setenv("SOFTHSM2_CONF", made.environment["SOFTHSM2_CONF"])
    return made


@pytest.fixture
def settings(hsm, tmp_path):
    return Settings(home=tmp_path / "home", pkcs11=hsm.uri, pkcs11_pin=PIN)


@pytest.fixture
def authority(settings):
    with closing(create_authority(settings)) as made:
        yield made


def session():
    [login] = _pkcs11._PROCESS.logins.values()
    return login.session


def test_texts_are_dated_across_a_window_boundary_a_rotation_and_a_restore(hsm, tmp_path):
    init = "--pkcs11", f"{hsm.uri}?pin-source=file:{hsm.pin_file}"
    with KeyService(tmp_path / "first", window=2, hold=12, init=init) as service:
        marker = make_marker(service.client_settings("provider", "acme"))
        babbler, written = Babbler(marker), []

        def write_across_a_boundary():
            generation = wait_until(lambda: (new := marker.begin()).stretch and new)
            lease = generation.stretch.lease
            for step in range(150):
                if step == 149:
                    wait_until(lambda: time.time() > lease.end)
                babbler.step(generation)
            marker.finish(generation)
            marker.flush()
            written.append((marker.deployment.vocabulary.decode(generation.tokens), lease))

        write_across_a_boundary()
        service.run("rotate")
        rotated_at = time.time()
        wait_until(lambda: time.time() > rotated_at + 3)
        write_across_a_boundary()
        marker.close()
        verifier = service.token("verifier")

        def is_sealed():
            return written[-1][1].key.commitment in get(f"{service.url}/v1/seals").text

        wait_until(is_sealed)
        restored = KeyService(tmp_path / "second", init=None)
        assert "needs a backup of its own" in service.run("backup", restored.home)
        shutil.copytree(hsm.tokens, tmp_path / "token-backup")
    assert service.process.returncode == 0
    assert not (service.home / "keys").exists()
    for file in (*service.home.iterdir(), service.log_file):
        assert PIN.encode() not in file.read_bytes()
    shutil.rmtree(service.home)
    shutil.rmtree(hsm.tokens)
    shutil.copytree(tmp_path / "token-backup", hsm.tokens)

    with restored:
        client = RemoteService(Settings(url=(restored.url,), token=verifier))
        for text, lease in written:
            [finding] = client.verify(Query(subject=text)).findings
            assert (finding.verdict, finding.window_start.timestamp()) == ("attested", lease.start)
        (tmp_path / "essay.txt").write_text(written[0][0], "utf-8")
        variables = {"TIMEMARK_URL": restored.url, "TIMEMARK_TOKEN": verifier}
        done = command("timemark-verify", tmp_path / "essay.txt", "--json", env=variables)
        assert '"custody": "independent"' in done.stdout, done.stderr
        assert "Nothing was altered" in restored.run("audit")


def test_no_secret_can_leave_the_token_or_be_made_to(authority):
    authority.rotate_root()
    objects = list(session().get_objects({Attribute.SIGN: True}))
    assert len(objects) == 3
    for key in objects:
        assert (key[Attribute.LOCAL], key[Attribute.NEVER_EXTRACTABLE]) == (True, True)
        with pytest.raises(pkcs11.AttributeSensitive):
            key[Attribute.VALUE]
        with pytest.raises(pkcs11.PKCS11Error):
            key[Attribute.DERIVE] = True


def test_a_lost_session_is_opened_again(authority):
    session().close()
    assert len(authority.sign(bytes(32))) == 128


def test_two_authorities_in_one_process_keep_to_their_own_tokens(hsm, authority, tmp_path):
    hsm.add_token("other")
    other = Settings(home=tmp_path / "other", pkcs11="pkcs11:token=other", pkcs11_pin=PIN)
    with closing(create_authority(other)) as second:
        assert authority.sign(bytes(32)) != second.sign(bytes(32))
        with pytest.raises(MissingKeyError):
            second.store.sign(authority.signing_key, bytes(32))
    with pytest.raises(ConfigurationError, match="Several tokens"):
        open_authority(Settings(home=other.home, pkcs11="pkcs11:", pkcs11_pin=PIN))


def test_a_forked_child_logs_in_for_itself(authority):
    child = multiprocessing.get_context("fork").Process(target=authority.sign, args=[bytes(32)])
    with _pkcs11._PROCESS.lock:
        child.start()
    child.join(60)
    assert child.exitcode == 0
    assert authority.sign(bytes(32))


def test_the_service_outlasts_an_outage_of_the_hsm(hsm, tmp_path):
    with Site(tmp_path / "home", pkcs11=hsm.uri, pkcs11_pin_file=hsm.pin_file) as site:
        deployment = site.register(tiny_deployment())
        provider = site.client("provider", site.serve())
        [lease] = provider.lease(deployment).leases

        hsm.unplug()
        wait_until(lambda: read_metric(site.url, "timemark_authority_key_store_up") == 0)
        assert get(f"{site.url}/readyz").status_code == 503
        assert get(f"{site.url}/healthz").status_code == 200
        with pytest.raises(ServiceError, match=r"HSM|PKCS#11"):
            provider.lease(deployment)
        provider.submit_receipts(lease.key.commitment, bytes(16))
        site.end_hold()
        wait_until(lambda: read_metric(site.url, "timemark_authority_seal_delay_seconds"))

        hsm.plug_in()
        wait_until(lambda: get(f"{site.url}/readyz").status_code == 200)
        assert provider.lease(deployment).leases[0].start > lease.start
        [seal] = wait_until(lambda: get(f"{site.url}/v1/seals").json()["seals"])
        assert seal["statement"]["receipts"] == 1


def test_the_service_does_not_start_on_another_token_of_the_same_name(authority, tmp_path):
    environment = SoftHsm(tmp_path / "another").environment | {
        "TIMEMARK_HOME": str(tmp_path / "home"),
        "TIMEMARK_PKCS11_PIN": PIN,
    }
    done = KeyService(tmp_path, init=None, environment=environment).attempt("serve", "--port", 0)
    assert done.returncode == 3
    assert "not the one that this database was made with" in done.stderr


def test_a_wrong_pin_is_tried_once_and_a_corrected_file_is_read(hsm, authority, monkeypatch):
    logins, find_token = [], _pkcs11._find_token
    monkeypatch.setattr(_pkcs11, "_find_token", lambda uri: logins.append(1) or find_token(uri))
    store = _pkcs11.Pkcs11KeyStore(hsm.uri, Settings(pkcs11_pin_file=hsm.pin_file))
    hsm.pin_file.write_text("mistyped")
    for _ in range(3):
        with pytest.raises(ConfigurationError, match="refused the PIN") as refused:
            store.sign(authority.signing_key, bytes(32))
    assert len(logins) == 1
    assert "mistyped" not in str(refused.value)
    hsm.pin_file.write_text(PIN)
    assert store.sign(authority.signing_key, bytes(32))


def test_the_kind_of_key_store_must_match(authority, settings, tmp_path):
    (settings.home / "pkcs11-uri").unlink()
    with pytest.raises(ConfigurationError, match="Name the token"):
        open_authority(Settings(home=settings.home))
    create_authority(Settings(home=tmp_path / "files")).close()
    with pytest.raises(ConfigurationError, match="in files"):
        open_authority(Settings(home=tmp_path / "files", pkcs11=settings.pkcs11, pkcs11_pin=PIN))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"pkcs11": "token=timemark"}, "looks like"),
        ({"pkcs11": f"pkcs11:token=timemark?pin-value={PIN}"}, "Take pin-value out"),
        ({"pkcs11": "pkcs11:tokn=timemark"}, "takes these"),
        ({"pkcs11": "pkcs11:token=a;token=b"}, "at most once"),
        ({"pkcs11": "pkcs11:?module-path=module.so"}, "absolute"),
        ({"pkcs11": "pkcs11:?module-path=/no/such.so"}, "no PKCS#11 module"),
        ({"pkcs11": f"pkcs11:?module-path={__file__}"}, "does not start"),
        ({"pkcs11": "pkcs11:token=absent"}, "No token matches"),
        ({"pkcs11": None}, "no token is named"),
        ({"pkcs11_pin": None}, "needs its PIN"),
        ({"pkcs11_pin_file": Path("/no/such")}, "only one"),
        ({"pkcs11_pin": None, "pkcs11_pin_file": Path("/no/such")}, "Cannot read the PIN"),
    ],
)
def test_a_bad_set_up_is_explained_and_leaves_nothing_behind(settings, given, message):
    with pytest.raises((ConfigurationError, ServiceError), match=message) as refused:
        create_authority(Settings(**vars(settings) | given))
    assert PIN not in str(refused.value)
    assert not (settings.home / "pkcs11-uri").exists()
    create_authority(settings).close()


def test_a_uri_is_read_as_rfc_7512_has_it():
    uri = parse_uri("PKCS11:token=My%20Token%3B;serial=1?module-path=/m.so&pin-source=file:///p")
    assert uri.selectors == {"token": "My Token;", "serial": "1"}
    assert (uri.module, uri.pin_file) == (Path("/m.so"), Path("/p"))
    for spelling in ("/p", "file:/p", "file://localhost/p", "FILE://LocalHost/p"):
        assert parse_uri(f"pkcs11:?pin-source={spelling}").pin_file == Path("/p")
    assert parse_uri("pkcs11:library-version=2").selectors == {"library-version": "2.0"}


def test_a_token_is_found_by_its_module_s_name_and_version(authority, settings):
    version = "{}.{}".format(*pkcs11.lib(str(parse_uri("pkcs11:").module)).library_version)

    def open_by(uri):
        open_authority(Settings(home=settings.home, pkcs11=uri, pkcs11_pin=PIN)).close()

    open_by(f"pkcs11:token=timemark;library-version={version}?module-name=SoftHSM2")
    with pytest.raises(ServiceError, match="No token matches"):
        open_by("pkcs11:token=timemark;library-version=99")
    with pytest.raises(ConfigurationError, match="No such module-name"):
        open_by("pkcs11:token=timemark?module-name=../absent")
