"""TimeMark's core. To mark text use `timemark_hf` or `timemark_vllm`; to date it, `verify_cli`."""

from timemark._shared import (
    ConfigurationError,
    DocumentWarning,
    EvidenceError,
    Finding,
    Gap,
    InputError,
    Record,
    Seam,
    Searched,
    ServiceError,
    TimeMarkError,
    Unscanned,
    Verdict,
)

__version__ = "2.0.0"

__all__ = [
    "ConfigurationError",
    "DocumentWarning",
    "EvidenceError",
    "Finding",
    "Gap",
    "InputError",
    "Record",
    "Seam",
    "Searched",
    "ServiceError",
    "TimeMarkError",
    "Unscanned",
    "Verdict",
]
