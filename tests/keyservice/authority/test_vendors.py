"""Key templates against a stand-in that enforces each vendor's rules. No real HSM is run."""

from pathlib import Path

import pytest

from keyservice._authority._keys._pkcs11_uri import parse_uri
from tests.keyservice.launcher import KeyService
from tests.keyservice.programs import PIN, SoftHsm, run

pytestmark = pytest.mark.slow


@pytest.fixture
def token(tmp_path):
    source, module = Path(__file__).with_name("vendor_token.c"), tmp_path / "vendor.so"
    softhsm = f'-DSOFTHSM="{parse_uri("pkcs11:").module}"'
    flags = "-shared -fPIC -Wall -Werror -I/usr/include/p11-kit-1"
    run("cc", *flags.split(), softhsm, "-o", module, source)
    hsm = SoftHsm(tmp_path / "hsm")
    variables = {"TIMEMARK_PKCS11": f"{hsm.uri}?module-path={module}", "TIMEMARK_PKCS11_PIN": PIN}

    def of(vendor):
        environment = hsm.environment | variables | {"VENDOR": vendor}
        return KeyService(tmp_path, init=None, environment=environment)

    return of


def keys_left(tmp_path):
    return [file for file in tmp_path.rglob("*.object") if file.name != "token.object"]


@pytest.mark.parametrize("vendor", ["softhsm", "yubihsm", "yubihsm-old", "cloudhsm-3"])
def test_an_authority_is_made_under_each_vendor_s_rules(token, vendor, tmp_path):
    service = token(vendor)
    assert service.run("try-token").count("works ") == 4
    assert keys_left(tmp_path) == []
    service.run("init")
    service.run("rotate")
    assert len(keys_left(tmp_path)) == 4
    assert "Nothing was altered" in service.run("audit")


@pytest.mark.parametrize(
    ("vendor", "fault"), [("no-hmac", "it lacks the mechanism"), ("leaky", "CKA_EXTRACTABLE true")]
)
def test_an_unfit_token_is_named_by_the_trial_and_refused_by_init(token, vendor, fault, tmp_path):
    service = token(vendor)
    trial, made = service.attempt("try-token"), service.attempt("init")
    assert (trial.returncode, made.returncode) == (1, 3)
    assert "FAILS  CKM_GENERIC_SECRET_KEY_GEN" in trial.stdout
    assert fault in trial.stdout
    assert fault in made.stderr
    assert keys_left(tmp_path) == []
