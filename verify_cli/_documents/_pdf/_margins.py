"""Finds what a page has around its text: headers, footers, page numbers and line numbers."""

import re
from collections import Counter, defaultdict
from dataclasses import dataclass
from itertools import pairwise, takewhile
from statistics import median

from verify_cli._documents._document import Document
from verify_cli._documents._encodings import whole_characters
from verify_cli._documents._output import Output
from verify_cli._documents._pdf_pages.model import Line
from verify_cli._documents._warnings import quoted

# Distances are shares of the page's height.
SAME_ROW = 0.004
_MARGIN = 0.16
_OUTER_MARGIN = 0.035
_MAX_MARGIN_ROWS = 4

_ROMAN = r"\b(?=[ivxl])(?:xl|l?x{0,3})(?:ix|iv|v?i{0,3})\b"
_NUMBER = re.compile(rf"\d+|{_ROMAN}")
_PAGE_NUMBER = re.compile(
    r"[-–—\[( ]*(?:(?:page|p\.|seite|página) ?)?#(?: ?(?:/|of) ?#)?[-–—\]) ]*"
)
_SENTENCE = re.compile(r"(?:\S++\s++){3}.*[^\W\d]{3}[.!?]\W*|.{8,}[。！？]")
# What browsers, courts and scanners stamp on a page.
_STAMP = re.compile(r"\d+[-/.:]\d|\d{4}|://|\d of \d")
_MIN_LINE_NUMBERS = 3


@dataclass(frozen=True)
class _MarginRow:
    """Lines on one baseline near the top or bottom of a page."""

    lines: list[Line]
    wording: str
    set_apart: bool
    heads_table: bool

    @property
    def text(self) -> str:
        return whole_characters(" ".join(line.text for line in self.lines))

    @property
    def place(self) -> int:
        return round(self.lines[0].depth / SAME_ROW)


def without_line_numbers(page: list[Line]) -> list[Line]:
    """Leave out numbers that count evenly down a side margin, as on pleading paper."""
    numbers = [line for line in page if line.text.isdecimal() and len(line.text) <= 5]
    if len(numbers) < 2:
        return page
    numerals = set(numbers)
    words = [line for line in page if line not in numerals and 0.1 < line.depth < 0.9]
    left = min((line.left for line in words), default=0.2)
    right = max((line.right for line in words), default=0.6)
    # The first column of a table counts too, but beside other columns.
    cells = Counter(round(line.left / SAME_ROW) for line in words)
    columns = sum(2 * count > len(numbers) for count in cells.values())
    rows = len({round(line.depth / SAME_ROW) for line in words})
    if columns > 1 and len(words) > 1.8 * rows and len(numbers) < 20:
        return page
    counted: set[Line] = set()
    for side in ([n for n in numbers if n.right < left], [n for n in numbers if n.left > right]):
        counted.update(_counting(sorted(side, key=lambda line: line.depth)))
    return [line for line in page if line not in counted]


def _counting(numbers: list[Line]) -> list[Line]:
    """The longest stretch that goes up in even steps. A page number may stand before or after."""
    best: list[Line] = []
    for step in (1, 2, 3, 4, 5, 10):
        stretches: list[list[Line]] = []
        for line in numbers:
            if not stretches or int(line.text) != int(stretches[-1][-1].text) + step:
                stretches.append([])
            stretches[-1].append(line)
        fitting = (s for s in stretches if int(s[0].text) % step == 0)
        longest = max(fitting, key=len, default=[])
        if len(longest) > len(best) and len(longest) >= (2 if step >= 5 else _MIN_LINE_NUMBERS):
            best = longest
    return best


