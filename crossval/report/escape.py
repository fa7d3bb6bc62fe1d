"""Keeping users' names and messages text in every format. Jinja does it for HTML."""

import re
from pathlib import Path
from typing import Any

import pandas as pd

from crossval.files.atomic import write_text
from crossval.report.labels import GREEK

_LATIN = {chr(code) for code in range(0xC0, 0x100)} - set("ÐÞðþ")
_LATEX = {
    **{mark: f"\\{mark}" for mark in "&%$#_{}"},
    **{mark: f"{{{mark}}}" for mark in "[]*"},  # these would join a preceding \\ or rule
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "–": "--",
    "°": r"\textdegree{}",
    "·": r"$\cdot$",
    "Γ": r"$\Gamma$",
    "λ": r"$\lambda$",
    **{mark: rf"$\{name}$" for name, mark in GREEK.items()},
}


def markdown(text: str) -> str:
    text = _one_line(text).replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    return re.sub(r"([\\`*_\[\]|~$#])", r"\\\1", text)


def latex(text: str) -> str:
    """Characters beyond Latin-1 stop pdfLaTeX, so they are given by code point."""
    return "".join(
        _LATEX.get(mark, mark if mark.isascii() or mark in _LATIN else f"(U+{ord(mark):04X})")
        for mark in _one_line(text)
    )


def plot_label(text: object) -> str:
    """Matplotlib would parse $…$ as mathematics, and hide a label that starts with _."""
    label = _one_line(str(text))
    label = (label if len(label) <= 48 else f"{label[:22]}…{label[-25:]}").replace("$", r"\$")
    return f" {label}" if label.startswith("_") else label


def write_csv(path: Path, table: pd.DataFrame, float_format: str | None = None) -> None:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    write_text(
        path, table.map(_inert).to_csv(index=False, lineterminator="\n", float_format=float_format)
    )


def _inert(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    return f"'{value}" if value.lstrip().startswith(("=", "+", "-", "@")) else value


def _one_line(text: str) -> str:
    return re.sub(r"[\s\x00-\x1f\x7f]+", " ", text).strip()
