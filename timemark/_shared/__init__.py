"""What every part of the core uses: errors, limits, spans, keys and the verdict."""

from timemark._shared._errors import (
    ConfigurationError,
    EvidenceError,
    InputError,
    ServiceError,
    TimeMarkError,
)
from timemark._shared._findings import Attestable, Finding, Record, Seam, SeamKind
from timemark._shared._keys import FORMAT, WindowKey, block_cipher, label
from timemark._shared._limits import (
    MAX_TEXT_CHARACTERS,
    MAX_TOKENIZER_BYTES,
    MAX_TOKENS,
    check_text_size,
    check_token_count,
)
from timemark._shared._spans import Span, merge_spans, overlap_length, span_length, subtract_spans
from timemark._shared._times import EARLY_SECONDS, format_time
from timemark._shared._verdict import (
    Custody,
    DocumentWarning,
    Gap,
    Searched,
    Unscanned,
    Verdict,
    decode_verdict,
    encode_verdict,
)

__all__ = [
    "EARLY_SECONDS",
    "FORMAT",
    "MAX_TEXT_CHARACTERS",
    "MAX_TOKENIZER_BYTES",
    "MAX_TOKENS",
    "Attestable",
    "ConfigurationError",
    "Custody",
    "DocumentWarning",
    "EvidenceError",
    "Finding",
    "Gap",
    "InputError",
    "Record",
    "Seam",
    "SeamKind",
    "Searched",
    "ServiceError",
    "Span",
    "TimeMarkError",
    "Unscanned",
    "Verdict",
    "WindowKey",
    "block_cipher",
    "check_text_size",
    "check_token_count",
    "decode_verdict",
    "encode_verdict",
    "format_time",
    "label",
    "merge_spans",
    "overlap_length",
    "span_length",
    "subtract_spans",
]
