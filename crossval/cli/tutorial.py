"""`tutorial`."""

from pathlib import Path
from typing import Annotated

import typer

from crossval.cli.common import JsonFlag, print_json, say
from crossval.tutorial import copy_tutorial


def tutorial(
    out: Annotated[
        Path, typer.Option(metavar="FOLDER", help="Where to write the two files.")
    ] = Path(),
    json: JsonFlag = False,
) -> None:
    """Write the tutorial, as a page and as a Jupyter notebook."""
    page, notebook = copy_tutorial(out)
    if json:
        print_json({"page": page, "notebook": notebook})
    else:
        say(f"Wrote {page} to read, and {notebook} to run in Jupyter. Their content is the same.")
