"""The authority's signatures: ECDSA P-256 with SHA-256 over labelled RFC 8785 JSON."""

import hashlib
from typing import Any

import rfc8785
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, utils

from timemark._shared import InputError, label

_ORDER = 0xFFFFFFFF00000000FFFFFFFFFFFFFFFFBCE6FAADA7179E84F3B9CAC2FC632551
PREHASHED = ec.ECDSA(utils.Prehashed(hashes.SHA256()))


def canonical(statement: Any) -> bytes:
    return rfc8785.dumps(statement)


def statement_digest(purpose: str, statement: Any) -> bytes:
    return hashlib.sha256(label(purpose) + canonical(statement)).digest()


def stored_digest(purpose: str, text: str) -> bytes:
    """Of a statement that is in canonical form already."""
    return hashlib.sha256(label(purpose) + text.encode()).digest()


def encode_signature(r: int, s: int) -> str:
    # (r, −s) is valid too. Allowing only the smaller leaves a signature one spelling.
    return f"{r:064x}{min(s, _ORDER - s):064x}"


def is_signed(public_key: bytes, digest: bytes, signature: str) -> bool:
    """`public_key` is DER."""
    key = serialization.load_der_public_key(public_key)
    try:
        r, s = int(signature[:64], 16), int(signature[64:], 16)
        if not isinstance(key, ec.EllipticCurvePublicKey) or encode_signature(r, s) != signature:
            return False
        key.verify(utils.encode_dss_signature(r, s), digest, PREHASHED)
    except (InvalidSignature, ValueError):
        return False
    return True


def public_key_der(key: ec.EllipticCurvePublicKey) -> bytes:
    return key.public_bytes(
        serialization.Encoding.DER, serialization.PublicFormat.SubjectPublicKeyInfo
    )


def public_key_to_pem(public_key: bytes) -> str:
    key = serialization.load_der_public_key(public_key)
    return key.public_bytes(
        serialization.Encoding.PEM, serialization.PublicFormat.SubjectPublicKeyInfo
    ).decode()


def public_key_from_pem(pem: bytes) -> bytes:
    try:
        key = serialization.load_pem_public_key(pem)
    except (ValueError, UnsupportedAlgorithm):
        key = None
    if not isinstance(key, ec.EllipticCurvePublicKey):
        raise InputError(
            "That is not an authority's public key. Use what `timemark-keys public-key` prints."
        )
    return public_key_der(key)


def fingerprint(public_key: bytes) -> str:
    return hashlib.sha256(public_key).hexdigest()
