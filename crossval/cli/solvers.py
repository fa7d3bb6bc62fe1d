"""`solvers`."""

from typing import Annotated, Any, Literal, get_args, get_origin

import typer
from rich.table import Table

from crossval.cli.common import JsonFlag, console, print_json, say
from crossval.defaults import SOLVER_SUMMARIES


def solvers(
    name: Annotated[
        str | None, typer.Argument(help="A built-in solver whose options you want to see.")
    ] = None,
    json: JsonFlag = False,
) -> None:
    """List the built-in solvers, or the options of one."""
    from solvers.methods.registry import BUILT_IN, checked_options

    if name is not None:
        checked_options(name, {})
    described = {own: _described(own) for own in ([name] if name else BUILT_IN)}
    if json:
        print_json(described)
    elif name is None:
        rows = [(own, ", ".join(d["problems"]), d["summary"]) for own, d in described.items()]
        _print_table(("Solver", "Problems", "What it does"), rows)
        say("To see a solver's options, run: crossval solvers NAME")
    else:
        say(f"{name}: {described[name]['summary']}")
        _print_table(
            ("Option", "Meaning"), list(map(_option_row, described[name]["options"].items()))
        )
        say("Set an option with --option NAME=VALUE, or under `options` in a study.")


def _described(name: str) -> dict[str, Any]:
    from solvers.methods.registry import BUILT_IN

    options = {
        option: {
            "default": field.default,
            "choices": get_args(field.annotation)
            if get_origin(field.annotation) is Literal
            else (),
            "description": field.description,
        }
        for option, field in BUILT_IN[name].options.model_fields.items()
    }
    problems = BUILT_IN[name].problems
    return {"summary": SOLVER_SUMMARIES[name], "problems": problems, "options": options}


def _option_row(entry: tuple[str, dict[str, Any]]) -> tuple[str, str]:
    name, option = entry
    text = option["description"]
    if option["choices"]:
        text += f" Choices: {', '.join(option['choices'])}."
    if option["default"] is not None:
        text += f" Default: {str(option['default']).lower()}."
    return name, text


def _print_table(headings: tuple[str, ...], rows: list[Any]) -> None:
    table = Table(box=None, header_style="bold", pad_edge=False)
    for heading in headings:
        table.add_column(heading, no_wrap=heading != headings[-1], overflow="fold")
    for row in rows:
        table.add_row(*row)
    console().print(table)
