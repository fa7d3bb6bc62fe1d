"""A variable with the name of a scenario section. Each of its fields is used or refused."""

import re
from collections.abc import Iterable

from crossval.files.containers.json_text import json_struct
from crossval.files.containers.variable import HANDLE, PICKLED, Variable, is_label, unwrapped
from crossval.files.outside_model import outside_model
from crossval.files.schema import SECTION_OF, close_key
from solvers.problem import InputError

# A field may describe its section in words, if they ask for nothing.
_DESCRIBING = re.compile(r"name|label|title|description|comments?|notes?|source|author")
_AS_IN_THE_MODEL = re.compile(
    r"ula|(uniform |non-?uniform )?linear( array)?|movable|ma|(cp-?)?ofdm|\w*-?psk", re.IGNORECASE
)


def section_fields(name: str, variable: Variable) -> tuple[dict[str, Variable], list[Variable]]:
    """The section's keys, and its fields that are only descriptions."""
    section = as_struct(variable)
    keys = [key for key, home in SECTION_OF.items() if home == name]
    if section is None:
        advice = "If it is something else, rename or clear it"
        if variable.kind == PICKLED:
            advice = f"Save it as text, with {name}=json.dumps({name})"
        raise InputError(
            f"{variable.path}: {unwrapped(variable)} has the name of a scenario section, which is "
            f"a struct or JSON text with fields such as {name}.{keys[0]}. {advice}"
        )
    others = {k: v for k, v in section.fields.items() if k.strip().lower() not in SECTION_OF}
    if unknown := {k: v for k, v in others.items() if not _is_description(k, v)}:
        named = " and ".join(field.name for field in unknown.values())
        raise InputError(f"{variable.path}: {named} cannot be used: {_cause(name, unknown, keys)}")
    return {k: v for k, v in section.fields.items() if k not in others}, list(others.values())


def as_struct(variable: Variable) -> Variable | None:
    """A struct, or the one that JSON text holds."""
    inner = unwrapped(variable)
    return inner if inner.is_struct else json_struct(inner)


def is_plot_range(variable: Variable) -> bool:
    """Whether it is a low and a high value for one, two or three axes."""
    if not variable.is_numeric or variable.size not in (2, 4, 6):
        return False
    values = variable.load().ravel().real
    return bool((values[::2] < values[1::2]).all())


def _is_description(name: str, field: Variable) -> bool:
    if not is_label(field) or outside_model(field.text):
        return False
    is_harmless = _DESCRIBING.fullmatch(name.lower()) or _AS_IN_THE_MODEL.fullmatch(field.text)
    return field.kind == HANDLE or bool(is_harmless)


def _cause(section: str, unknown: dict[str, Variable], keys: Iterable[str]) -> str:
    for name, field in unknown.items():
        if reason := outside_model(name) or outside_model(field.text):
            return reason
    guesses = dict.fromkeys(filter(None, map(close_key, unknown)))
    guess = f"did you mean {' and '.join(guesses)}? The" if guesses else "the"
    return f"{guess} keys of {section} are {', '.join(keys)}. Rename or remove any other field"
