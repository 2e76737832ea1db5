"""`timemark-web`: a page on which anyone can date a document, or check a bundle."""

from verify_cli._web._command import main

__all__ = ["main"]
