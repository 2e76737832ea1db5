"""Turns a PDF's pages into lines, as a reader sees them.

PDFium puts no bound on what a file expands to, and cannot be interrupted. So `worker` runs in a
process of its own. To start quickly, this folder imports nothing else of TimeMark.
"""
