"""A report's answer on one screen."""

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING

from crossval.cli.common import console

if TYPE_CHECKING:
    import pandas as pd

WIDTH, HEIGHT = 100, 22  # which leaves a 24-line terminal room for the report's path and a prompt
_SENTENCE_LINES = 13
_SHORT_TABLES = 14  # lines; sentences make room for tables as short as this
_WIDEST_CELL, _NARROWEST_CELL = 40, 12
_GROUP_MARK = ": "  # a heading "A: B" is shown as B, below one A for its neighbours too


def print_screen(tables: Sequence["pd.DataFrame"], sentences: list[str]) -> None:
    """The sentences and then the tables, as far as they fit. The rest is counted."""
    screen, lines = console(), list[str]()
    width = min(screen.width, WIDTH) if screen.is_terminal else WIDTH
    grids = [_grid(table, width) for table in tables if not table.empty]
    needed = sum(len(headings) + len(rows) for headings, rows in grids) + len(grids)
    most_lines = min(_SENTENCE_LINES, HEIGHT - (needed if needed <= _SHORT_TABLES else 0))
    wrapped = [textwrap.wrap(text, width, max_lines=4, placeholder=" ...") for text in sentences]
    for number, own in enumerate(wrapped):
        if len(lines) + len(own) + (number + 1 < len(wrapped)) > most_lines:
            lines.append(f"More findings are in the report ({len(sentences) - number}).")
            break
        lines += own
    screen.print("\n".join(lines), soft_wrap=True)
    room = HEIGHT - len(lines) - sum(1 + len(headings) for headings, _ in grids)
    for number, (headings, rows) in enumerate(grids):
        own_room = max(room - sum(min(len(later), 3) for _, later in grids[number + 1 :]), 1)
        if len(rows) > own_room:
            rows[own_room - 1 :] = [f"{len(rows) - own_room + 1} more rows are in the report."]
        room -= len(rows)
        screen.print("\n".join(["", *headings]), style="bold", soft_wrap=True)
        screen.print("\n".join(rows), soft_wrap=True)


def _grid(table: "pd.DataFrame", width: int) -> tuple[list[str], list[str]]:
    """The lines of the headings, and those of the rows. The widest columns give way."""
    groups, _, names = zip(*(str(h).rpartition(_GROUP_MARK) for h in table.columns), strict=True)
    rows = [names, *([" ".join(cell.split()) for cell in row] for row in table.to_numpy())]
    sizes = [min(max(map(len, column)), _WIDEST_CELL) for column in zip(*rows, strict=True)]
    if groups[0] and groups[0] not in groups[1:]:
        sizes[0] = max(sizes[0], len(groups[0]))
    while sum(sizes) + 2 * len(sizes) - 2 > width and max(sizes) > _NARROWEST_CELL:
        sizes[sizes.index(max(sizes))] -= 1
    heading, *lines = ("  ".join(map(_fitted, row, sizes))[:width].rstrip() for row in rows)
    above = ""
    for place, group in enumerate(groups):
        if group and group not in groups[place - 1 : place]:
            start = sum(sizes[:place]) + 2 * place
            above = _fitted(above, max(start - 2, 0)).ljust(start) + group
    return [above[:width], heading] if above else [heading], lines


def _fitted(text: str, size: int) -> str:
    return text.ljust(size) if len(text) <= size else f"{text[: size - 3]}..."
