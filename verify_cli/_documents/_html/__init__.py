"""Web pages, with their style sheets."""

from verify_cli._documents._html._page import read_html

__all__ = ["read_html"]
