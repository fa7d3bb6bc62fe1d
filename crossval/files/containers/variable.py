"""A value in a file, known by its name, type and shape before anything is loaded."""

import errno
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Union

import numpy as np

from crossval.files.schema import MAX_CI_ENTRIES
from crossval.files.text import unreadable
from solvers.problem import Array, InputError, InstallationError

MAX_ENTRIES = MAX_CI_ENTRIES  # no array of a valid scenario or design is larger
MAX_ITEMS = 2**20  # of one cell or struct array
MAX_NESTING = 8
CELL, STRUCT, STRUCT_ARRAY = "cell", "struct", "struct array"
TEXT, HANDLE = "text", "function handle"
PICKLED = "Python objects, which are never unpickled"

Member = Union["Stored", "Variable"]


@dataclass(frozen=True)
class Stored:
    """What a format's reader knows of one value. With none of the four readers, it is opaque.

    `items` gives the elements of a cell or struct array in column order, and `fields` those of a
    scalar struct. `text` gives the characters of a text.
    """

    kind: str
    shape: tuple[int, ...] = ()
    numbers: Callable[[], Array] | None = None
    items: Callable[[], Sequence[Member]] | None = None
    fields: Callable[[], Mapping[str, Member]] | None = None
    text: Callable[[], str] | None = None


def structs(
    shape: tuple[int, ...], records: Callable[[], Sequence[Mapping[str, Member]]]
) -> Stored:
    """A struct, or an array of them, from each element's fields."""
    if math.prod(shape) == 1:
        return Stored(STRUCT, shape, fields=lambda: records()[0])
    return Stored(
        STRUCT_ARRAY,
        shape,
        items=lambda: [Stored(STRUCT, (1, 1), fields=partial(dict, r)) for r in records()],
    )


def densified(shape: tuple[int, ...], rows: Array, columns: Array, values: Array) -> Array:
    """A sparse matrix in full, from indices that count from 0."""
    if rows.size and min(rows.min(), columns.min()) < 0:
        raise ValueError("a sparse matrix has a negative index")
    full = np.zeros(shape, np.result_type(values, float))
    full[rows, columns] = values
    return full


def joined(real: Array, imaginary: Array) -> Array:
    """Unlike real + 1j·imaginary, this keeps an infinite part from spoiling the other."""
    values = real.astype(np.complex64 if real.dtype == np.float32 else complex)
    values.imag = imaginary
    return values


@dataclass(frozen=True)
class Variable:
    """`name` is the MATLAB expression for the value, such as `res(2).x` or `W{3}`."""

    path: Path
    name: str
    stored: Stored

    @property
    def kind(self) -> str:
        return self.stored.kind

    @property
    def shape(self) -> tuple[int, ...]:
        return self.stored.shape

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def is_numeric(self) -> bool:
        return self.stored.numbers is not None

    @property
    def has_items(self) -> bool:
        return self.stored.items is not None

    @property
    def is_struct(self) -> bool:
        return self.stored.fields is not None

    @property
    def type(self) -> str:
        """As in `6x8x4 complex double`."""
        return f"{dimensions(self.shape)} {self.kind}".strip()

    def __str__(self) -> str:
        return f"{self.name} ({self.type})"

    def load(self) -> Array:
        if self.stored.numbers is None:
            raise InputError(f"{self.path}: {self} is not numeric")
        self.refuse_huge()
        with damage_reported(self.path):
            return self.stored.numbers()

    @cached_property
    def text(self) -> str:
        """Its characters, or nothing if it is no text."""
        if self.stored.text is None or self.size > MAX_ENTRIES:
            return ""
        with damage_reported(self.path):
            return self.stored.text()

    def refuse_huge(self) -> None:
        limit = MAX_ITEMS if self.has_items else MAX_ENTRIES
        if self.size > limit:
            raise InputError(f"{self.path}: {self} is above the size limit of {limit:,} entries")

    @cached_property
    def items(self) -> list["Variable"]:
        if self.stored.items is None:
            return []
        self.refuse_huge()
        opening, closing = "{}" if self.kind == CELL else "()"
        with damage_reported(self.path):
            members = self.stored.items()
            if len(members) != self.size:
                raise ValueError(f"{self.name} does not hold as many elements as it declares")
        return [
            self._member(f"{self.name}{opening}{number}{closing}", member)
            for number, member in enumerate(members, start=1)
        ]

    @cached_property
    def fields(self) -> dict[str, "Variable"]:
        """A struct's fields. Across a struct array or a cell of structs, each comes as a cell."""
        if self.stored.fields is not None:
            with damage_reported(self.path):
                members = self.stored.fields()
            return {k: self._member(f"{self.name}.{k}", v) for k, v in members.items()}
        found: dict[str, list[Variable]] = {}
        if self.name.count("{") + self.name.count("(") < MAX_NESTING:  # references can be circular
            for item in self.items:
                for key, field in item.fields.items():
                    found.setdefault(key, []).append(field)
        stem = f"{self.name}{{:}}" if self.kind == CELL else self.name
        return {key: self.gathered(f"{stem}.{key}", fields) for key, fields in found.items()}

    def gathered(
        self, name: str, members: list["Variable"], shape: tuple[int, ...] | None = None
    ) -> "Variable":
        """A cell of `members`, which keep their own names."""
        shape = shape or (self.shape if len(members) == self.size else (1, len(members)))
        return Variable(self.path, name, Stored(CELL, shape, items=members.copy))

    def _member(self, name: str, member: Member) -> "Variable":
        return member if isinstance(member, Variable) else Variable(self.path, name, member)


