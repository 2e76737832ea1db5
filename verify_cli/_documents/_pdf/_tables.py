"""Mends a table that a page break cuts: its repeated heading, and a row that is split in two."""

from verify_cli._documents._pdf._margins import SAME_ROW
from verify_cli._documents._pdf_pages.model import Line

_MAX_HEADING_LINES = 60
_MAX_ROW_HEIGHT = 0.5

Cell = list[Line]


def join_tables(pages: list[list[Line]]) -> None:
    heading: list[Line] = []
    for number in range(1, len(pages)):
        before, page = pages[number - 1], pages[number]
        repeated = _repeated_heading(page, heading + before)
        heading = page[:repeated]
        del page[:repeated]
        last_row = _last_row(before)
        rest = _first_row(page, last_row)
        if _goes_on(last_row, rest):
            for cell, more in zip(last_row, rest, strict=True):
                place = before.index(cell[-1]) + 1
                before[place:place] = more
                del page[: len(more)]
                for line in more:
                    line.depth = cell[-1].depth


def _repeated_heading(page: list[Line], earlier: list[Line]) -> int:
    """How many of the first lines repeat a row of several cells."""
    longest = 0
    for start in range(len(earlier) if page else 0):
        count = 0
        for line, other in zip(page[:_MAX_HEADING_LINES], earlier[start:], strict=False):
            if line.text != other.text or abs(line.left - other.left) > SAME_ROW:
                break
            count += 1
        longest = max(longest, count)
    # Cut back to a whole row: the next line must lie below all of it.
    while longest and any(
        line.depth < max(o.depth for o in page[:longest]) + SAME_ROW
        for line in page[longest : longest + 1]
    ):
        longest -= 1
    is_row = any(not line.overlaps(page[0]) for line in page[1:longest])
    return longest if is_row else 0


def _last_row(page: list[Line]) -> list[Cell]:
    """The cells of the row that ends a page, if a row of a table does."""
    cells: list[Cell] = [[line] for line in page[-1:]]
    for line in reversed(page[:-1]):
        cell = cells[0]
        beside_next = len(cells) == 1 or line.right <= min(each.left for each in cells[1])
        if line.depth < cell[0].depth - SAME_ROW and line.overlaps(cell[0]) and beside_next:
            cell.insert(0, line)
        elif (
            line.right <= min(each.left for each in cell) and line.depth > cell[0].depth - SAME_ROW
        ):
            cells.insert(0, [line])
        else:
            break
    depths = [line.depth for cell in cells for line in cell]
    # Columns of prose fill the page.
    return cells if len(cells) > 1 and max(depths) - min(depths) < _MAX_ROW_HEIGHT else []


def _first_row(page: list[Line], columns: list[Cell]) -> list[Cell]:
    """The lines at the top of a page that stand under each of `columns`."""
    edges = [
        (min(line.left for line in cell), max(line.right for line in cell)) for cell in columns
    ]
    cells: list[Cell] = [[] for _ in columns]
    reached = 0
    for line in page:
        under = [
            n for n, (left, right) in enumerate(edges) if line.left < right and left < line.right
        ]
        if len(under) != 1 or under[0] < reached:
            break
        reached = under[0]
        cell = cells[reached]
        if line.depth - (cell[-1] if cell else page[0]).depth > (
            1.7 * line.size if cell else SAME_ROW
        ):
            break
        cell.append(line)
    return cells


def _goes_on(row: list[Cell], rest: list[Cell]) -> bool:
    pairs = [(cell, more) for cell, more in zip(row, rest, strict=True) if more]
    foot = max((cell[-1].depth for cell in row), default=0)
    if not pairs or any(cell[-1].depth < foot - cell[-1].size for cell, _ in pairs):
        return False
    # A new row would have a first cell, and would begin as the other rows do.
    return not rest[0] or all(
        more[0].text[:1].islower() and not cell[0].text[:1].islower() for cell, more in pairs
    )
