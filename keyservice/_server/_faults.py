"""Report a bug without its message, which could quote a key or someone's text."""

import traceback

from timemark._shared import ServiceError


class InternalError(ServiceError):
    def __init__(self) -> None:
        super().__init__("The key service hit a fault of its own. Its log says where.")


def describe_fault(error: BaseException) -> str:
    return f"{type(error).__name__} at\n{''.join(traceback.format_tb(error.__traceback__))}"
