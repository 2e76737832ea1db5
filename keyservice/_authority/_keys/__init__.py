"""The authority's secrets, in an HSM or in files, and the window keys derived from them."""

from keyservice._authority._keys._choice import (
    KEY_STORE_FILES,
    open_store,
    remember_token,
    try_token,
)
from keyservice._authority._keys._keystore import KeyStore, MissingKeyError, SoftwareKeyStore
from keyservice._authority._keys._schedule import DAY, DerivedKeys

__all__ = [
    "DAY",
    "KEY_STORE_FILES",
    "DerivedKeys",
    "KeyStore",
    "MissingKeyError",
    "SoftwareKeyStore",
    "open_store",
    "remember_token",
    "try_token",
]
