"""The list of commands."""

from importlib import metadata
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from crossval.cli import audit, bound, compare, gate, solve, solvers, stress, tutorial, verify

# Each command, with the arguments of its examples.
EXAMPLES: dict[Any, tuple[str, ...]] = {
    tutorial.tutorial: ("--out my-folder",),
    compare.run: ("", "scenario.toml --solver my_solver.py:solve --positions sparse"),
    solve.solve: (
        "--solver decomposition --out best.npz",
        "scenario.toml --solver my_solver.py:solve --option steps=30",
    ),
    solvers.solvers: ("pdd-ao",),
    verify.verify: ("workspace.mat", "mine.npz --scenario scenario.toml --certify"),
    bound.bound: (
        "scenario.toml --positions sparse --gap-db 0.1 --out proof.json",
        "scenario.toml --positions any --problem radar",
    ),
    audit.audit: ("proof.json --keep my-proof", "study-out"),
    solve.export: ("scenario.toml --out instance.mat",),
    compare.study: ("study.toml --out study-out", "study.toml --out study-out --certify"),
    compare.report: ("study-out",),
    stress.stress: ("my_solver.py:solve", "my_solver.py:solve --hold comm.psk_order"),
    gate.baseline: ("study.toml --out baseline.json",),
    gate.check: ("baseline.json --junit junit.xml", "baseline.json --rule mean"),
    compare.reproduce: ("--quick --out paper-out",),
    verify.matlab: ("--out my-folder",),
}


def _without_types_of_flags(parameters: list[Any]) -> list[Any]:
    """A flag takes no value, yet Typer would show the type `<bool>` beside it."""
    for parameter in parameters:
        if getattr(parameter, "is_flag", False):
            parameter.metavar = ""
    return parameters


class _Command(TyperCommand):
    def get_params(self, ctx: Any) -> list[Any]:
        return _without_types_of_flags(super().get_params(ctx))


class _Group(TyperGroup):
    def get_params(self, ctx: Any) -> list[Any]:
        return _without_types_of_flags(super().get_params(ctx))


app = typer.Typer(
    cls=_Group,
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
    epilog="New here? Run: crossval tutorial\n\nFor a command's options, run: crossval COMMAND -h",
)
for _command, _examples in EXAMPLES.items():
    _lines = (f"Example: crossval {_command.__name__} {words}".strip() for words in _examples)
    app.command(cls=_Command, epilog="\n\n".join(_lines))(_command)


def _print_version(asked: bool) -> None:
    if asked:
        print(metadata.version("isac-crossval"))
        raise typer.Exit


@app.callback()
def _crossval(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
) -> None:
    """Is an ISAC design feasible, how far is it from optimal, and did a change make it worse?"""
