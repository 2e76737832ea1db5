"""Printed pages: PDFs, and pictures of text."""

from verify_cli._documents._pdf._reader import read_pdf
from verify_cli._documents._pdf._scans import read_picture

__all__ = ["read_pdf", "read_picture"]
