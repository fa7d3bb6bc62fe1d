"""Nested keys from TOML and JSON files, and the version rule of the formats that we write."""

import json
import math
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from crossval.files.atomic import write_text
from crossval.files.text import read_text
from solvers.problem import InputError


def read_keys(path: Path) -> dict[str, Any]:
    """The top-level table of a TOML or JSON file, told apart by content."""
    text = read_text(path, legacy="ascii")
    is_json = text.lstrip().startswith("{") or path.suffix.lower() == ".json"
    try:
        keys = json.loads(text, object_pairs_hook=_unique) if is_json else tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        kind = "JSON" if is_json else "TOML"
        raise InputError(
            f"{path} is not valid {kind}: {error}{_advice(text, str(error))}"
        ) from None
    if "\ufffd" in text and "\ufffd" in str(keys):  # in comments it does no harm
        raise InputError(f"{path} has names in an unknown code page; save it as UTF-8")
    if not isinstance(keys, dict):
        raise InputError(f"{path} must hold a table of keys and values")
    return keys


def tidy_keys(value: Any, source: str, keep: tuple[str, ...] = ()) -> Any:
    """Keys without stray case or spaces, at every depth except below the keys in `keep`."""
    if isinstance(value, Mapping):
        pairs = [(str(key).strip().lower(), item) for key, item in value.items()]
        try:
            return _unique([(k, v if k in keep else tidy_keys(v, source, keep)) for k, v in pairs])
        except InputError:
            raise
        except ValueError as error:
            raise InputError(f"{source}: {error}") from None
    if isinstance(value, list) and any(isinstance(item, Mapping) for item in value):
        return [tidy_keys(item, source, keep) for item in value]
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def read_versioned(path: Path, kind: str, newest: int) -> dict[str, Any]:
    """A JSON file that we wrote as this `kind`. One without a version is version 1."""
    keys = read_keys(path)
    if keys.get("format") != f"isac-crossval {kind}":
        raise InputError(f"{path} is not an isac-crossval {kind} file")
    check_version(keys.get("version", 1), newest, path)
    return keys


def write_versioned(
    path: Path, kind: str, version: int, content: Mapping[str, Any], indent: int | None = 1
) -> None:
    keys = {"format": f"isac-crossval {kind}", "version": version, **content}
    write_text(path, json.dumps(plain(keys), indent=indent, allow_nan=False) + "\n")


def check_version(version: object, newest: int, path: Path) -> None:
    if not isinstance(version, int | float) or not version >= 1:
        raise InputError(f"{path}: the format version must be a whole number from 1")
    if version > newest:
        raise InputError(f"{path}: format version {version:g} needs a newer isac-crossval")


def plain(value: Any) -> Any:
    """`value` in the types of strict JSON: NaN and infinity become None."""
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list) and set(map(type, value)) == {int}:  # a frame's symbols are many
        return value
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, int | str) else str(value)


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    keys: dict[str, Any] = {}
    for key, value in pairs:
        if key in keys:
            raise ValueError(f"the key {key} appears twice")
        keys[key] = value
    return keys


def _advice(text: str, error: str) -> str:
    found = re.search(r"line (\d+)", error)
    lines = text.split("\n")
    line = lines[min(int(found[1]), len(lines)) - 1].strip() if found else ""
    if not line or len(line) > 100:
        return ""
    if re.search(r"[=:]\s*-?\d+,\d", line):
        return f"; in {line!r}, write a decimal point, not a comma"
    if re.search("[“”‘’]", line):
        return f"; in {line!r}, use straight quotes"
    return f"; the line is {line!r}"