def unwrapped(variable: Variable) -> Variable:
    """The value inside any cells of one element."""
    for _ in range(MAX_NESTING):
        if variable.has_items and variable.size == 1:
            variable = variable.items[0]
    return variable


def holds_numbers(variable: Variable) -> bool:
    """Judging a cell by its first element."""
    for _ in range(MAX_NESTING):
        if variable.has_items and variable.size:
            variable = variable.items[0]
    return variable.is_numeric and bool(variable.size)


def is_label(variable: Variable) -> bool:
    """Text, a function handle or a cell of those: nothing that could hide numbers."""
    members = variable.items if variable.kind == CELL and variable.size else [variable]
    return all(member.kind in (TEXT, HANDLE, "string object") for member in members)


def is_opaque(variable: Variable) -> bool:
    """Whether it is an object whose content we cannot read. A function handle holds only code."""
    variable = unwrapped(variable)
    if variable.has_items:
        return any(is_opaque(item) for item in variable.items if not item.has_items)
    is_read = variable.is_numeric or variable.is_struct or variable.kind in (TEXT, HANDLE)
    return variable.text.startswith("\x80") or not (is_read or variable.size == 0)


def stacked(variable: Variable, depth: int = 0) -> Array:
    """The numbers of a variable. A cell's own axes follow those of its elements."""
    variable = unwrapped(variable)
    if not variable.has_items or not variable.size or depth == MAX_NESTING:
        return variable.load()
    parts: list[Array] = []
    for item in variable.items:
        parts.append(stacked(item, depth + 1).squeeze())
        if parts[-1].shape != parts[0].shape:
            raise InputError(
                f"{variable.path}: the elements of {variable} differ in shape, as "
                f"{variable.items[0]} and {item} do"
            )
        if parts[0].size * variable.size > MAX_ENTRIES:
            raise InputError(f"{variable.path}: {variable} is above the size limit")
    return np.stack(parts, axis=-1).reshape(parts[0].shape + squeezed(variable.shape), order="F")


def squeezed(shape: Iterable[int]) -> tuple[int, ...]:
    return tuple(length for length in shape if length != 1)


def dimensions(shape: Iterable[int]) -> str:
    return "x".join(map(str, shape))


def listing(variables: Iterable[Variable], most: int = 40) -> str:
    names = [str(variable) for variable in variables]
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return (", ".join(names[:most]) or "nothing") + more


@contextmanager
def damage_reported(path: Path) -> Iterator[None]:
    """Binary readers raise almost any type of error on a damaged file."""
    try:
        yield
    except (InputError, InstallationError, MemoryError):
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):  # a bad seek
            raise unreadable(path, error) from None
        if "unable to lock" in str(error).lower():  # HDF5 on Windows sets no errno
            raise unreadable(path, BlockingIOError(errno.EAGAIN, "")) from None
        detail = " ".join(str(error).split())[:120] or type(error).__name__
        raise InputError(f"{path} is truncated or damaged ({detail})") from None
