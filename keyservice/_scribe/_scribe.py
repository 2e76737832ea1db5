"""Write the receipts of a text as it grows, and weigh its answer as a verifier will."""

import enum
import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from keyservice._scribe._deliveries import Deliveries
from timemark._evidence import ChainWriter, Segment, issue_receipts
from timemark._mark import Deployment, read
from timemark._shared import InputError, WindowKey
from timemark._text import Form, Prompt, Wording, forms_of

# Enough to hold the sentence that was under way when the key changed.
_TOKENS_BEFORE_A_CHANGE = 300


class Stage(enum.Enum):
    GROWING = enum.auto()
    """Only finished passages are written, and only as they stand."""
    PAUSED = enum.auto()
    """It may have ended, or changed its key. Everything is written, in every form."""
    FINISHED = enum.auto()
    FORGOTTEN = enum.auto()


@dataclass(frozen=True, kw_only=True, repr=False)
class Order:
    """About the tokens of one text that were made under one key. Only `prompt` is sent once."""

    stretch: int
    stage: Stage
    key: WindowKey
    payload: int | None = None
    """None for text that carries no mark."""
    receipt_format: int = 2
    is_tagged: bool = True
    prompt: Sequence[int] | str = ()
    stop_strings: Sequence[str] = ()
    tokens: Sequence[int] = ()
    """From the start of the text."""
    foreseen: Sequence[int] = ()
    """Those after them that have likely been delivered too."""
    start: int = 0
    follows_a_key: bool = False
    weigh: bool = False


@dataclass(repr=False)
class Result:
    receipts: Sequence[Segment] | Sequence[bytes] = ()
    answer_start: int = 0
    evidence_bits: float | None = None
    own_words: int = 0
    """Of the answer, not from the prompt."""
    fault: str | None = None
    """The kind of error. Its message could quote the text."""


@dataclass(repr=False)
class _Notes:
    writer: ChainWriter
    lead_in: str
    began_reasoning: bool
    first_format_receipts: set[bytes] = field(default_factory=set)


class Scribe:
    def __init__(self, deployment: Deployment) -> None:
        self._deployment = deployment
        self._decode = deployment.vocabulary.decode
        self._deliveries = Deliveries(deployment)
        self._notes: dict[int, _Notes] = {}

    def fill(self, orders: Sequence[Order]) -> list[Result]:
        return [self._fill(order) for order in orders]

    def _fill(self, order: Order) -> Result:
        result = Result()
        if order.stage is Stage.FORGOTTEN:
            self._notes.pop(order.stretch, None)
            return result
        if (notes := self._notes.get(order.stretch)) is None:
            notes = self._notes[order.stretch] = self._begin(order)
        try:
            if order.receipt_format == 1:
                result.receipts = self._first_format(order, notes)
            else:
                self._write(order, notes)
            if order.weigh:
                self._weigh(order, notes, result)
        except Exception as error:  # one odd text must not cost the others their receipts
            result.fault = type(error).__name__
        result.receipts = result.receipts or notes.writer.take_segments()
        return result

    def _begin(self, order: Order) -> _Notes:
        prompt, lead_in = order.prompt, ""
        if order.follows_a_key:
            before = order.tokens[max(0, order.start - _TOKENS_BEFORE_A_CHANGE) : order.start]
            if (tail := Wording(self._decode(before))).passages:
                lead_in = tail.text[tail.passages[-1][tail.is_finished] :]
        writer = ChainWriter(
            order.key.passage_key,
            Prompt(prompt if isinstance(prompt, str) else self._decode(prompt)),
            is_tagged=order.is_tagged,
            is_opening=order.start == 0,
        )
        began_reasoning = not isinstance(prompt, str) and self._deliveries.opens_reasoning(prompt)
        return _Notes(writer, lead_in, began_reasoning)

    def _write(self, order: Order, notes: _Notes) -> None:
        committed = order.tokens[order.start :]
        if order.stage is Stage.GROWING:
            notes.writer.stream(notes.lead_in + self._decode(committed))
            return
        whole, *parts = self._deliveries.texts([*committed, *order.foreseen], order.stop_strings)
        texts = [Form(notes.lead_in + whole.text, True), *parts]
        written = set()
        for text, is_whole in dict.fromkeys(texts):
            for form in forms_of(text):
                closes = order.stage is Stage.FINISHED and is_whole and form.is_whole
                if (spelling := (*form.text.split(), closes)) not in written:
                    written.add(spelling)
                    notes.writer.write(form.text, is_whole=closes)
        # The engine may have dropped any of the tokens that we did not see it commit.
        for kept in range(len(order.foreseen)):
            if self._decode(order.foreseen[kept:]):
                shorter = self._decode([*committed, *order.foreseen[:kept]])
                notes.writer.write(notes.lead_in + shorter, is_whole=False)

    def _first_format(self, order: Order, notes: _Notes) -> list[bytes]:
        """Such receipts are found only through the mark, and are not streamed."""
        if order.payload is None or order.stage is Stage.GROWING:
            return []
        committed = order.tokens[order.start :]
        texts = [
            text
            for ending in (committed, [*committed, *order.foreseen])
            for text, _ in self._deliveries.texts(ending, order.stop_strings)
        ]
        new = issue_receipts(order.key, order.payload, texts) - notes.first_format_receipts
        notes.first_format_receipts |= new
        return list(new)

    def _weigh(self, order: Order, notes: _Notes, result: Result) -> None:
        tokens = [*order.tokens, *order.foreseen]
        start = self._deliveries.answer_start(tokens, began_reasoning=notes.began_reasoning)
        answer = self._decode(tokens[max(start, order.start) :])
        result.answer_start = start
        if order.receipt_format > 1 and order.is_tagged:
            result.own_words = notes.writer.own_words(answer)
        if order.payload is not None:
            try:
                reading = read(self._deployment, answer)
            except InputError:
                result.evidence_bits = 0.0
            else:
                log_chance = reading.log_chance(order.key, order.payload, reading.whole())
                result.evidence_bits = max(0.0, -log_chance / math.log(2))
