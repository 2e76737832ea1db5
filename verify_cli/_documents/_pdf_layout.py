"""Turns the lines of printed pages into running text, with no headers, footers or page numbers."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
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
    rows = [row for top, bottom in margins for row in top + bottom]
    repeats = Counter((row.wording, row.place) for row in rows)
    many = max(2, len(pages) / 3)

    def recurs(row: _MarginRow) -> bool:
        count = sum(repeats[row.wording, row.place + shift] for shift in (-1, 0, 1))
        return count >= (2 if row.set_apart else max(3, many))

    # A chapter's title may head one page only, but it stands where the other titles do.
    places = Counter(row.place for row in rows if row.set_apart and recurs(row))

    def is_furniture(row: _MarginRow) -> bool:
        line = row.lines[0]
        if line.is_artifact or recurs(row):
            return True
        return row.set_apart and (
            _PAGE_NUMBER.fullmatch(row.wording) is not None
            or places[row.place] >= many
            or min(line.depth, 1 - line.depth) < _OUTER_MARGIN
        )

    for page, edges in zip(pages, margins, strict=True):
        furniture: set[Line] = set()
        for edge in edges:
            for row in edge:
                if not is_furniture(row):
                    break
                furniture.update(row.lines)
        yield [line for line in page if line not in furniture]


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
        # A header may have two rows, so the gap may come after the next.
        steps = [inner - outer for outer, inner in pairwise(distances[place : place + 3])]
        wording = _NUMBER.sub("#", " ".join(line.text for line in row).lower())
        margin.append(_MarginRow(row, wording, set_apart=not steps or max(steps) > gap))
    return margin
