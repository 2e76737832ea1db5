"""How text is read: folded, tidied, cut into passages, and spelled by a tokenizer."""

from timemark._text._fold import fold, fold_bytes
from timemark._text._passages import Passage, cut_passages
from timemark._text._tidy import SENTENCE_END, MappedText, tidy, unify_line_ends
from timemark._text._vocabulary import (
    SILENT,
    TOKEN_ID_BITS,
    Token,
    UnusableTokenizerError,
    Vocabulary,
    normalise_tokenizer,
)

__all__ = [
    "SENTENCE_END",
    "SILENT",
    "TOKEN_ID_BITS",
    "MappedText",
    "Passage",
    "Token",
    "UnusableTokenizerError",
    "Vocabulary",
    "cut_passages",
    "fold",
    "fold_bytes",
    "normalise_tokenizer",
    "tidy",
    "unify_line_ends",
]
