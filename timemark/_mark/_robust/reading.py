"""From leads to marks: one for each generation that the text contains."""

import heapq
import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

from timemark._mark._deployment import Deployment
from timemark._mark._keys import KeyList
from timemark._mark._reading import Lead, Mark, Plan, Subject, fingerprint_of
from timemark._mark._robust.locate import Locator
from timemark._mark._robust.positions import Positions, score
from timemark._mark._robust.scan import Scanner
from timemark._mark._statistics import Floats, log_gamma_tail
from timemark._shared import Span, WindowKey

# How many positions beyond its leads a mark is followed.
_SURROUNDINGS = 1024
# Deriving a key and setting it up take as long as this many positions.
_KEY_COST = 300


class RobustReading:
    needed = 50

    def __init__(self, deployment: Deployment, subject: Subject) -> None:
        self._positions = Positions.of(deployment, subject)
        self.size = len(self._positions)
        self.cost = self.size + _KEY_COST if self.size else 0
        self._scanners: dict[Plan, Scanner] = {}

    @property
    def fingerprint(self) -> bytes:
        return fingerprint_of(*vars(self._positions).values())

    def whole(self) -> Span:
        return 0, self.size

    def log_chance(self, key: WindowKey, payload: int, positions: Span) -> float:
        scores = score(self._positions.values(key, payload, positions))
        tail = float(log_gamma_tail(len(scores), scores.sum()))
        return tail + self._positions.log_tries(positions)

    def scan(self, keys: Iterable[WindowKey], plan: Plan) -> tuple[list[Lead], Floats]:
        if plan not in self._scanners:
            self._scanners[plan] = Scanner(self._positions, plan)
        return self._scanners[plan].scan(KeyList.of(keys))

    def conclude(self, leads: Sequence[Lead], plan: Plan) -> list[Mark]:
        """Take the clearest lead first and set its positions aside.

        The right key also scores well with a wrong payload. Such a lead finds nothing left.
        """
        leads = self._merged(leads)
        locator = Locator(self._positions)
        marks: list[Mark] = []
        queue = [(-math.inf, number) for number in range(len(leads))]
        while queue:
            _, number = heapq.heappop(queue)
            lead = leads[number]
            location = locator.locate(lead.key, lead.payload, lead.positions)
            if queue and -location.ratio > queue[0][0]:
                heapq.heappush(queue, (-location.ratio, number))
                continue
            if not location.pieces:
                continue
            grounds = {*location.stretches, *location.pieces}
            # The whole text can vouch for a key once; after that it holds that key's first mark.
            if lead.positions == self.whole() and all(mark.index != lead.index for mark in marks):
                grounds.add(self.whole())
            log_chance, ground = min(
                (self.log_chance(lead.key, lead.payload, ground), ground) for ground in grounds
            )
            log_bound = log_chance + math.log(plan.keys)
            if log_bound <= plan.log_max_error:
                locator.take(location.pieces)
                spans = locator.characters(location.pieces)
                marks.append(Mark(lead.index, lead.key, lead.payload, ground, log_bound, spans))
        return marks

    def _merged(self, leads: Sequence[Lead]) -> list[Lead]:
        merged: dict[tuple[int, int], Lead] = {}
        for lead in leads:
            low, high = merged.get((lead.index, lead.payload), lead).positions
            low = max(0, min(low, lead.positions[0] - _SURROUNDINGS))
            high = min(self.size, max(high, lead.positions[1] + _SURROUNDINGS))
            merged[lead.index, lead.payload] = replace(lead, positions=(low, high))
        return list(merged.values())
