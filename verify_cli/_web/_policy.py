"""What the operator decides: who the visitors are, what they get, and how much they may ask."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Policy:
    is_public: bool = False
    """Whether strangers visit. If not, requests that came from elsewhere are refused."""
    allow_keys: bool = False
    allow_records: bool = False
    trust: bytes | None = None
    """The key for bundles that visitors bring, as DER. By default it is the authority's."""
    tsa_root: bytes | None = None
    sample: str = ""

    max_mib: int = 64
    rate: float = 20
    """Submissions a minute from one address."""
    workers: int = 2
    queue: int = 6
    reading_seconds: float = 120
    reading_mib: int = 1536
    searching_seconds: float = 600
    searching_mib: int = 6144
    transfer_seconds: float = 120
    """For an upload, and again for the answer."""

    @property
    def gives_keys(self) -> bool:
        return self.allow_keys or not self.is_public

    @property
    def looks_up_records(self) -> bool:
        return self.allow_records or not self.is_public
