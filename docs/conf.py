"""Sphinx's settings. From the top of the clone: sphinx-build -W -c docs . build/site

The README is the first page, and the table of pages in it is also the site's menu.
"""

import re
import shutil
from pathlib import Path

project = html_title = "isac-crossval"
extensions = ["myst_parser"]
root_doc = "README"
include_patterns = [
    "README.md",
    "docs/*.md",
    "crossval/tutorial/tutorial.md",
    "crossval/checker/proof.md",
    "reports/README.md",
    "reports/*/report.md",
]
myst_heading_anchors = 4
nitpicky = True
smartquotes = False  # or a flag's two hyphens would become a dash
highlight_language = "text"
html_theme = "furo"
html_static_path, html_css_files = ["static"], ["tables.css"]
html_show_copyright = html_show_sourcelink = html_copy_source = False


def _add_menu(_, name, source):
    if name.endswith("README"):
        pages = re.findall(r"^\| \[[^]]+\]\(([^)#]+)\.md\)", source[0], flags=re.MULTILINE)
        source[0] += "\n```{toctree}\n:hidden:\n" + "\n".join(pages) + "\n```\n"


def _copy_first_page(app, error):
    if error is None:
        shutil.copyfile(Path(app.outdir, "README.html"), Path(app.outdir, "index.html"))


def setup(app):
    app.connect("source-read", _add_menu)
    app.connect("build-finished", _copy_first_page)
