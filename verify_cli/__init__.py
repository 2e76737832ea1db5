"""Date a text: what `timemark-verify` does, as functions."""

from timemark._evidence import CheckedBundle
from verify_cli._api import check_bundle, verify, verify_file

__all__ = ["CheckedBundle", "check_bundle", "verify", "verify_file"]
