"""A marker for a tokenizer as it is now, and the checks that both kinds of caller share."""

import os
import threading
import warnings
from typing import Any
from weakref import WeakKeyDictionary

from keyservice._provider import EngineMarker, Generation
from keyservice._shared import Settings
from timemark._mark import Role
from timemark._shared import ConfigurationError
from timemark_hf._texts import Texts

# Models pad their output layer, but not by this much.
_SUSPICIOUS_WIDTH = 1.25
_FOREIGN_RUN = bytes([Role.NOT_OURS]) * 24

_markers: dict[tuple[str, Settings], EngineMarker] = {}
_texts: WeakKeyDictionary[EngineMarker, Texts] = WeakKeyDictionary()
_lock = threading.Lock()


def _forget_the_parent() -> None:
    global _lock
    _lock = threading.Lock()
    _texts.clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_the_parent)


def _shared_marker(tokenizer_json: str, settings: Settings) -> EngineMarker:
    """One for each tokenizer and settings, however many configurations are made."""
    with _lock:
        if (tokenizer_json, settings) not in _markers:
            _markers[tokenizer_json, settings] = EngineMarker(tokenizer_json, settings)
        return _markers[tokenizer_json, settings]


def texts_of(marker: EngineMarker) -> Texts:
    return _texts.setdefault(marker, Texts(marker))


class Session:
    def __init__(self, tokenizer: Any, settings: Settings) -> None:
        if getattr(tokenizer, "backend_tokenizer", None) is None:
            raise ConfigurationError(
                "TimeMark needs the model's fast tokenizer, as AutoTokenizer.from_pretrained gives "
                "it. For a processor, pass processor.tokenizer."
            )
        self.settings = settings
        self.tokenizer = tokenizer
        self._markers: dict[object, EngineMarker] = {}
        self.marker()

    def marker(self) -> EngineMarker:
        """Tokens that were added since the last call make a new deployment."""
        backend = self.tokenizer.backend_tokenizer
        tokens = backend.get_added_tokens_decoder().items()
        added = frozenset((number, token.content, token.special) for number, token in tokens)
        if added not in self._markers:
            self._markers[added] = _shared_marker(backend.to_str(), self.settings)
        return self._markers[added]

    def flush(self) -> None:
        for marker in list(self._markers.values()):
            marker.flush()


def check_width(marker: EngineMarker, width: int) -> None:
    vocabulary = marker.deployment.vocabulary
    sizes = f"The model has {width:,} tokens and the tokenizer {vocabulary.size:,}."
    cure = "Give TimeMark the model's own tokenizer, or the output cannot be dated."
    if width < vocabulary.size - len(vocabulary.added_ids):
        raise ConfigurationError(f"{sizes} {cure}")
    if width > vocabulary.size * _SUSPICIOUS_WIDTH:
        warnings.warn(f"{sizes} {cure}", stacklevel=2)


def commit(marker: EngineMarker, generation: Generation, token: int) -> None:
    generation.commit(token)
    if token >= marker.deployment.vocabulary.size:
        warnings.warn(
            "The model wrote a token that TimeMark's tokenizer lacks. If yours spells it, that "
            "passage will NOT BE SEALED: give TimeMark the tokenizer to which it was added.",
            stacklevel=2,
        )
    if generation.roles.endswith(_FOREIGN_RUN):
        warnings.warn(
            "The tokens that were generated are not the ones that TimeMark chose, so this output "
            "is NOT MARKED. Sample from the scores that it returns, and change nothing after it.",
            stacklevel=2,
        )
