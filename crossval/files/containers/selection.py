"""Finding a variable by its name, or by a MATLAB expression such as `res(2).x` or `W{3}`."""

import math
import re
from collections.abc import Iterator, Mapping

import numpy as np

from crossval.files.containers.variable import MAX_NESTING, Stored, Variable, listing
from solvers.problem import InputError

_STEP = re.compile(r"\.(\w+)|\(([^()]*)\)|\{([^{}]*)\}")
_EXPRESSION = re.compile(rf"(\w+)((?:{_STEP.pattern})*)")


def select(variables: Mapping[str, Variable], expression: str) -> Variable | None:
    """The value that `expression` names, or None if its first name is not in the file."""
    if expression in variables:
        return variables[expression]
    parsed = _EXPRESSION.fullmatch(expression.replace(" ", "").strip("'\""))
    if parsed is None or parsed[1] not in variables:
        return None
    variable = variables[parsed[1]]
    for step in _STEP.finditer(parsed[2]):
        if step[1] is None:
            variable = _indexed(variable, step[0])
        elif step[1] in variable.fields:
            variable = variable.fields[step[1]]
        else:
            raise InputError(
                f"{variable.path}: {variable} has no field {step[1]}; it has "
                f"{listing(variable.fields.values())}"
            )
    return variable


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


def _indexed(variable: Variable, subscript: str) -> Variable:
    """Subscripts count from 1, and may be `end` or `:`. The last one spans all further axes."""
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
    number = length if word == "end" else int(word) if word.isdecimal() else 0
    if not 1 <= number <= length:
        raise InputError(
            f"{variable.path}: {variable} has no element {subscript}; a subscript counts from 1, "
            "or is end or :"
        )
    return slice(number - 1, number)
