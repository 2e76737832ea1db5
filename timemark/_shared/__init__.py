"""What every part of the core uses: errors, limits, spans, keys and the verdict."""

from timemark._shared._errors import (
    ConfigurationError,
    EvidenceError,
    InputError,
    ServiceError,
    TimeMarkError,
)
from timemark._shared._keys import FORMAT, WindowKey, block_cipher, label
from timemark._shared._limits import (
    MAX_TEXT_CHARACTERS,
    MAX_TOKENIZER_BYTES,
    MAX_TOKENS,
    MAX_WINDOWS,
    check_search_size,
    check_text_size,
    check_token_count,
)
from timemark._shared._spans import Span, merge_spans, span_length
from timemark._shared._verdict import (
    EARLY_SECONDS,
    Custody,
    DocumentWarning,
    Finding,
    Searched,
    Verdict,
    decode_verdict,
    encode_verdict,
    format_time,
)

__all__ = [
    "EARLY_SECONDS",
    "FORMAT",
    "MAX_TEXT_CHARACTERS",
    "MAX_TOKENIZER_BYTES",
    "MAX_TOKENS",
    "MAX_WINDOWS",
    "ConfigurationError",
    "Custody",
    "DocumentWarning",
    "EvidenceError",
    "Finding",
    "InputError",
    "Searched",
    "ServiceError",
    "Span",
    "TimeMarkError",
    "Verdict",
    "WindowKey",
    "block_cipher",
    "check_search_size",
    "check_text_size",
    "check_token_count",
    "decode_verdict",
    "encode_verdict",
    "format_time",
    "label",
    "merge_spans",
    "span_length",
]
