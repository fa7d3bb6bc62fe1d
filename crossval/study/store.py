"""An output folder: what was asked for, and each finished cell."""

import math
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from crossval.files.atomic import PARTIAL_SUFFIX
from crossval.files.design import save_design
from crossval.files.export import write_instance
from crossval.files.keys import read_versioned, write_versioned
from crossval.running.cell import Cell, CellResult
from solvers.problem import InputError, Instance

FOLDER_VERSION, CELL_VERSION = 2, 1
MANIFEST = "crossval.json"
_LOCK = ".crossval.lock"


class Store:
    """A cell's file is written after its design, so a cell that exists is complete."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Hold the folder against other processes. It must be empty, or one of ours."""
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            names = sorted(p.name for p in self.folder.iterdir() if not p.name.startswith("."))
            if names and MANIFEST not in names:
                raise InputError(
                    f"{self.folder} holds files that crossval did not write, such as {names[0]}; "
                    "choose an empty or new folder"
                )
            lock = FileLock(self.folder / _LOCK, timeout=0)
            lock.acquire()
        except Timeout:
            raise InputError(f"{self.folder} is in use by another crossval process") from None
        except OSError as error:
            raise InputError(
                f"cannot use {self.folder} as the output folder: {error.strerror}"
            ) from None
        try:
            if names:
                self.manifest()
            for leftover in self.folder.rglob(f".*{PARTIAL_SUFFIX}"):
                leftover.unlink()
            yield
        finally:
            lock.release()

    def manifest(self) -> dict[str, Any]:
        path = self.folder / MANIFEST
        if not path.is_file():
            raise InputError(f"{self.folder} is not a crossval output folder: it has no {MANIFEST}")
        keys = read_versioned(path, "folder", FOLDER_VERSION)
        if missing := {"kind", "title", "machine", "cells"} - keys.keys():
            raise InputError(f"{path} is damaged: {min(missing)} is missing")
        return keys

    def write_manifest(self, content: Mapping[str, Any]) -> None:
        # A reader of version 1 would take the variants of a solver for one solver.
        version = FOLDER_VERSION if content.get("swept_options") else 1
        write_versioned(self.folder / MANIFEST, "folder", version, content)

    def add_instance(self, instance: Instance) -> str:
        """Store the exact instance once, and return its path within the folder."""
        name = f"instances/{instance.fingerprint[:12]}-{instance.seed}.json"
        if not (self.folder / name).exists():
            write_instance(instance, self.folder / name)
        return name

    def add(self, key: str, cell: Cell, result: CellResult) -> None:
        name = ""
        if result.design is not None:
            words = (cell.label or cell.solver, cell.problem, cell.array_label or cell.array)
            stem = ".".join(
                re.sub(r"[^a-z0-9]+", "-", word.lower())[:40].strip("-") or "x" for word in words
            )
            name = f"designs/{stem}.{key[:12]}.npz"
            save_design(self.folder / name, result.design)
        # JSON has no infinity, and a bound of -inf must not come back as "unknown".
        row = {
            k: str(v) if isinstance(v, float) and math.isinf(v) else v
            for k, v in result.row.items()
        }
        content: dict[str, Any] = {"row": row | {"design_file": name}, "history": result.history}
        if result.traceback:
            content["traceback"] = result.traceback
        if result.iterates:
            content["iterates"] = result.iterates
        earlier = self.cell(key)
        write_versioned(
            self._cell_path(key),
            "cell",
            CELL_VERSION,
            content | {"imports": result.dependencies},
            None,
        )
        if earlier and (replaced := earlier["row"]["design_file"]) not in ("", name):
            (self.folder / "designs" / Path(replaced).name).unlink(missing_ok=True)

    def forget(self, key: str) -> None:
        """Keep the cell from being reused, also by a later run."""
        with suppress(InputError):
            keys = read_versioned(self._cell_path(key), "cell", CELL_VERSION)
            write_versioned(
                self._cell_path(key), "cell", CELL_VERSION, keys | {"imports": None}, None
            )

    def cell(self, key: str) -> dict[str, Any] | None:
        """The stored `row`, `history`, `iterates` and `traceback`. None if missing or damaged.

        `imports` holds its dependencies.
        """
        with suppress(InputError, KeyError, AttributeError):
            keys = read_versioned(self._cell_path(key), "cell", CELL_VERSION)
            row = {name: _restored(name, value) for name, value in keys["row"].items()}
            if {"status", "feasible", "islr_db", "design_file"} <= row.keys():
                return {
                    "imports": None,
                    "traceback": "",
                    "iterates": {},
                    **keys,
                    "row": row,
                    "history": keys["history"],
                }
        return None

    def _cell_path(self, key: str) -> Path:
        return self.folder / "cells" / f"{key}.json"


def _restored(name: str, value: Any) -> Any:
    if value is None:
        return math.nan
    return float(value) if value in ("inf", "-inf") and name != "message" else value
