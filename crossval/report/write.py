"""Writing a report in every format."""

import base64
import io
import warnings
from pathlib import Path

import jinja2
import matplotlib.style

from crossval.files.atomic import atomic_file, write_text
from crossval.report import escape
from crossval.report.document import Document, Figure, Table
from crossval.report.style import RC
from crossval.study.results import Results, manifest_of

_ROWS_ON_PAGE = 300


def write_report(document: Document, results: Results) -> None:
    """results.csv, report.html and report.md, with figures/ and tables/ beside them."""
    folder = results.folder
    for name, table in {"results.csv": results.table, **document.files}.items():
        escape.write_csv(folder / name, table)
    images = {}
    for section in document.sections:
        for item in section.items:
            if isinstance(item, Figure):
                images[item.name] = base64.b64encode(
                    _write_figure(item, folder / "figures")
                ).decode()
            else:
                escape.write_csv(
                    folder / "tables" / f"{item.name}.csv", item.data[list(item.columns)]
                )
                write_text(folder / "tables" / f"{item.name}.tex", _latex(item))
    pages = jinja2.Environment(
        loader=jinja2.PackageLoader("crossval.report"),
        autoescape=jinja2.select_autoescape(["html"]),
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    pages.filters["md"] = escape.markdown
    facts = document.facts | {
        name.capitalize(): text for name, text in manifest_of(results)["machine"].items()
    }
    for name in ("report.html", "report.md"):
        page = pages.get_template(name).render(
            document=document, facts=facts, images=images, most_rows=_ROWS_ON_PAGE
        )
        write_text(folder / name, page)


def _write_figure(figure: Figure, folder: Path) -> bytes:
    """Write the PDF, the PNG and any data, and return the PNG."""
    with matplotlib.style.context(["default", RC]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        drawing, png = figure.draw(), io.BytesIO()
        drawing.savefig(png, format="png", dpi=135)
        with atomic_file(folder / f"{figure.name}.pdf") as file:
            drawing.savefig(file, format="pdf", dpi=200, metadata={"CreationDate": None})
    with atomic_file(folder / f"{figure.name}.png") as file:
        file.write(png.getvalue())
    if figure.data is not None:
        escape.write_csv(folder / f"{figure.name}.csv", figure.data, "%.6g")
    return png.getvalue()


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
    lines = [
        f"% {escape.latex(table.caption)}",
        rf"\begin{{tabular}}{{{''.join('r' if right else 'l' for right in numeric)}}}",
        r"\toprule",
        row(list(text.columns), numeric),
        r"\midrule",
        *(row(cells, numeric) for cells in text.to_numpy().tolist()),
        r"\bottomrule",
        r"\end{tabular}",
    ]
    return "\n".join(lines) + "\n"
