"""Finding a variable by its name, or by an expression such as `res(2).x`, `W{3}` or `x[0]`."""

import math
import re
from collections.abc import Iterator, Mapping

import numpy as np

from crossval.files.containers.variable import (
    MAX_NESTING,
    Stored,
    Variable,
    joined,
    listing,
    unwrapped,
)
from solvers.problem import InputError

_STEP = re.compile(r"\.(\w+)|\(([^()]*)\)|\{([^{}]*)\}|\[([^][]*)\]")
_PART = r"(?:[\w.]|\([^()]*\)|\{[^{}]*\}|\[[^][]*\])+"
_EXPRESSION = re.compile(rf"(\w+)((?:{_STEP.pattern})*)")
_COMPLEX = re.compile(rf"complex\(({_PART}),({_PART})\)")


def select(variables: Mapping[str, Variable], expression: str) -> Variable | None:
    """The value that `expression` names, or None if its first name is not in the file."""
    if expression in variables:
        return variables[expression]
    expression = expression.replace(" ", "").strip("'\"").replace("/", ".").lstrip(".")
    if pair := _COMPLEX.fullmatch(expression):
        real, imaginary = (select(variables, part) for part in pair.groups())
        return real and imaginary and from_parts(real, imaginary)
    parsed = _EXPRESSION.fullmatch(expression)
    if parsed is None or parsed[1] not in variables:
        return None
    variable = variables[parsed[1]]
    for step in _STEP.finditer(parsed[2]):
        if step[1] is None:
            is_python = step[4] is not None
            variable = indexed(variable, _as_matlab(variable, step[4]) if is_python else step[0])
        elif step[1] in variable.fields:
            variable = variable.fields[step[1]]
        else:
            raise InputError(
                f"{variable.path}: {variable} has no field {step[1]}; it has "
                f"{listing(variable.fields.values())}"
            )
    return variable


def from_parts(real: Variable, imaginary: Variable) -> Variable:
    """The complex array with these two parts."""
    parts = unwrapped(real), unwrapped(imaginary)
    if parts[0].shape != parts[1].shape or not all(map(is_real, parts)):
        raise InputError(
            f"{real.path}: {real} and {imaginary} are not the real and imaginary parts of one array"
        )
    stored = Stored(
        f"complex {parts[0].kind}", parts[0].shape, lambda: joined(*(p.load() for p in parts))
    )
    return Variable(real.path, f"complex({real.name},{imaginary.name})", stored)


def is_real(variable: Variable) -> bool:
    return variable.is_numeric and not ("complex" in variable.kind or variable.kind == "sparse")


def walk(
    variables: Mapping[str, Variable], *, into_arrays: bool = False, depth: int = 0
) -> Iterator[Variable]:
    """Every variable and the fields of every struct; `into_arrays` adds struct arrays and cells."""
    for variable in variables.values():
        yield variable
        if depth < MAX_NESTING and (variable.is_struct or into_arrays):
            yield from walk(variable.fields, into_arrays=into_arrays, depth=depth + 1)


def last_name(variable: Variable) -> str:
    return variable.name.rpartition(".")[2]


def _as_matlab(variable: Variable, subscripts: str) -> str:
    """Python's subscripts, which count from 0 and may leave axes out, as MATLAB's."""
    words = subscripts.split(",")
    at = words.index("...") if "..." in words else len(words)
    words = [word for word in words if word != "..."]
    if variable.is_numeric:
        words[at:at] = [":"] * (len(variable.shape) - len(words))
    named = {"-1": "end", ":": ":"}
    counted = (str(int(w) + 1) if w.isdecimal() else named.get(w, "?") for w in words)
    return f"({','.join(counted)})"


def indexed(variable: Variable, subscript: str) -> Variable:
    """Subscripts count from 1, or are `end`, `:` or `1:4`. The last one spans all further axes."""
    words, name = subscript[1:-1].split(","), variable.name + subscript
    shape = variable.shape + (1,) * len(words)
    shape = (*shape[: len(words) - 1], math.prod(shape[len(words) - 1 :]))
    index = tuple(_slice(variable, subscript, *axis) for axis in zip(words, shape, strict=True))
    kept = tuple(part.stop - part.start for part in index)
    if variable.is_numeric and subscript[0] == "(":
        stored = Stored(
            variable.kind, kept, lambda: variable.load().reshape(shape, order="F")[index]
        )
        return Variable(variable.path, name, stored)
    if variable.is_struct and subscript[0] == "(":
        return variable
    if not variable.has_items:
        raise InputError(f"{variable.path}: {variable} cannot be indexed with {subscript}")
    items = variable.items
    numbers = np.arange(len(items)).reshape(shape, order="F")[index].ravel(order="F")
    chosen = [items[number] for number in numbers]
    return chosen[0] if len(chosen) == 1 else variable.gathered(name, chosen, kept)


def _slice(variable: Variable, subscript: str, word: str, length: int) -> slice:
    if word == ":":
        return slice(0, length)
    ends = [length if e == "end" else int(e) if e.isdecimal() else 0 for e in word.split(":", 1)]
    if not 1 <= ends[0] <= ends[-1] <= length:
        raise InputError(
            f"{variable.path}: {variable} has no element {subscript}; a subscript counts from 1, "
            "or is end or :"
        )
    return slice(ends[0] - 1, ends[-1])
