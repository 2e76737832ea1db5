"""RFC 3161 time stamps, by which a third party vouches for when something was signed."""

import hashlib
from datetime import datetime
from typing import TYPE_CHECKING

from timemark._shared import EvidenceError, InputError

# These libraries are slow to import, and most verifications meet no stamp.
if TYPE_CHECKING:
    import rfc3161_client

_CERTIFICATES_TAG = 0xA0


def request_timestamp(message: bytes) -> "rfc3161_client.TimeStampRequest":
    import rfc3161_client

    builder = rfc3161_client.TimestampRequestBuilder().data(message)
    return builder.hash_algorithm(rfc3161_client.HashAlgorithm.SHA256).build()


def check_timestamp(
    name: str, message: bytes, reply: bytes, root_pem: bytes | None, nonce: int | None = None
) -> datetime:
    """The time stamped. Without `root_pem`, who signed the stamp is not checked."""
    import rfc3161_client
    from cryptography import x509

    try:
        roots = x509.load_pem_x509_certificates(root_pem) if root_pem is not None else []
    except ValueError:
        raise InputError("The time-stamp root must be a certificate in PEM form.") from None
    try:
        response = rfc3161_client.decode_timestamp_response(_with_certificates_sorted(reply))
        stamp = response.tst_info
        is_sound = stamp.message_imprint.message == hashlib.sha256(message).digest()
        if roots:
            verifier = rfc3161_client.VerifierBuilder(roots=roots).build()
            is_sound &= verifier.verify_message(response, message)
    except (ValueError, IndexError, rfc3161_client.VerificationError):
        is_sound = False
    if not is_sound or nonce not in (None, stamp.nonce):
        raise EvidenceError(
            f"The time stamp on {name} is damaged, is for something else, "
            "or does not come from the time-stamp authority that you trust."
        )
    return stamp.gen_time


def _with_certificates_sorted(reply: bytes) -> bytes:
    """The library insists on DER's order, which DigiCert does not keep. No signature covers it."""
    start, end = 0, len(reply)
    # The reply, its token, the token's content, and the signed data
    for child in (0, 1, 1, 0):
        _, start, end = _elements(reply, start, end)[child]
    for tag_at, first, last in _elements(reply, start, end):
        if reply[tag_at] == _CERTIFICATES_TAG:
            certificates = sorted(reply[a:b] for a, _, b in _elements(reply, first, last))
            return reply[:first] + b"".join(certificates) + reply[last:]
    return reply


def _elements(der: bytes, start: int, end: int) -> list[tuple[int, int, int]]:
    """Where each element begins, where its content does, and where it ends."""
    elements = []
    while start < end:
        content, length = start + 2, der[start + 1]
        if length > 0x7F:
            content += length & 0x7F
            length = int.from_bytes(der[start + 2 : content])
        elements.append((start, content, content + length))
        start = content + length
    return elements
