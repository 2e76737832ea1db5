"""Takes footnotes out of a PDF's running text, with the marks that refer to them."""

import re
from collections import defaultdict
from statistics import median

from verify_cli._documents._pdf_pages.model import Line, Run
from verify_cli._documents._shifts import NOTE_MARK

MARK = Run("", "raised")
"""Stands where a note's mark was."""

_PLAIN_LABEL = re.compile(r"(\d{1,3})[.)]?(?:\s|$)")
_SMALLER = 0.95


def take_notes(page: list[Line]) -> tuple[list[Line], list[Line]]:
    """The page's body, and the notes at its foot."""
    marks: defaultdict[str, list[tuple[Line, int]]] = defaultdict(list)
    for line in page:
        for place, run in enumerate(line.runs):
            if run.style == "raised" and NOTE_MARK.fullmatch(run.text) and (place or run.is_link):
                marks[run.text].append((line, place))
    body_size = median([line.size for found in marks.values() for line, _ in found] or [0])
    notes: list[Line] = []
    for line in page:
        label = _label(line, body_size)
        above = [mark for mark in marks.get(label, ()) if mark[0].depth < line.depth]
        if above:
            # Of a mark and a power with the same number, only the mark goes.
            holder, place = max(above, key=_likeness_to_mark)
            marks[label].remove((holder, place))
            holder.runs[place] = MARK
            _remove_label(line, label)
            notes.append(line)
        elif notes and line.depth >= notes[0].depth and line.size <= 1.05 * _size_of(notes):
            notes.append(line)
    if notes and _size_of(notes) < _SMALLER * body_size:
        # A note may go on from the page before.
        for line in reversed(page[: page.index(notes[0])]):
            if abs(line.size - _size_of(notes)) > 0.02 * line.size or MARK in line.runs:
                break
            notes.insert(0, line)
    # Endnotes lie elsewhere, but their marks are links.
    for line, place in (mark for found in marks.values() for mark in found):
        if line.runs[place].is_link:
            line.runs[place] = MARK
    taken = set(notes)
    return [line for line in page if line not in taken], notes


def _size_of(notes: list[Line]) -> float:
    return max(line.size for line in notes[:2])


def _label(line: Line, body_size: float) -> str:
    first = line.runs[0]
    if first.style == "raised":
        return first.text.strip()
    plain = _PLAIN_LABEL.match(first.text) if line.size < _SMALLER * body_size else None
    return plain[1] if plain else ""


def _remove_label(line: Line, label: str) -> None:
    first = line.runs[0]
    line.runs[0] = first._replace(text=first.text.removeprefix(label).lstrip(".) "))
    if first.style == "raised" and len(line.runs) > 1:
        line.runs[:2] = [line.runs[1]._replace(text=line.runs[1].text.lstrip())]


def _likeness_to_mark(mark: tuple[Line, int]) -> tuple[bool, bool, int]:
    line, place = mark
    before = "".join(run.text for run in line.runs[:place])
    word = before.rpartition(" ")[2]
    return line.runs[place].is_link, not before[-1:].isalnum(), sum(map(str.isalpha, word))
