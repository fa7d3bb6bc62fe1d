"""The commands' help answers a new user's questions."""

import re
import shlex

import pytest
import typer

from crossval.cli.app import EXAMPLES, app
from crossval.defaults import SOLVER_SUMMARIES
from solvers.methods.registry import BUILT_IN

COMMANDS = {command.__name__: examples for command, examples in EXAMPLES.items()}


def _words(text):
    return " ".join(re.sub(r"\x1b\[[\d;]*m|[│|]", " ", text).split())


@pytest.mark.parametrize("name", ["", *COMMANDS])
def test_short_help_shows_an_example_and_no_python_types(cli, name):
    code, text, _ = cli(*name.split(), "-h")
    assert code == 0 and not re.search(r"<(bool|list|int|float)", text)
    assert (f"Example: crossval {name}" if name else "crossval tutorial") in _words(text)


@pytest.mark.parametrize("name", COMMANDS)
def test_each_example_is_accepted(name):
    command = typer.main.get_command(app).commands[name]
    for example in COMMANDS[name]:
        assert command.make_context(name, shlex.split(example)).params


@pytest.mark.parametrize("command", ["solve -h", "run -h", "solvers"])
def test_the_built_in_solvers_are_listed(cli, command):
    assert set(BUILT_IN) == set(SOLVER_SUMMARIES)
    assert set(BUILT_IN) <= set(re.findall(r"[\w-]+", cli(*command.split())[1]))


@pytest.mark.parametrize("name", BUILT_IN)
def test_every_option_is_described(cli, name):
    options, text = cli("solvers", name, "--json")[1][name]["options"], cli("solvers", name)[1]
    assert list(options) == list(BUILT_IN[name].options.model_fields)
    assert all(option["description"] and key in text for key, option in options.items())


def test_an_unknown_solver_is_refused_with_the_names(cli):
    code, _, error = cli("solvers", "pdd")
    assert code == 2 and "pdd-ao" in error
