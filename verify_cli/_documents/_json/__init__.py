"""Responses, chat exports and notebooks."""

from verify_cli._documents._json._messages import messages_in_script
from verify_cli._documents._json._responses import read_responses

__all__ = ["messages_in_script", "read_responses"]
