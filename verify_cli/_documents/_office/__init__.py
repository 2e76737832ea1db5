"""Word and OpenDocument files: XML, alone or in a ZIP container."""

from verify_cli._documents._office._containers import read_archive, read_office_xml

__all__ = ["read_archive", "read_office_xml"]
