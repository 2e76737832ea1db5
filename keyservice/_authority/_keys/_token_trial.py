"""Do with a token all that an authority will, on keys that are destroyed afterwards."""

import secrets
from collections.abc import Callable, Iterator

from keyservice._authority._keys._pkcs11 import Pkcs11KeyStore
from keyservice._shared import Settings
from timemark._evidence import encode_signature, is_signed
from timemark._shared import ServiceError


def run_trial(uri: str, settings: Settings) -> Iterator[tuple[str, str | None]]:
    store = Pkcs11KeyStore(uri, settings)
    root, signer = (f"timemark-trial-{secrets.token_hex(8)}" for _ in range(2))
    public_key = b""

    def macs() -> None:
        first, again, other = (store.mac(root, message) for message in (b"1", b"1", b"2"))
        if len(first) != 32 or first != again or first == other:
            raise ServiceError("Its answers are not those of HMAC-SHA256.")

    def makes_signer() -> None:
        nonlocal public_key
        public_key = store.create_signing_key(signer)

    def signs() -> None:
        digest = secrets.token_bytes(32)
        if not is_signed(public_key, digest, encode_signature(*store.sign(signer, digest))):
            raise ServiceError("Its signature does not verify.")

    def destroys() -> None:
        store.destroy(root)
        store.destroy(signer)

    destroys()  # Nothing is there yet, but this logs in.
    try:
        yield from _steps(
            {"CKM_GENERIC_SECRET_KEY_GEN": lambda: store.create_root(root), "CKM_SHA256_HMAC": macs}
        )
        yield from _steps({"CKM_EC_KEY_PAIR_GEN on P-256": makes_signer, "CKM_ECDSA": signs})
    finally:
        try:
            destroys()
        except ServiceError as error:
            raise ServiceError(f"{error} Remove the keys {root} and {signer} yourself.") from None


def _steps(steps: dict[str, Callable[[], None]]) -> Iterator[tuple[str, str | None]]:
    """Each needs the one before."""
    for name, step in steps.items():
        try:
            step()
        except ServiceError as error:
            yield name, str(error)
            return
        yield name, None