def without_headers(pages: list[list[Line]], gap: float, output: Output) -> list[list[Line]]:
    margins = [_margins([line for line in page if line.text], gap) for page in pages]
    pattern = _MarginPattern(pages, [top + bottom for top, bottom in margins])
    kept = []
    for number, (page, edges) in enumerate(zip(pages, margins, strict=True), 1):
        rows = [row for edge in edges for row in takewhile(pattern.is_furniture, edge)]
        for row in rows:
            if pattern.may_be_text(row):
                said = f"{quoted(row.text)} was left out as a header or footer, but may be text."
                output.warn("uncertain", said if pattern.recurs(row) else f"Page {number}: {said}")
            elif _SENTENCE.fullmatch(row.text):
                output.margin(Document(text=row.text))
        furniture = {line for row in rows for line in row.lines}
        kept.append([line for line in page if line not in furniture])
    return kept


class _MarginPattern:
    """What repeats in the margins of a document. In doubt, a row is part of the text."""

    def __init__(self, pages: list[list[Line]], margins: list[list[_MarginRow]]) -> None:
        rows = [row for margin in margins for row in margin]
        lines = [line for page in pages for line in page]
        self._many = max(2, len(pages) / 3)
        self._body_size = median([line.size for line in lines] or [0])
        self._in_margins = Counter((row.wording, row.place) for row in rows)
        self._anywhere = Counter(_wording([line]) for line in lines)
        self._rows_at = Counter(row.place for row in rows)
        self._recurring_at = Counter(row.place for row in rows if self.recurs(row))
        self._numbers: defaultdict[str, list[list[int]]] = defaultdict(list)
        for row in rows:
            self._numbers[row.wording].append([int(n) for n in re.findall(r"\d{1,9}", row.text)])

    def is_furniture(self, row: _MarginRow) -> bool:
        line = row.lines[0]
        is_at_edge = min(line.depth, 1 - line.depth) < _OUTER_MARGIN
        if row.heads_table and not is_at_edge and not line.is_artifact:
            return False
        if row.set_apart and _PAGE_NUMBER.fullmatch(row.wording):
            return True
        if _SENTENCE.fullmatch(row.text) and not self.recurs(row):
            return False
        if line.is_artifact or (row.set_apart and is_at_edge):
            return True
        recurring = self._recurring_at[row.place]
        if 2 * recurring < self._rows_at[row.place]:
            return False
        # A chapter's title may head one page only, but it stands where the other titles do.
        return self.recurs(row) or (row.set_apart and recurring >= self._many)

    def may_be_text(self, row: _MarginRow) -> bool:
        """Whether a reader could take a row that is left out for part of the body."""
        if _PAGE_NUMBER.fullmatch(row.wording):
            return False
        is_like_body = row.lines[0].size > 0.95 * self._body_size
        if not self.recurs(row):
            is_title = not is_like_body or (row.text[0].isupper() and len(row.text.split()) <= 4)
            return not row.set_apart or not (is_title or _STAMP.search(row.text))
        return is_like_body and (bool(_SENTENCE.fullmatch(row.text)) or not self._counts_pages(row))

    def recurs(self, row: _MarginRow) -> bool:
        """The same words keep this place, unlike a refrain, which turns up anywhere."""
        count = sum(self._in_margins[row.wording, row.place + shift] for shift in (-1, 0, 1))
        needed = 2 if row.set_apart else max(3, self._many)
        return count >= needed and 3 * count >= 2 * self._anywhere[row.wording]

    def _counts_pages(self, row: _MarginRow) -> bool:
        """Whether the numbers in a recurring row stay, rise gently or start again."""
        series = zip(*self._numbers[row.wording][:50], strict=False)
        return all(0 <= b - a <= 20 or b <= 2 for numbers in series for a, b in pairwise(numbers))


def _margins(page: list[Line], gap: float) -> tuple[list[_MarginRow], list[_MarginRow]]:
    """The first and the last rows of a page, each from the edge inwards."""
    rows: list[list[Line]] = []
    for line in sorted(page, key=lambda line: line.depth):
        if rows and line.depth - rows[-1][0].depth < SAME_ROW:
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
        heads_table = bool(steps) and steps[0] < 2 * gap and len(row) == len(rows[place + 1]) > 1
        margin.append(_MarginRow(row, _wording(row), not steps or max(steps) > gap, heads_table))
    return margin


def _wording(lines: list[Line]) -> str:
    return _NUMBER.sub("#", " ".join(line.text for line in lines).lower())
