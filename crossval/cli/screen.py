"""A report's answer on one screen."""

import textwrap
from typing import TYPE_CHECKING

from rich.table import Table

from crossval.cli.common import console

if TYPE_CHECKING:
    import pandas as pd

WIDTH, HEIGHT = 100, 22  # which leaves a 24-line terminal room for the report's path and a prompt
_SENTENCE_LINES = 13
_SHORT_TABLE = 9  # rows; sentences make room for a table as short as this
_WIDEST_CELL = 40


def print_screen(table: "pd.DataFrame", sentences: list[str]) -> None:
    """The sentences and then the table, as far as they fit. The rest is counted."""
    screen, lines = console(), list[str]()
    screen.width = min(screen.width, WIDTH) if screen.is_terminal else WIDTH
    kept_rows = len(table) if len(table) <= _SHORT_TABLE else 0
    most_lines = min(_SENTENCE_LINES, HEIGHT - kept_rows - 3)
    for number, sentence in enumerate(sentences):
        wrapped = textwrap.wrap(sentence, screen.width, max_lines=4, placeholder=" ...")
        if len(lines) + len(wrapped) > most_lines:
            lines.append(f"More findings are in the report ({len(sentences) - number}).")
            break
        lines += wrapped
    screen.print("\n".join(lines), soft_wrap=True)
    if table.empty:
        return
    room = HEIGHT - len(lines) - 2
    shown = table if len(table) <= room else table.head(room - 1)
    grid = Table(box=None, header_style="bold", pad_edge=False)
    for name in table.columns:
        grid.add_column(name, no_wrap=True, max_width=_WIDEST_CELL)
    for row in shown.itertuples(index=False):
        grid.add_row(*(" ".join(cell.split()) for cell in row))
    screen.print()
    screen.print(grid)
    if len(shown) < len(table):
        screen.print(f"{len(table) - len(shown)} more rows are in the report.")
