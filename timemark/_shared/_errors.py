"""Errors that TimeMark raises on purpose. Each message names the cause and the cure."""

from typing import ClassVar


class TimeMarkError(Exception):
    """Base of every deliberate error. Its message is safe to show and holds no secret."""

    exit_code: ClassVar[int] = 2


class InputError(TimeMarkError, ValueError):
    """The data is bad, or beyond a stated limit. Trying again will not help."""


class ConfigurationError(TimeMarkError, ValueError):
    """A setting is unknown, useless or missing."""


class ServiceError(TimeMarkError):
    """The authority, its database or its key store failed or refused. The data may be fine."""

    exit_code = 3


class EvidenceError(TimeMarkError):
    """A bundle, a seal or the audit log does not hold up."""

    exit_code = 1
