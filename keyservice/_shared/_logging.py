"""What a server writes to its log."""

import logging
import sys
import time
import traceback


def log_to_stderr() -> None:
    formatter = logging.Formatter("%(asctime)s %(levelname)s %(message)s", "%Y-%m-%dT%H:%M:%SZ")
    formatter.converter = time.gmtime
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(formatter)
    logging.basicConfig(handlers=[handler], level=logging.WARNING)
    logging.getLogger("timemark").setLevel(logging.INFO)


def describe_fault(error: BaseException) -> str:
    """Without its message, which could quote a key or someone's text."""
    return f"{type(error).__name__} at\n{''.join(traceback.format_tb(error.__traceback__))}"
