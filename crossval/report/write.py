"""Writing a report in every format."""

import base64
import io
import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import jinja2

from crossval.files.atomic import FileInUse, write_bytes, write_text
from crossval.report import escape
from crossval.report.document import Document, Figure, Table
from crossval.report.style import house_style
from crossval.study.results import Results, manifest_of, proof_files
from crossval.study.written import remove_outdated, written_files
from solvers.problem import InputWarning

_ROWS_ON_PAGE = 300


def write_report(document: Document, results: Results, single_column: bool = False) -> None:
    """results.csv, report.html and report.md, with figures/ and tables/ beside them."""
    folder, outdated = results.folder, list[str]()
    earlier, current = written_files(folder), proof_files(results)

    def attempt(write: Callable[..., None], name: str, *content: Any) -> None:
        """A table that is open in Excel must not cost the rest of the report."""
        current.append(name)
        try:
            write(folder / name, *content)
        except FileInUse as error:
            outdated.append(f"{error}.")
            warnings.warn(str(error), InputWarning, stacklevel=2)

    for name, table in {"results.csv": results.table, **document.files}.items():
        attempt(escape.write_csv, name, table)
    images = {}
    for item in document.items:
        if isinstance(item, Figure):
            pictures = _draw(item, single_column=single_column)
            images[item.name] = base64.b64encode(pictures["png"]).decode()
            for suffix, content in pictures.items():
                attempt(write_bytes, f"figures/{item.name}.{suffix}", content)
            if item.data is not None:
                attempt(escape.write_csv, f"figures/{item.name}.csv", item.data, "%.6g")
        else:
            data = item.data[list(item.csv_columns or item.columns)]
            attempt(escape.write_csv, f"tables/{item.name}.csv", data)
            attempt(write_text, f"tables/{item.name}.tex", _latex(item))
    for sentence in remove_outdated(folder, earlier, current):
        outdated.append(sentence)
        warnings.warn(sentence, InputWarning, stacklevel=2)
    machine = {name.capitalize(): text for name, text in manifest_of(results)["machine"].items()}
    document = replace(
        document, exceptions=[*outdated, *document.exceptions], facts=document.facts | machine
    )
    for name in ("report.html", "report.md"):
        attempt(write_text, name, _page(name, document, images))


def write_page(document: Document, path: Path) -> None:
    """One HTML file, with nothing beside it."""
    figures = (item for item in document.items if isinstance(item, Figure))
    images = {item.name: base64.b64encode(_draw(item, False)["png"]).decode() for item in figures}
    write_text(path, _page("report.html", document, images))


def _page(template: str, document: Document, images: dict[str, str]) -> str:
    pages = jinja2.Environment(
        loader=jinja2.PackageLoader("crossval.report"),
        autoescape=jinja2.select_autoescape(["html"]),
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    pages.filters["md"] = escape.markdown
    return pages.get_template(template).render(
        document=document, images=images, most_rows=_ROWS_ON_PAGE
    )


def _draw(figure: Figure, with_pdf: bool = True, single_column: bool = False) -> dict[str, bytes]:
    """The PNG and the PDF."""
    with house_style(single_column):
        drawing, png, pdf = figure.draw(), io.BytesIO(), io.BytesIO()
        drawing.savefig(png, format="png", dpi=135)
        drawing.set_layout_engine("none")  # laying it out again would take as long as drawing
        if with_pdf:
            drawing.savefig(pdf, format="pdf", dpi=200, metadata={"CreationDate": None})
    return {"png": png.getvalue(), "pdf": pdf.getvalue()}


def _latex(table: Table) -> str:
    """A booktabs tabular to \\input inside a table environment."""
    text = table.text()

    def row(cells: list[str], numeric: list[bool]) -> str:
        escaped = map(escape.latex, cells)
        signed = (
            "$-$" + c[1:] if n and c[:1] == "-" and c[1:2].isdigit() else c
            for c, n in zip(escaped, numeric, strict=True)
        )
        return " & ".join(signed) + r" \\"

    numeric = table.numeric()
    groups, headings = table.headings()
    spans = [rf"\multicolumn{{{width}}}{{c}}{{{escape.latex(name)}}}" for name, width in groups]
    lines = [
        f"% {escape.latex(table.caption)}",
        rf"\begin{{tabular}}{{{''.join('r' if right else 'l' for right in numeric)}}}",
        r"\toprule",
        *([" & ".join(spans) + r" \\"] if spans else []),
        row(headings, numeric),
        r"\midrule",
        *(row(cells, numeric) for cells in text.to_numpy().tolist()),
        r"\bottomrule",
        r"\end{tabular}",
    ]
    return "\n".join(lines) + "\n"
