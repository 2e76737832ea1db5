"""Rich Text Format."""

from verify_cli._documents._rtf._reader import is_rtf, read_rtf

__all__ = ["is_rtf", "read_rtf"]
