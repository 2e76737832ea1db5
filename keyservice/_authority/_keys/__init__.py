"""The authority's secrets, in an HSM or in files, and the window keys derived from them."""

from keyservice._authority._keys._choice import open_store, remember_token
from keyservice._authority._keys._keystore import KeyStore, MissingKeyError, SoftwareKeyStore
from keyservice._authority._keys._schedule import DAY, DerivedKeys

__all__ = [
    "DAY",
    "DerivedKeys",
    "KeyStore",
    "MissingKeyError",
    "SoftwareKeyStore",
    "open_store",
    "remember_token",
]
