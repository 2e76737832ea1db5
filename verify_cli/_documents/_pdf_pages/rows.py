"""Sets glyphs into lines, by where they stand and not by when they were drawn."""

import unicodedata
from collections import Counter
from collections.abc import Callable, Iterator
from itertools import groupby, pairwise
from operator import attrgetter

from .glyphs import Glyph
from .model import ACCENTS, Line, Run, Style, accented
from .right_to_left import bracket, direction, reading_order

# Distances are in ems.
_SAME_ROW = 0.6
_WORD_GAP = 0.1
_WIDE_GAP = 0.7
_MAX_SORTED_ROWS = 1000

GapTest = Callable[[Glyph, Glyph], bool]


class _Row:
    def __init__(self, glyphs: list[Glyph]) -> None:
        self.glyphs = glyphs
        self.left = min(glyph.left for glyph in glyphs)
        self.right = max(glyph.right for glyph in glyphs)
        # Raised and lowered glyphs are the fewer, or the smaller.
        middle = sorted(glyphs, key=lambda g: (g.source.size, g.y))[len(glyphs) // 2]
        self.y, self.size = middle.y, middle.source.size

    @property
    def edges(self) -> list[tuple[str, int]]:
        middle = (self.left + self.right) / 2
        return [("left", round(self.left)), ("middle", round(middle)), ("right", round(self.right))]

    def overlaps(self, other: "_Row", reach: float = 0) -> bool:
        return self.left < other.right + reach and other.left < self.right + reach


def set_lines(
    glyphs: list[Glyph], height: float, has_writing_between: GapTest | None
) -> list[Line]:
    directions = Counter(direction(glyph.text) for glyph in glyphs if not glyph.text.isascii())
    latin = sum(glyph.text.isascii() and glyph.text.isalpha() for glyph in glyphs)
    page_from_the_right = directions["R"] > directions["L"] + latin
    lines = []
    for row in _top_down(_with_initials(_with_strays(_rows(glyphs)))):
        has_right_to_left = directions["R"] > 0 and any(
            direction(g.text) == "R" for g in row.glyphs
        )
        seen = _without_overprinted(_left_to_right(row.glyphs, has_right_to_left))
        _mark_shifts(seen)
        pieces = list(_cut_at_gaps(seen, has_writing_between))
        from_the_right = has_right_to_left and (
            page_from_the_right or all(direction(glyph.text) != "L" for glyph in seen)
        )
        for piece in pieces[::-1] if from_the_right else pieces:
            spaced = _spaced(piece, trust_spaces=not has_right_to_left)
            if has_right_to_left:
                spaced = _in_reading_order(spaced, from_the_right)
            place = (row.y, piece[0].left, piece[-1].right, row.size)
            is_artifact = all(glyph.source.is_artifact for glyph in piece)
            depth, left, right, size = (round(length / height, 5) for length in place)
            lines.append(Line(_runs(spaced), depth, left, right, size, is_artifact))
    return lines


def _rows(glyphs: list[Glyph]) -> list[_Row]:
    rows: list[list[Glyph]] = []
    y = size = 0.0
    for glyph in glyphs:
        own = glyph.source.size
        if not rows or abs(glyph.y - y) > _SAME_ROW * min(
            max(own, size), 1.6 * max(min(own, size), 6)
        ):
            rows.append([])
            size = 0
        rows[-1].append(glyph)
        if own >= size and glyph.text not in ACCENTS:
            y, size = glyph.y, own
        elif not size:
            y, size = glyph.y, own * 0.99
    return [_Row(row) for row in rows]


def _with_strays(rows: list[_Row]) -> list[_Row]:
    """Join what was drawn at another time to the line that it stands in, or right beside."""
    if len(rows) > _MAX_SORTED_ROWS:
        return rows
    # What shares an edge with other rows is a column, or a table's cell.
    edges = Counter(edge for row in rows for edge in row.edges)
    joined: list[_Row] = []
    for row in rows:
        for place, other in enumerate(joined):
            small, large = sorted((row.size, other.size)) if abs(row.y - other.y) < 40 else (0, 0)
            if abs(row.y - other.y) >= 0.45 * large or large > 2 * small:
                continue
            shorter = min(row, other, key=lambda each: len(each.glyphs))
            is_alone = all(edges[edge] <= 1 for edge in shorter.edges)
            if row.overlaps(other, large if is_alone else 0):
                joined[place] = _Row(other.glyphs + row.glyphs)
                break
        else:
            joined.append(row)
    return joined


def _with_initials(rows: list[_Row]) -> list[_Row]:
    """Join a drop capital to the first of the lines beside it."""
    for initial in [row for row in rows[:_MAX_SORTED_ROWS] if len(row.glyphs) <= 2]:
        beside = [
            row
            for row in rows
            if 1.8 * row.size <= initial.size
            and initial.y - 0.8 * initial.size < row.y < initial.y + row.size
            and -row.size < row.left - initial.right < 1.2 * row.size
        ]
        if beside and initial.glyphs[-1].text.isupper():
            first = min(beside, key=attrgetter("y"))
            start = min(first.glyphs, key=attrgetter("x"))
            # "A" and "I" may be words of their own.
            is_word = (
                initial.glyphs[-1].text in "AI" and start.left - initial.right > 0.2 * initial.size
            )
            for glyph in initial.glyphs:
                glyph.y, glyph.word = first.y, start.word - is_word
            initial.glyphs[-1].right = start.left - is_word * first.size / 4
            first.glyphs[:0], first.left = initial.glyphs, initial.left
            rows.remove(initial)
    return rows


def _top_down(rows: list[_Row]) -> list[_Row]:
    """Keep the order of drawing, which follows columns and cells, unless it goes up a column."""
    if len(rows) > _MAX_SORTED_ROWS:
        return rows
    ordered: list[_Row] = []
    cursor = 0
    for row in rows:
        column = [
            (place, other.y <= row.y) for place, other in enumerate(ordered) if row.overlaps(other)
        ]
        earliest = max((place + 1 for place, is_above in column if is_above), default=0)
        latest = min((place for place, is_above in column if not is_above), default=len(ordered))
        cursor = max(earliest, min(cursor, latest))
        ordered.insert(cursor, row)
        cursor += 1
    return ordered


def _left_to_right(glyphs: list[Glyph], has_right_to_left: bool) -> list[Glyph]:
    """Sort a row, with each accent and vowel sign joined to its letter."""
    letters: list[Glyph] = []
    loose: list[Glyph] = []
    for glyph in glyphs:
        is_mark = not glyph.text.isascii() and unicodedata.category(glyph.text[0])[0] == "M"
        if glyph.text in ACCENTS or (is_mark and has_right_to_left):
            loose.append(glyph)
        elif is_mark and letters:
            letters[-1].text += glyph.text
            letters[-1].right = max(letters[-1].right, glyph.right)
        else:
            letters.append(glyph)
    for mark in loose:
        if not _join_mark(mark, letters):
            letters.append(mark)
    return sorted(letters, key=lambda glyph: (round(glyph.x, 2), glyph.left))


def _join_mark(mark: Glyph, letters: list[Glyph]) -> bool:
    middle = (mark.left + mark.right) / 2
    if mark.text in ACCENTS:
        for letter in letters:
            if letter.left < middle < letter.right and (both := accented(letter.text, mark.text)):
                letter.text = both
                return True
        return False
    # A replacement text gives a letter and its marks one origin, in the order of writing.
    cluster = [letter for letter in letters if letter.x == mark.x and letter.source is mark.source]
    bearers = cluster or [letter for letter in letters if letter.text[0].isalpha()]
    if bearers:
        bearer = min(bearers, key=lambda g: (max(g.left - middle, middle - g.right, 0), g.left))
        bearer.text += mark.text
        if cluster:
            bearer.right = max(bearer.right, mark.right)
    return bool(bearers)


def _without_overprinted(glyphs: list[Glyph]) -> list[Glyph]:
    """Where two glyphs share a place, keep the one that lies on top."""
    kept: list[Glyph] = []
    for glyph in glyphs:
        last = kept[-1] if kept else None
        if last is None or last.source is glyph.source or not _share_a_place(last, glyph):
            kept.append(glyph)
            continue
        under, over = sorted(
            (last, glyph), key=lambda g: (g.text not in "_.", g.style != "hidden", g.source.order)
        )
        kept[-1] = over
        if under.text != over.text and under.text not in "_.":
            texts = (
                "".join(g.text for g in glyphs if g.source is s)[:80]
                for s in (over.source, under.source)
            )
            over.remark = "“{}” is printed over “{}”.".format(*texts)
    return kept


def _share_a_place(first: Glyph, second: Glyph) -> bool:
    narrower = min(first.right - first.x, second.right - second.x)
    is_level = abs(first.y - second.y) < 0.3 * first.source.size
    has_joined_letters = direction(first.text) == "R" and second.x - first.x > 0.5
    return is_level and first.right - second.x > 0.7 * narrower > 0 and not has_joined_letters


def _mark_shifts(glyphs: list[Glyph]) -> None:
    baselines = Counter((round(glyph.y, 1), round(glyph.source.size, 1)) for glyph in glyphs)
    if len(baselines) == 1 or glyphs[0].source.is_invisible:
        return
    y, size = max(baselines, key=lambda key: baselines[key] * key[1] ** 3)
    near = None
    for glyph in glyphs:
        # Against the nearest glyph on the line, since a line may slant.
        lift = ((near.y if near else y) - glyph.y) / size if size else 0
        if abs(lift) < (0.07 if glyph.source.size < 0.85 * size else 0.16):
            near = glyph if glyph.source.size >= 0.85 * size else near
        elif not glyph.style:
            glyph.style = "raised" if lift > 0 else "lowered"


def _cut_at_gaps(glyphs: list[Glyph], has_writing_between: GapTest | None) -> Iterator[list[Glyph]]:
    start = 0
    for place, (before, after) in enumerate(pairwise(glyphs), 1):
        size = max(before.source.size, after.source.size)
        if after.left - before.right > _WIDE_GAP * size:
            if has_writing_between and has_writing_between(before, after):
                after.remark = "A picture stands between two words, and may show more."
            yield glyphs[start:place]
            start = place
    yield glyphs[start:]


def _spaced(glyphs: list[Glyph], *, trust_spaces: bool) -> list[tuple[str, Glyph]]:
    spaced = [(glyphs[0].text, glyphs[0])]
    for before, after in pairwise(glyphs):
        if before.word != after.word:
            was_spaced = (
                trust_spaces and after.follows_space and 0 < after.index - before.index <= 4
            )
            if was_spaced or after.x - before.right > _WORD_GAP * min(
                before.source.size, after.source.size
            ):
                spaced.append((" ", after if before.style else before))
        spaced.append((after.text, after))
    return spaced


def _in_reading_order(
    spaced: list[tuple[str, Glyph]], from_the_right: bool
) -> list[tuple[str, Glyph]]:
    order = reading_order([text for text, _ in spaced], from_the_right=from_the_right)
    if (
        from_the_right
        and order[1:]
        and spaced[order[0]][0] in ".!?:,"
        and direction(spaced[order[1]][0]) == "R"
    ):
        # In a paragraph that is set from the left, the last stop falls on the wrong side.
        order.append(order.pop(0))
    texts = [" ", *(spaced[place][0] for place in order), " "]
    return [
        (bracket(texts[n + 1], texts[n][0], texts[n + 2][0]), spaced[place][1])
        for n, place in enumerate(order)
    ]


def _runs(spaced: list[tuple[str, Glyph]]) -> list[Run]:
    def manner(item: tuple[str, Glyph]) -> tuple[Style, str, str]:
        text, glyph = item
        # A font matters only for the private characters, which say nothing by themselves.
        return glyph.style, glyph.source.font if "\ue000" <= text < "\uf900" else "", glyph.remark

    runs = []
    for (style, font, remark), group in groupby(spaced, manner):
        texts, glyphs = zip(*group, strict=True)
        runs.append(Run("".join(texts), style, font, any(g.is_link for g in glyphs), remark))
    return runs
