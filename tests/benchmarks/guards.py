"""Remove each `require` of the checker in turn, and see whether a test of the guards fails.

python tests/benchmarks/guards.py

The guards are removed in memory, so no file changes. The exit code is 1 if a removal goes
unnoticed, or if a test fails with all guards in place.
"""

import ast
import importlib
import io
import sys
from contextlib import contextmanager, redirect_stdout
from functools import reduce
from pathlib import Path
from types import CodeType

import pytest

import crossval.checker

CHECKER = Path(crossval.checker.__file__).parent
TESTS = sorted((Path(__file__).parents[1] / "checker").glob("test_guards*.py"))


class Failures:
    """A plugin for pytest, which keeps the type of each exception that fails a test."""

    def __init__(self):
        self.kinds = []

    def pytest_exception_interact(self, call):
        self.kinds.append(call.excinfo.typename)


def run_tests():
    """Pytest's exit code, the types of the failures, and its output."""
    failures = Failures()
    with redirect_stdout(io.StringIO()) as output:
        code = pytest.main(["-q", "--tb=line", "-pno:cacheprovider", *map(str, TESTS)], [failures])
    return code, failures.kinds, output.getvalue()


def guards_in(node, scope=()):
    """Each call of `require` below `node`, with the names of the class and function around it."""
    for child in ast.iter_child_nodes(node):
        if isinstance(child, ast.Call) and ast.unparse(child.func).split(".")[-1] == "require":
            yield child, scope
        is_scope = isinstance(child, ast.ClassDef | ast.FunctionDef)
        yield from guards_in(child, (*scope, child.name) if is_scope else scope)


class Without(ast.NodeTransformer):
    """Replaces one call by None."""

    def __init__(self, guard):
        self.place = guard.lineno, guard.col_offset

    def visit_Call(self, node):
        if (node.lineno, node.col_offset) == self.place:
            return ast.copy_location(ast.Constant(None), node)
        return self.generic_visit(node)


@contextmanager
def removed(path, guard, scope):
    """The function that holds `guard` runs without it, wherever that function was imported."""
    code = compile(Without(guard).visit(ast.parse(path.read_bytes())), path, "exec")
    for name in scope:
        code = next(c for c in code.co_consts if isinstance(c, CodeType) and c.co_name == name)
    function = reduce(getattr, scope, importlib.import_module(f"crossval.checker.{path.stem}"))
    original, function.__code__ = function.__code__, code
    try:
        yield
    finally:
        function.__code__ = original


def main():
    code, _, output = run_tests()
    if code:
        sys.exit(f"{output}\nThe tests do not pass with all guards in place.")
    rows = []
    print(f"{'Guard':<19}{'Noticed':<9}{'False witness':<15}Message")
    for path in sorted(CHECKER.glob("*.py")):
        for guard, scope in guards_in(ast.parse(path.read_bytes())):
            with removed(path, guard, scope):
                code, kinds, _ = run_tests()
            is_noticed = code == pytest.ExitCode.TESTS_FAILED
            is_fooled = "FalseClaimProved" in kinds
            rows.append((is_noticed, is_fooled))
            print(
                f"{f'{path.name}:{guard.lineno}':<19}{'yes' if is_noticed else 'NO':<9}"
                f"{'accepted' if is_fooled else '-':<15}{ast.unparse(guard.args[-1])}",
                flush=True,
            )
    noticed, fooled = map(sum, zip(*rows, strict=True))
    print(f"{len(rows)} guards, {noticed} removals noticed, {fooled} false witnesses accepted.")
    return int(noticed < len(rows))


if __name__ == "__main__":
    sys.exit(main())
