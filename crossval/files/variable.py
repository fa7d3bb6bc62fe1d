"""A numeric array in a file, known by its shape before anything is loaded."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from crossval.files.schema import MAX_CI_ENTRIES
from solvers.problem import Array, InputError

MAX_ENTRIES = MAX_CI_ENTRIES  # no array of a valid scenario or design is larger


@dataclass(frozen=True)
class Variable:
    path: Path
    name: str
    shape: tuple[int, ...]
    reader: Callable[[], Array]

    def load(self) -> Array:
        refuse_huge(self.path, self.name, self.shape)
        with damage_reported(self.path):
            values = self.reader()
            if values.dtype.kind not in "iufc":
                raise InputError(f"{self.path}: {self.name} is not a numeric array")
            return values


def refuse_huge(path: Path, name: str, shape: tuple[int, ...]) -> None:
    if math.prod(shape) > MAX_ENTRIES:
        raise InputError(
            f"{path}: {name} declares the shape {shape}, above the size limit of {MAX_ENTRIES:,} "
            "entries"
        )


@contextmanager
def damage_reported(path: Path) -> Iterator[None]:
    """Binary readers raise almost any type of error on a damaged file."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        detail = " ".join(str(error).split())[:120] or type(error).__name__
        raise InputError(f"{path} is truncated or damaged ({detail})") from None
