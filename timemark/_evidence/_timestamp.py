"""RFC 3161 time stamps, by which a third party vouches for when a seal was made."""

import hashlib
from datetime import datetime
from typing import TYPE_CHECKING

from timemark._evidence._seal import Seal
from timemark._shared import EvidenceError, InputError

# These libraries are slow to import, and most verifications meet no stamp.
if TYPE_CHECKING:
    import rfc3161_client


def request_timestamp(seal: Seal) -> "rfc3161_client.TimeStampRequest":
    import rfc3161_client

    builder = rfc3161_client.TimestampRequestBuilder().data(seal.digest)
    return builder.hash_algorithm(rfc3161_client.HashAlgorithm.SHA256).build()


def check_timestamp(
    seal: Seal, reply: bytes, root_pem: bytes | None, nonce: int | None = None
) -> datetime:
    """The time stamped. Without `root_pem`, who signed the stamp is not checked."""
    import rfc3161_client
    from cryptography import x509

    try:
        roots = x509.load_pem_x509_certificates(root_pem) if root_pem is not None else []
    except ValueError:
        raise InputError("The time-stamp root must be a certificate in PEM form.") from None
    try:
        response = rfc3161_client.decode_timestamp_response(reply)
        stamp = response.tst_info
        is_sound = stamp.message_imprint.message == hashlib.sha256(seal.digest).digest()
        if roots:
            verifier = rfc3161_client.VerifierBuilder(roots=roots).build()
            is_sound &= verifier.verify_message(response, seal.digest)
    except (ValueError, rfc3161_client.VerificationError):
        is_sound = False
    if not is_sound or nonce not in (None, stamp.nonce):
        raise EvidenceError(
            f"The time stamp on seal {seal.sequence} is damaged, is for something else, "
            "or does not come from the time-stamp authority that you trust."
        )
    return stamp.gen_time
