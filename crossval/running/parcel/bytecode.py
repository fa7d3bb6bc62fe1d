"""The variables and modules that compiled code refers to."""

import dis
from collections.abc import Iterator
from functools import lru_cache
from importlib.util import resolve_name
from itertools import takewhile
from types import CodeType

Dotted = tuple[str, ...]
_LOADS = ("LOAD_GLOBAL", "LOAD_NAME", "LOAD_FROM_DICT_OR_GLOBALS")
_ATTRIBUTES = ("LOAD_ATTR", "LOAD_METHOD")
_FILLERS = ("EXTENDED_ARG", "PUSH_NULL")
_TAKING_A_NAME = ("PRECALL", "CALL", "BINARY_SUBSCR", "BINARY_OP")


def global_names(code: CodeType) -> Iterator[Dotted]:
    """Each global that it reads, with the attributes that follow, as in ("config", "TAPER")."""
    for steps in _instructions(code):
        for place, step in enumerate(steps):
            if step.opname in _LOADS:
                later = (steps[index] for index in range(place + 1, len(steps)))
                attributes = takewhile(lambda other: other.opname in _ATTRIBUTES, later)
                yield step.argval, *(attribute.argval for attribute in attributes)


def imports(code: CodeType, module: str, package: str | None) -> Iterator[tuple[str, str] | None]:
    """Each module that it imports, with the variable that it takes, or "" for the whole module.

    None stands for a module whose name is computed. The code belongs to `module`, in `package`.
    """
    for steps in _instructions(code):
        for place, step in enumerate(steps):
            if step.opname == "IMPORT_NAME":
                level, variables = (earlier.argval for earlier in steps[place - 2 : place])
                if level > len((package or "").split(".")) or (level and not package):
                    continue  # running it will say what is wrong
                name = resolve_name("." * level + step.argval, package)
                yield from ((name, variable.strip("*")) for variable in variables or ("",))
                if not variables:
                    yield name.partition(".")[0], ""
            elif _imports_by_text(steps[place - 1], step):
                yield _imported_by_text(steps[place + 1 : place + 3], module)


def _imports_by_text(earlier: dis.Instruction, step: dis.Instruction) -> bool:
    if not step.opname.startswith("LOAD_") or step.opname == "LOAD_CONST":
        return False
    is_table = (earlier.argval, step.argval) == ("sys", "modules")
    return is_table or step.argval in ("import_module", "__import__")


def _imported_by_text(steps: list[dis.Instruction], module: str) -> tuple[str, str] | None:
    if len(steps) == 2 and steps[1].opname in _TAKING_A_NAME:
        if steps[0].opname == "LOAD_CONST" and isinstance(steps[0].argval, str):
            return steps[0].argval, ""
        if steps[0].argval == "__name__":
            return module, ""
    return None


@lru_cache(maxsize=4096)  # a study or a gate reads the same code many times
def _instructions(code: CodeType) -> list[list[dis.Instruction]]:
    """Those of the code itself, and of each function and class inside it."""
    own = [step for step in dis.get_instructions(code) if step.opname not in _FILLERS]
    inner = (constant for constant in code.co_consts if isinstance(constant, CodeType))
    return [own, *(steps for constant in inner for steps in _instructions(constant))]
