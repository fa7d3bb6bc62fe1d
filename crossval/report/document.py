"""A report as data, before it is written as HTML, Markdown, LaTeX or PDF."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import TYPE_CHECKING, Any

import pandas as pd

if TYPE_CHECKING:
    from matplotlib.figure import Figure as Drawing

Format = Callable[[Any], str] | str
Columns = dict[str, tuple[str, Format]]


@dataclass(frozen=True, eq=False)
class Table:
    """`columns` maps a column of `data` to its heading and format: a format spec or a function.

    `csv_columns` is set if the CSV file has more columns than are shown.
    """

    name: str
    caption: str
    data: pd.DataFrame
    columns: Columns
    csv_columns: tuple[str, ...] = ()

    def text(self) -> pd.DataFrame:
        """Every cell as a string, under its heading."""
        return pd.DataFrame(
            {
                heading: [_formatted(value, style) for value in self.data[name]]
                for name, (heading, style) in self.columns.items()
            },
            dtype=object,
        )

    def only(self, names: str) -> "Table":
        """The same table with just these space-separated columns."""
        return replace(self, columns={name: self.columns[name] for name in names.split()})

    def compact(self, *kept: str) -> "Table":
        """Each column with only one value moves to the caption, except those that are `kept`.

        A measure, whose heading has a unit, stays too. An empty column is left out.
        """
        shown, constants = {}, []
        for name, (heading, style) in self.columns.items():
            texts = {_formatted(value, style) for value in self.data[name]}
            is_measure = style != "" and "(" in heading
            if texts in ({"–"}, {"none"}) and style != "":
                continue
            if len(texts) != 1 or is_measure or name in ("solver", *kept):
                shown[name] = heading, style
            else:
                constants.append(f"{heading}: {texts.pop()}")
        note = f" The same in every row: {'; '.join(constants)}." if constants else ""
        return Table(self.name, self.caption + note, self.data, shown, tuple(self.columns))

    def headings(self) -> tuple[list[tuple[str, int]], list[str]]:
        """Each group of neighbouring columns with its width, and then each column's own heading.

        A heading "A: B" puts the column B in the group A. Without any, there are no groups.
        """
        parts = [heading.rpartition(": ") for heading, _ in self.columns.values()]
        groups = [(name, len([*run])) for name, run in groupby(part[0] for part in parts)]
        return groups if any(name for name, _ in groups) else [], [part[2] for part in parts]

    def numeric(self) -> list[bool]:
        return [style != "" and style is not yes_no for _, style in self.columns.values()]


@dataclass(frozen=True, eq=False)
class Figure:
    """`draw` is called under the house style. `data` is written beside the figure as CSV."""

    name: str
    caption: str
    draw: Callable[[], "Drawing"]
    data: pd.DataFrame | None = None


@dataclass(frozen=True, eq=False)
class Chapter:
    """A `folded` section is shown only when it is opened. `notes` are listed before the items."""

    title: str
    items: list[Table | Figure]
    folded: bool = False
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class Document:
    """A page opens with the sentences of its `answer`, its `lead` and any `exceptions`.

    `summary` is the leading table, and `screen` has shorter ones for the terminal. `files` are
    further CSV files, by name. `screen_answer` replaces an answer that is too long for a terminal.
    The `spare` figures would be flat or too many, so they are drawn only on request.
    """

    title: str
    answer: list[str]
    lead: list[Table | Figure]
    exceptions: list[str]
    sections: list[Chapter]
    facts: dict[str, str]
    summary: Table
    screen: list[Table] = field(default_factory=list)
    files: dict[str, pd.DataFrame] = field(default_factory=dict)
    screen_answer: list[str] | None = None
    spare: list[Figure] = field(default_factory=list)

    @property
    def items(self) -> list[Table | Figure]:
        return [*self.lead, *(item for section in self.sections for item in section.items)]

    @property
    def sentences(self) -> list[str]:
        return [*self.answer, *self.exceptions, *(n for s in self.sections for n in s.notes)]


def yes_no(value: Any) -> str:
    return "yes" if value else "no"


def _formatted(value: Any, style: Format) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "–"
    if callable(style):
        return style(value)
    if style and value == math.inf:
        return "failed"
    text = format(value, style)
    return text.removeprefix("-") if style and float(text.rstrip("%")) == 0 else text
