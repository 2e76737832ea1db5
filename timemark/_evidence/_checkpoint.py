"""Checkpoints of the log of seals, as C2SP's tlog-checkpoint and signed-note have them."""

import hashlib
import re
from base64 import b64decode, b64encode
from collections.abc import Callable
from dataclasses import dataclass

from cryptography.hazmat.primitives.asymmetric import utils

from timemark._evidence._signatures import encode_signature, fingerprint, is_signed
from timemark._shared import EvidenceError

MAX_CHECKPOINT_CHARACTERS = 1000

_TEXT = re.compile(
    r"timemark-log/1/(?P<authority>[0-9a-f]{64})/(?P<era>[1-9][0-9]{0,15})\n"
    r"(?P<size>0|[1-9][0-9]{0,15})\n(?P<root>[A-Za-z0-9+/]{43}=)\n(?:as of (?P<as_of>[!-~]+)\n)?"
)


@dataclass(frozen=True)
class Checkpoint:
    """The root of the RFC 6962 tree whose leaves are the digests of the first `size` seals."""

    authority: str
    """The fingerprint of its key."""
    era: int
    """1, until records are lost. Then the log begins anew under another origin, and this is the
    sequence number of the first seal after the gap."""
    size: int
    root: bytes
    as_of: str | None = None
    """A time at which this was the newest. Only with it does a small tree prove a roll-back."""

    @property
    def origin(self) -> str:
        return f"timemark-log/1/{self.authority}/{self.era}"

    def signed(self, sign: Callable[[bytes], str]) -> str:
        text = f"{self.origin}\n{self.size}\n{b64encode(self.root).decode()}\n"
        text += f"as of {self.as_of}\n" if self.as_of else ""
        pair = sign(hashlib.sha256(text.encode()).digest())
        signature = utils.encode_dss_signature(int(pair[:64], 16), int(pair[64:], 16))
        return f"{text}\n— {self.origin} {b64encode(self._key_id + signature).decode()}\n"

    @classmethod
    def read(cls, note: str) -> "Checkpoint":
        """Without a look at its signature."""
        if not (found := _TEXT.fullmatch(note.partition("\n\n")[0] + "\n")):
            raise EvidenceError("That is no checkpoint, or one of a later release.")
        era, size, root = int(found["era"]), int(found["size"]), b64decode(found["root"])
        return cls(found["authority"], era, size, root, found["as_of"])

    @classmethod
    def verified(cls, note: str, public_key: bytes) -> "Checkpoint":
        """Signatures of others, such as witnesses, are passed over."""
        checkpoint = cls.read(note)
        text, _, lines = note.partition("\n\n")
        digest = hashlib.sha256(f"{text}\n".encode()).digest()
        if checkpoint.authority != fingerprint(public_key) or not any(
            is_signed(public_key, digest, checkpoint._signature(line)) for line in lines.split("\n")
        ):
            raise EvidenceError(
                "The checkpoint does not carry the signature of the key that you trust. "
                "It was altered, or it comes from another authority."
            )
        return checkpoint

    @property
    def _key_id(self) -> bytes:
        return bytes.fromhex(self.authority)[:4]

    def _signature(self, line: str) -> str:
        try:
            _, encoded = line.split(f"— {self.origin} ")
            data = b64decode(encoded, validate=True)
            pair = utils.decode_dss_signature(data[4:])
        except ValueError:
            return ""
        return encode_signature(*pair) if data[:4] == self._key_id else ""
