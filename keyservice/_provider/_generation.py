"""One output sequence while it is generated."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import count
from typing import NamedTuple

from keyservice._shared import Lease
from timemark._mark import Deployment, Role, Secret, profile_of

# A key is given up this long before its hold ends, to let the last receipts arrive.
_RECEIPT_MARGIN_SECONDS = 30

_numbers = count()


class Pick(NamedTuple):
    """The tokens that are expected from `position` on."""

    position: int
    tokens: Sequence[int]
    roles: Sequence[int]

    @property
    def token(self) -> int:
        return self.tokens[0]


class Weight(NamedTuple):
    """What one stretch does to date the answer."""

    end: int
    evidence_bits: float | None
    own_words: int


@dataclass(eq=False, repr=False)
class Stretch:
    """The tokens from `start` on that are made under one key and one payload."""

    lease: Lease
    secret: Secret
    start: int
    follows_a_key: bool
    """Whether the token before it had one too."""
    end: int | None = None
    usable_until: float = field(init=False)

    # The bookkeeper's notes
    number: int = field(default_factory=lambda: next(_numbers))
    known_to: object = None
    streamed: int = 0
    streamed_at: float = 0.0
    written: tuple[int, Pick | None, bool] | None = None
    """How far the text had come when all its forms were last written, and if it was over."""

    def __post_init__(self) -> None:
        hold = self.lease.hold_end - self.lease.end
        self.usable_until = self.lease.hold_end - min(_RECEIPT_MARGIN_SECONDS, hold / 2)


class Generation:
    """The engine's thread appends to it; the bookkeeper's thread takes snapshots."""

    def __init__(
        self,
        deployment: Deployment,
        touch: Callable[["Generation"], object],
        *,
        prompt: Sequence[int] | str,
        stop_strings: Sequence[str],
        greedy: bool,
    ) -> None:
        self._vocabulary = deployment.vocabulary
        self._touch = touch
        self.prompt = prompt
        self.stop_strings = tuple(filter(None, stop_strings))
        self.greedy = greedy
        self.cursor = profile_of(deployment).cursor(deployment)
        self.tokens: list[int] = []
        self.roles = bytearray()
        self.pick: Pick | None = None
        self.stretch: Stretch | None = None
        self.touched_at = 0.0
        self.rests_at: int | None = None
        """The length at which its caller last seemed done with it."""
        self.original: Generation | None = None
        """Set in a copy that holds the part of a text which its reader got."""

        # The bookkeeper's notes
        self.tokens_counted = 0
        self.is_counted = False
        self.weights: list[Weight] = []
        self.answer_start = 0

    def commit(self, token: int) -> None:
        """Record a token that is part of the output. Only this moves the text on."""
        pick, length = self.pick, len(self.tokens)
        ahead = length - pick.position if pick else -1
        if pick and 0 <= ahead < len(pick.tokens) and pick.tokens[ahead] == token:
            self.roles.append(pick.roles[ahead])
        else:
            self.pick = None
            self._touch(self)
            self.roles.append(Role.GREEDY if self.greedy else Role.NOT_OURS)
        self.tokens.append(token)
        if not self.greedy:
            self.cursor.advance(token)

    def foresee(self, tokens: Sequence[int], roles: Sequence[int]) -> None:
        """The tokens that follow unless the engine drops them. They may be delivered unseen."""
        self.pick = Pick(len(self.tokens), tokens, roles) if tokens else None

    def expect(self, token: int) -> None:
        """The same for the next token of a greedy text."""
        self._touch(self)
        self.foresee((token,), (Role.GREEDY,))

    @property
    def foreseen(self) -> Sequence[int]:
        pick = self.pick
        return pick.tokens[len(self.tokens) - pick.position :] if pick else ()

    def snapshot(self) -> tuple[list[int], Pick]:
        """The committed tokens, and those after them that may have been delivered unseen."""
        pick, tokens = self.pick, self.tokens[:]
        if pick is None or tokens[pick.position :] != list(
            pick.tokens[: len(tokens) - pick.position]
        ):
            return tokens, Pick(len(tokens), (), ())
        # Nothing follows a token that spells nothing, such as the end of the text.
        first = end = len(tokens) - pick.position
        last = tokens[-1] if tokens else None
        while end < len(pick.tokens) and (last is None or self._vocabulary[last].data):
            last, end = pick.tokens[end], end + 1
        return tokens, Pick(len(tokens), pick.tokens[first:end], pick.roles[first:end])
