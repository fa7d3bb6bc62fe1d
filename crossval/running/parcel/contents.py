"""What a parcel holds."""

from dataclasses import dataclass, field
from typing import NamedTuple


class Name(NamedTuple):
    """A variable of a module."""

    module: str
    variable: str

    def __str__(self) -> str:
        return self.variable if self.module == "__main__" else f"{self.module}.{self.variable}"


class Module(NamedTuple):
    """A module of the user's. One that is not `importable`, such as a notebook, starts empty.

    `file` is empty if it has none.
    """

    name: str
    file: str
    package: str | None
    importable: bool


class Setting(NamedTuple):
    """A variable that is only compared. `file` is that of its module."""

    name: Name
    file: str | None
    digest: str


class Group(NamedTuple):
    """Variables that share objects, so that they are kept or replaced together.

    `pickled` sets those in `digests` when it is loaded.
    """

    digests: dict[Name, str]
    pickled: bytes


class Uncopyable(NamedTuple):
    """A variable that holds an `obstacle`, such as an open file."""

    name: Name
    digest: str
    obstacle: str


class Contents(NamedTuple):
    """`groups` are in the order of loading. One of them sets `ROOT`.

    `absent` names are used by the code, but the caller's modules do not have them. `libraries` are
    modules that the code uses without importing them, as `scipy.fft` after `import scipy`.
    `script` is the caller's main script, with its `arguments` and the `start_method` that it has
    chosen for `multiprocessing`.
    """

    modules: list[Module]
    groups: list[Group]
    uncopyable: list[Uncopyable]
    absent: list[Name]
    libraries: list[str]
    script: Module | None
    arguments: list[str]
    start_method: str | None


FUNCTION_PREFIX = "function "  # of the name of a solver that is in a parcel
ROOT = Name("__main__", "__crossval_solver__")  # the function, or None, and its options


@dataclass(frozen=True)
class Parcel:
    """`digest` is the same in every process that holds the same code and values.

    `remarks` go into the message of each result.
    """

    digest: str
    contents: Contents = field(compare=False, repr=False)
    remarks: tuple[str, ...] = field(default=(), compare=False)
