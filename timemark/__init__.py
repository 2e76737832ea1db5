"""TimeMark's core. To mark text use `timemark_hf` or `timemark_vllm`; to date it, `verify_cli`."""

from timemark._shared import (
    ConfigurationError,
    EvidenceError,
    Finding,
    InputError,
    Searched,
    ServiceError,
    TimeMarkError,
    Verdict,
)

__version__ = "1.0.0"

__all__ = [
    "ConfigurationError",
    "EvidenceError",
    "Finding",
    "InputError",
    "Searched",
    "ServiceError",
    "TimeMarkError",
    "Verdict",
]
