"""One output sequence while it is generated."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from keyservice._shared import Lease
from timemark._mark import Deployment, Role, Secret, profile_of

# A key is given up this long before its hold ends, to let the last receipts arrive.
_RECEIPT_MARGIN_SECONDS = 30


class Pick(NamedTuple):
    position: int
    token: int
    role: int


@dataclass(eq=False, repr=False)
class Stretch:
    """The tokens from `start` on that are made under one key and one payload."""

    lease: Lease
    secret: Secret
    start: int
    end: int | None = None
    receipts: set[bytes] = field(default_factory=set)
    """Those already handed to the outbox."""
    receipted: tuple[int, Pick | None] | None = None
    """How far the text had come then."""
    usable_until: float = field(init=False)

    def __post_init__(self) -> None:
        hold = self.lease.hold_end - self.lease.end
        self.usable_until = self.lease.hold_end - min(_RECEIPT_MARGIN_SECONDS, hold / 2)


class Generation:
    """The engine's thread appends to it; the bookkeeper's thread takes snapshots."""

    def __init__(
        self, deployment: Deployment, stop_strings: Sequence[str], *, greedy: bool
    ) -> None:
        self._vocabulary = deployment.vocabulary
        self._stop_strings = tuple(filter(None, stop_strings))
        self.greedy = greedy
        self.cursor = profile_of(deployment).cursor(deployment)
        self.tokens: list[int] = []
        self.roles = bytearray()
        self.pick: Pick | None = None
        self.stretch: Stretch | None = None
        self.touched_at = 0.0

        # The bookkeeper's notes
        self.tokens_counted = 0
        self.is_counted = False
        self.evidence_bits: float | None = None

    def commit(self, token: int) -> None:
        """Record a token that is part of the output. Only this moves the text on."""
        pick = self.pick
        if pick and pick.position == len(self.tokens) and pick.token == token:
            self.roles.append(pick.role)
        else:
            self.roles.append(Role.GREEDY if self.greedy else Role.NOT_OURS)
        self.tokens.append(token)
        self.cursor.advance(token)

    def snapshot(self) -> tuple[list[int], Pick | None]:
        """The committed tokens, and the pick after them that may have been delivered unseen."""
        pick, tokens = self.pick, self.tokens[:]
        has_stopped = bool(tokens) and not self._vocabulary[tokens[-1]].data
        return tokens, pick if pick and pick.position == len(tokens) and not has_stopped else None

    def endings(self, stretch: Stretch) -> Iterator[list[int]]:
        """The stretch's tokens, the likeliest version first."""
        tokens, pick = self.snapshot()
        if pick and stretch.end is None:
            yield [*tokens[stretch.start :], pick.token]
        yield tokens[stretch.start : stretch.end]

    def deliveries(self, stretch: Stretch) -> Iterator[str]:
        """Each form in which the stretch can have reached its reader."""
        added = self._vocabulary.added_ids
        for tokens in self.endings(stretch):
            text = self._vocabulary.decode(tokens)
            yield text
            yield from (text[: text.rindex(stop)] for stop in self._stop_strings if stop in text)
            # Servers split the output at tokens like </think>, and hand over the parts.
            marks = [index for index, token in enumerate(tokens[:-1]) if token in added]
            if marks:
                for start, end in zip([-1, *marks], [*marks, len(tokens)], strict=True):
                    yield self._vocabulary.decode(tokens[start + 1 : end])
