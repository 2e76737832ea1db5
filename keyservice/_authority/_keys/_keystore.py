"""Where an authority's secrets live: in an HSM, or in files that only their owner can read."""

import hmac
import json
import os
import secrets
from pathlib import Path
from typing import Protocol

from cryptography.hazmat.primitives.asymmetric import ec, utils

from timemark._evidence import PREHASHED, public_key_der
from timemark._shared import ConfigurationError, ServiceError

_FILE_FORMAT = "timemark-key/1"


class KeyStore(Protocol):
    """Secrets are made inside, known by name, and never come out. Failures are `ServiceError`."""

    @property
    def kind(self) -> str: ...

    def create_root(self, name: str) -> None: ...

    def create_signing_key(self, name: str) -> bytes:
        """Make a P-256 key and return its public half as DER."""

    def mac(self, root: str, message: bytes) -> bytes:
        """HMAC-SHA256. `MissingKeyError` if the store works but has no such key."""

    def sign(self, name: str, digest: bytes) -> tuple[int, int]:
        """ECDSA's r and s."""


class MissingKeyError(ServiceError):
    def __init__(self) -> None:
        super().__init__(
            "The key store is not the one that this database was made with. "
            "Use the original key store, or restore it from its backup."
        )


class SoftwareKeyStore:
    kind = "software"

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._secrets: dict[str, bytes] = {}

    def create_root(self, name: str) -> None:
        self._write(name, secrets.token_bytes(32))

    def create_signing_key(self, name: str) -> bytes:
        key = ec.generate_private_key(ec.SECP256R1())
        self._write(name, key.private_numbers().private_value.to_bytes(32, "big"))
        return public_key_der(key.public_key())

    def mac(self, root: str, message: bytes) -> bytes:
        return hmac.digest(self._read(root), message, "sha256")

    def sign(self, name: str, digest: bytes) -> tuple[int, int]:
        key = ec.derive_private_key(int.from_bytes(self._read(name), "big"), ec.SECP256R1())
        return utils.decode_dss_signature(key.sign(digest, PREHASHED))

    def _path(self, name: str) -> Path:
        return self._folder / f"{Path(name).name}.json"

    def _write(self, name: str, secret: bytes) -> None:
        try:
            self._folder.mkdir(mode=0o700, exist_ok=True)
            descriptor = os.open(self._path(name), os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
            with os.fdopen(descriptor, "w") as file:
                json.dump({"format": _FILE_FORMAT, "secret": secret.hex()}, file)
                file.flush()
                os.fsync(descriptor)
            if os.name == "posix":
                folder = os.open(self._folder, os.O_RDONLY)
                os.fsync(folder)
                os.close(folder)
        except OSError as error:
            raise ServiceError(f"Cannot write to {self._folder}: {error.strerror}.") from None

    def _read(self, name: str) -> bytes:
        if name not in self._secrets:
            self._secrets[name] = _read_secret(self._path(name))
        return self._secrets[name]


def _read_secret(path: Path) -> bytes:
    try:
        if os.name == "posix" and path.stat().st_mode & 0o077:
            raise ConfigurationError(
                f"Other users can read {path}. Run: chmod -R go-rwx {path.parent}"
            )
        content = path.read_bytes()
    except FileNotFoundError:
        raise MissingKeyError from None
    except OSError as error:
        raise ServiceError(f"Cannot read {path}: {error.strerror}.") from None
    try:
        stored = json.loads(content)
        if (
            stored["format"] == _FILE_FORMAT
            and len(secret := bytes.fromhex(stored["secret"])) == 32
        ):
            return secret
    except (ValueError, KeyError, TypeError):
        pass
    raise ServiceError(f"{path} is damaged or from a later release. Restore it, or upgrade.")
