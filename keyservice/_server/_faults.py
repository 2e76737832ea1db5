"""What a caller is told of a bug."""

from timemark._shared import ServiceError


class InternalError(ServiceError):
    def __init__(self) -> None:
        super().__init__("The key service hit a fault of its own. Its log says where.")
