"""Turns the lines of printed pages into running text."""

import re
from itertools import pairwise

from verify_cli._documents._look import PLAIN, Look
from verify_cli._documents._output import Output
from verify_cli._documents._pdf._margins import SAME_ROW, without_headers, without_line_numbers
from verify_cli._documents._pdf._notes import MARK, take_notes
from verify_cli._documents._pdf._tables import join_tables
from verify_cli._documents._pdf_pages.model import Line, Page, Run
from verify_cli._documents._symbols import as_drawn
from verify_cli._documents._warnings import one_line

MEANINGLESS = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ue000-\uf8ff\ufffd-\uffff]")

# What a printed web page has after each note.
_BACK_LINK = re.compile("↩\ufe0e?\\Z")
_USUAL_LINE_PITCH = 0.017
_MAX_LINE_PITCH = 0.04
_PARAGRAPH_PITCHES = 1.25
_LOOKS = {
    "": PLAIN,
    "raised": Look(shift=1),
    "lowered": Look(shift=-1),
    "struck": Look(struck=True),
    "covered": Look(covered=True),
    "hidden": Look(hidden=True),
    "tiny": Look(points=0),
}


def write_pages(output: Output, pages: list[Page]) -> None:
    lines = [without_line_numbers(page.lines) for page in pages]
    gap = _line_pitch(lines) * _PARAGRAPH_PITCHES
    split = [take_notes(page) for page in without_headers(lines, gap, output)]
    bodies = [body for body, _ in split]
    join_tables(bodies)
    seen = {""}
    for number, (page, body, (_, notes)) in enumerate(zip(pages, bodies, split, strict=True), 1):
        output.begin_part(f"page {number}")
        _write_lines(output, body, gap)
        output.begin_aside(f"page {number}, footnotes")
        _write_lines(output, notes, gap)
        output.end_aside()
        for label, text in page.asides:
            # A watermark is on every page.
            if text not in seen:
                seen.add(text)
                output.begin_aside(f"page {number}, {label}")
                output.write(MEANINGLESS.sub("", re.sub("\r\n?", "\n", text)))
                output.end_aside()
    output.begin_part("")


def _write_lines(output: Output, lines: list[Line], gap: float) -> None:
    for place, line in enumerate(lines):
        step = line.depth - lines[place - 1].depth if place else gap
        if step == 0 and line.left > lines[place - 1].left:
            output.space()
        elif step > gap:
            output.end_paragraph()
        elif not output.at_line_start:
            # A new page or column is only a new line: the sentence may go on.
            output.end_line()
        following = lines[place + 1] if place + 1 < len(lines) else None
        if line.text == "o" and following and following.depth == line.depth:
            continue  # Word's bullet for a list's second level.
        for run in line.runs:
            _write_run(output, run)


def _write_run(output: Output, run: Run) -> None:
    if run is MARK:
        output.note_mark()
        return
    if run.remark:
        output.warn_here("covered", one_line(run.remark, 200))
    look = _LOOKS[run.style]
    text = _BACK_LINK.sub("", as_drawn(run.text, run.font))
    if MEANINGLESS.fullmatch(text) and output.at_line_start:
        return  # A bullet.
    # A stand-in keeps the words on both sides from being attested as if nothing were there.
    legible, unnamed = MEANINGLESS.subn("⍰", text)
    start = output.place() if unnamed else 0
    output.write(legible, look)
    if unnamed:
        output.hint(start, "The font does not name a sign that it draws here, so it reads as ⍰.")


def _line_pitch(pages: list[list[Line]]) -> float:
    steps = (below.depth - above.depth for page in pages for above, below in pairwise(page))
    pitches = sorted(step for step in steps if 2 * SAME_ROW < step < _MAX_LINE_PITCH)
    return pitches[len(pitches) // 3] if pitches else _USUAL_LINE_PITCH
