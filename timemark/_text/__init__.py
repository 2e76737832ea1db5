"""How text is read: folded, tidied, cut into passages, and spelled by a tokenizer."""

from timemark._text._fold import fold, fold_bytes
from timemark._text._forms import Form, forms_of
from timemark._text._passages import LONG_PASSAGE_WORDS, Passage, cut_passages
from timemark._text._prompt import Prompt
from timemark._text._tidy import SENTENCE_END, MappedText, tidy, unify_line_ends
from timemark._text._unseen import FEWEST_WORDS, Suspects, is_word, show_suspects
from timemark._text._vocabulary import (
    SILENT,
    TOKEN_ID_BITS,
    Token,
    UnusableTokenizerError,
    Vocabulary,
    normalise_tokenizer,
)
from timemark._text._wording import Wording, trimmed, visible_words

__all__ = [
    "FEWEST_WORDS",
    "LONG_PASSAGE_WORDS",
    "SENTENCE_END",
    "SILENT",
    "TOKEN_ID_BITS",
    "Form",
    "MappedText",
    "Passage",
    "Prompt",
    "Suspects",
    "Token",
    "UnusableTokenizerError",
    "Vocabulary",
    "Wording",
    "cut_passages",
    "fold",
    "fold_bytes",
    "forms_of",
    "is_word",
    "normalise_tokenizer",
    "show_suspects",
    "tidy",
    "trimmed",
    "unify_line_ends",
    "visible_words",
]
