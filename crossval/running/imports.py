"""The user's files that a plug-in really imported, and whether they are still the same."""

import json
import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from crossval.running.code import SolverCode, is_our_code
from crossval.running.import_log import content_digest, is_library, library_folders
from crossval.running.process import search_path

LOG_NAME = "imports.jsonl"
_SEARCH_PATH = ""  # stands in an `Imports` for the user's folders on `sys.path`
Imports = dict[str, str]  # the digest of each file, by its path from the plug-in's folder


def read_log(code: SolverCode, scratch: Path) -> Imports:
    """What a plug-in's process logged in `scratch`, apart from the files that are in its key."""
    found: Imports = {}
    with suppress(OSError, ValueError):  # a kill can cut the last line short
        for line in (scratch / LOG_NAME).read_text(encoding="ascii").splitlines():
            name, digest = json.loads(line)
            if not is_our_code(Path(name)):
                home = code.copy_in(scratch) if Path(name).is_relative_to(scratch) else code.folder
                found[relative_name(name, home)] = digest
    return {name: digest for name, digest in found.items() if name not in code.files}


def relative_name(path: str | Path, folder: str | Path) -> str:
    try:
        return Path(os.path.relpath(path, folder)).as_posix()
    except ValueError:  # on another Windows drive
        return Path(path).as_posix()


def with_search_path(imports: Imports, code: SolverCode) -> Imports:
    """With another search path, the same import statement could find another file."""
    return imports | {_SEARCH_PATH: _user_search_path(code)} if imports else {}


def are_current(imports: Mapping[str, str], code: SolverCode) -> bool:
    """Whether the plug-in would import the same code today. `imports` has the search path."""
    return all(
        digest == (_user_search_path(code) if name == _SEARCH_PATH else digest_here(name, code))
        for name, digest in imports.items()
    )


def digest_here(name: str, code: SolverCode) -> str | None:
    """The digest of this machine's file, or None if there is no such file."""
    try:
        return content_digest(code.path_of(name).read_bytes())
    except (OSError, ValueError):
        return None


def _user_search_path(code: SolverCode) -> str:
    libraries = library_folders()
    entries = [Path(entry).resolve() for entry in search_path() if Path(entry).is_dir()]
    own = (entry for entry in entries if not is_library(entry, libraries))
    names = (relative_name(e, code.folder) for e in own if not is_our_code(e / "crossval"))
    return content_digest("\n".join(name for name in names if name != ".").encode())
