"""A key store in a PKCS#11 token."""

import os
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import pkcs11
from pkcs11 import Attribute, Mechanism, ObjectClass

from keyservice._authority._keys._keystore import MissingKeyError
from keyservice._authority._keys._pkcs11_templates import generate_root, generate_signing_key
from keyservice._authority._keys._pkcs11_uri import TokenUri, parse_uri, read_pin
from keyservice._shared import Settings
from timemark._shared import ConfigurationError, ServiceError

Result = TypeVar("Result")

_WAIT_SECONDS = 10
_PIN_ERRORS = (pkcs11.PinIncorrect, pkcs11.PinInvalid, pkcs11.PinLenRange, pkcs11.PinExpired)


@dataclass
class _Login:
    owner: object
    session: pkcs11.Session
    keys: dict[str, Any] = field(default_factory=dict)


class _Process:
    """PKCS#11 has one login per process, and modules crash when threads overlap in them."""

    def __init__(self) -> None:
        self.forget()

    def forget(self) -> None:
        self.lock = threading.Lock()
        self.logins: dict[Path, _Login] = {}


_PROCESS = _Process()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_PROCESS.forget)


class Pkcs11KeyStore:
    kind = "pkcs11"

    def __init__(self, uri: str, settings: Settings) -> None:
        self._uri = parse_uri(uri)
        self._settings = settings
        self._refused_pin: str | None = None

    def create_root(self, name: str) -> None:
        self._use(lambda login: generate_root(login.session, name), tries=1)

    def create_signing_key(self, name: str) -> bytes:
        return self._use(lambda login: generate_signing_key(login.session, name), tries=1)

    def destroy(self, name: str) -> None:
        """Only a trial's keys are ever destroyed."""

        def destroy(login: _Login) -> None:
            for key in list(login.session.get_objects({Attribute.LABEL: name})):
                # With the private half, some tokens have dropped the public one.
                with suppress(pkcs11.ObjectHandleInvalid):
                    key.destroy()

        self._use(destroy, tries=1)

    def mac(self, root: str, message: bytes) -> bytes:
        return self._sign(ObjectClass.SECRET_KEY, root, Mechanism.SHA256_HMAC, message)

    def sign(self, name: str, digest: bytes) -> tuple[int, int]:
        pair = self._sign(ObjectClass.PRIVATE_KEY, name, Mechanism.ECDSA, digest)
        half = len(pair) // 2
        return int.from_bytes(pair[:half], "big"), int.from_bytes(pair[half:], "big")

    def _sign(self, kind: ObjectClass, name: str, mechanism: Mechanism, data: bytes) -> bytes:
        def sign(login: _Login) -> bytes:
            if name not in login.keys:
                login.keys[name] = login.session.get_key(kind, label=name)
            return bytes(login.keys[name].sign(data, mechanism=mechanism))

        return self._use(sign, tries=2)

    def _use(self, operation: Callable[[_Login], Result], *, tries: int) -> Result:
        """Any failure drops the session, so the next try, or the next call, starts afresh."""
        lock, module = _PROCESS.lock, self._uri.module
        if not lock.acquire(timeout=_WAIT_SECONDS):
            raise ServiceError("The HSM does not answer. Check its connection.")
        try:
            while True:
                login = _PROCESS.logins.pop(module, None)
                try:
                    login = login if login and login.owner is self else self._log_in()
                    result = operation(login)
                except pkcs11.PKCS11Error as error:
                    if (tries := tries - 1) == 0:
                        raise _explain(error) from None
                else:
                    _PROCESS.logins[module] = login
                    return result
        finally:
            lock.release()

    def _log_in(self) -> _Login:
        pin = read_pin(self._uri, self._settings)
        # A token locks after a few wrong PINs, so each is tried once.
        if pin != self._refused_pin:
            token = _find_token(self._uri)
            try:
                return _Login(self, token.open(rw=True, user_pin=pin))
            except _PIN_ERRORS:
                self._refused_pin = pin
        raise ConfigurationError(
            "The token refused the PIN. Correct it; a token locks after a few wrong tries."
        )


def _find_token(uri: TokenUri) -> pkcs11.Token:
    if not uri.module.is_file():
        raise ConfigurationError(f"There is no PKCS#11 module {uri.module}. Correct module-path.")
    try:
        library = pkcs11.lib(str(uri.module))
    except (RuntimeError, AttributeError) as error:
        raise ServiceError(
            f"The PKCS#11 module {uri.module} does not start ({type(error).__name__}). "
            "Check module-path, and the module's own configuration."
        ) from None
    # Starting again drops dead sessions, and those inherited through a fork.
    with suppress(pkcs11.PKCS11Error):
        library.finalize()
    library.initialize()
    tokens = [
        token
        for token in library.get_tokens(token_flags=pkcs11.TokenFlag.TOKEN_INITIALIZED)
        if uri.selectors.items() <= _describe(library, token).items()
    ]
    if not tokens:
        raise ServiceError("No token matches the PKCS#11 URI. Check it, and the HSM's connection.")
    if len(tokens) > 1:
        raise ConfigurationError("Several tokens match the PKCS#11 URI. Add token= or serial=.")
    return tokens[0]


def _describe(library: Any, token: pkcs11.Token) -> dict[str, str]:
    return {
        "token": token.label,
        "serial": token.serial.decode(errors="replace").strip(),
        "manufacturer": token.manufacturer_id,
        "model": token.model,
        "slot-id": str(token.slot.slot_id),
        "slot-description": token.slot.slot_description,
        "slot-manufacturer": token.slot.manufacturer_id,
        "library-description": library.library_description,
        "library-manufacturer": library.manufacturer_id,
        "library-version": "{}.{}".format(*library.library_version),
    }


def _explain(error: pkcs11.PKCS11Error) -> ServiceError:
    if isinstance(error, pkcs11.NoSuchKey):
        return MissingKeyError()
    if isinstance(error, pkcs11.MechanismInvalid):
        return ServiceError("The token lacks a mechanism, or its policy forbids it.")
    # Most of these errors have no message, only a name.
    return ServiceError(f"The HSM failed ({type(error).__name__}). Check its connection and logs.")
