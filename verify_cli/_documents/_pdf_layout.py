"""Turns the lines of printed pages into running text, with no headers, footers or page numbers."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise, takewhile
from typing import NamedTuple

from verify_cli._documents._output import Output

# Distances are shares of the page's height.
_SAME_ROW = 0.004
_MARGIN = 0.16
_OUTER_MARGIN = 0.035
_USUAL_LINE_PITCH = 0.017
_MAX_LINE_PITCH = 0.04
_PARAGRAPH_PITCHES = 1.25
_MAX_MARGIN_ROWS = 4

_ROMAN = r"\b(?=[ivxl])(?:xl|l?x{0,3})(?:ix|iv|v?i{0,3})\b"
_NUMBER = re.compile(rf"\d+|{_ROMAN}")
_PAGE_NUMBER = re.compile(
    r"[-–—\[( ]*(?:(?:page|p\.|seite|página) ?)?#(?: ?(?:/|of) ?#)?[-–—\]) ]*"
)


class Line(NamedTuple):
    text: str
    depth: float
    is_artifact: bool


@dataclass(frozen=True)
class _MarginRow:
    """Lines on one baseline near the top or bottom of a page."""

    lines: list[Line]
    wording: str
    set_apart: bool

    @property
    def place(self) -> int:
        return round(self.lines[0].depth / _SAME_ROW)


def running_text(pages: list[list[Line]]) -> str:
    paragraph_gap = _line_pitch(pages) * _PARAGRAPH_PITCHES
    output = Output()
    for page in _without_furniture(pages, paragraph_gap):
        # A new page or column is only a new line: the sentence may go on.
        for place, line in enumerate(page):
            if place and line.depth - page[place - 1].depth > paragraph_gap:
                output.end_paragraph()
            output.write(line.text)
            output.end_line()
    return output.text()


def _line_pitch(pages: list[list[Line]]) -> float:
    steps = (below.depth - above.depth for page in pages for above, below in pairwise(page))
    pitches = sorted(step for step in steps if 2 * _SAME_ROW < step < _MAX_LINE_PITCH)
    return pitches[len(pitches) // 3] if pitches else _USUAL_LINE_PITCH


def _without_furniture(pages: list[list[Line]], gap: float) -> Iterator[list[Line]]:
    margins = [_margins(page, gap) for page in pages]
    pattern = _MarginPattern(pages, [row for top, bottom in margins for row in top + bottom])
    for page, edges in zip(pages, margins, strict=True):
        rows = (row for edge in edges for row in takewhile(pattern.is_furniture, edge))
        furniture = {line for row in rows for line in row.lines}
        yield [line for line in page if line not in furniture]


class _MarginPattern:
    """What repeats in the margins of a document. In doubt, a row is part of the text."""

    def __init__(self, pages: list[list[Line]], rows: list[_MarginRow]) -> None:
        self._many = max(2, len(pages) / 3)
        self._in_margins = Counter((row.wording, row.place) for row in rows)
        self._anywhere = Counter(_wording([line]) for page in pages for line in page)
        self._rows_at = Counter(row.place for row in rows)
        self._recurring_at = Counter(row.place for row in rows if self._recurs(row))

    def is_furniture(self, row: _MarginRow) -> bool:
        line = row.lines[0]
        if line.is_artifact:
            return True
        is_at_edge = min(line.depth, 1 - line.depth) < _OUTER_MARGIN
        if row.set_apart and (is_at_edge or _PAGE_NUMBER.fullmatch(row.wording)):
            return True
        recurring = self._recurring_at[row.place]
        if 2 * recurring < self._rows_at[row.place]:
            return False
        # A chapter's title may head one page only, but it stands where the other titles do.
        return self._recurs(row) or (row.set_apart and recurring >= self._many)

    def _recurs(self, row: _MarginRow) -> bool:
        """The same words keep this place, unlike a refrain, which turns up anywhere."""
        count = sum(self._in_margins[row.wording, row.place + shift] for shift in (-1, 0, 1))
        needed = 2 if row.set_apart else max(3, self._many)
        return count >= needed and 3 * count >= 2 * self._anywhere[row.wording]


def _margins(page: list[Line], gap: float) -> tuple[list[_MarginRow], list[_MarginRow]]:
    """The first and the last rows of a page, each from the edge inwards."""
    rows: list[list[Line]] = []
    for line in sorted(page, key=lambda line: line.depth):
        if rows and line.depth - rows[-1][0].depth < _SAME_ROW:
            rows[-1].append(line)
        else:
            rows.append([line])
    return _margin(rows, 0.0, gap), _margin(rows[::-1], 1.0, gap)


def _margin(rows: list[list[Line]], edge: float, gap: float) -> list[_MarginRow]:
    distances = [abs(row[0].depth - edge) for row in rows[: _MAX_MARGIN_ROWS + 1]]
    margin = []
    for place, row in enumerate(rows[:_MAX_MARGIN_ROWS]):
        if distances[place] > _MARGIN:
            break
        # A header may have two rows, so the gap may come only after the second.
        steps = [inner - outer for outer, inner in pairwise(distances[place : max(place + 2, 3)])]
        margin.append(_MarginRow(row, _wording(row), set_apart=not steps or max(steps) > gap))
    return margin


def _wording(lines: list[Line]) -> str:
    return _NUMBER.sub("#", " ".join(line.text for line in lines).lower())
