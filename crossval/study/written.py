"""The report files that we wrote into an output folder, so that outdated ones can be removed."""

import hashlib
import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path, PurePosixPath

from crossval.files.keys import read_versioned, write_versioned
from solvers.problem import InputError

_LIST = ".crossval-files.json"
_LIST_VERSION = 1
_OUR_NAMES = re.compile(r"((figures|tables|certificates|designs)/)?\w[^/\\:]*")


def written_files(folder: Path) -> dict[str, str]:
    """The digest that each file had when we wrote it, by its path in the folder."""
    with suppress(InputError, KeyError, TypeError, ValueError):
        return dict(read_versioned(folder / _LIST, "file list", _LIST_VERSION)["files"])
    return _digests(folder, _named_in_report(folder))


def remove_outdated(folder: Path, earlier: dict[str, str], current: Iterable[str]) -> list[str]:
    """Delete the `earlier` files that are not `current`, and record the current ones.

    A file that was edited is the user's, and stays. Returns a sentence for each file that stays.
    """
    recorded, sentences = _digests(folder, current), []
    for name, digest in _digests(folder, earlier.keys() - recorded.keys()).items():
        try:
            if digest == earlier[name]:
                (folder / name).unlink()
                continue
            reason = "it was edited"
        except OSError:
            reason, recorded[name] = "another program holds it", digest
        sentences.append(f"{name} is from an earlier run. It was not removed, because {reason}.")
    write_versioned(folder / _LIST, "file list", _LIST_VERSION, {"files": recorded})
    return sentences


def _digests(folder: Path, names: Iterable[str]) -> dict[str, str]:
    found = {}
    for name in sorted(filter(_OUR_NAMES.fullmatch, names)):
        with suppress(OSError):
            found[name] = hashlib.sha256((folder / name).read_bytes()).hexdigest()
    return found


def _named_in_report(folder: Path) -> list[str]:
    """For a folder from a release that kept no list: the figures and tables in its report."""
    try:
        page = (folder / "report.md").read_text(encoding="utf-8", errors="replace")
    except OSError:
        return []
    figures = re.findall(r"\]\((figures/[^)]*)\.png\)", page)
    names = [f"{figure}.{suffix}" for figure in figures for suffix in ("png", "pdf", "csv")]
    captions = set(map(_letters, page.splitlines())) - {""}
    for table in folder.glob("tables/*.tex"):
        first_line = table.read_text(encoding="utf-8", errors="replace").partition("\n")[0]
        if first_line.startswith("% ") and _letters(first_line) in captions:
            name = PurePosixPath("tables", table.name)
            names += [str(name), str(name.with_suffix(".csv"))]
    return [*names, "claims.csv"] if "figures/roc" in figures else names


def _letters(caption: str) -> str:
    """What is left of a caption without Markdown's and LaTeX's escapes."""
    return re.sub(r"\\text\w+|\(U\+\w+\)|&\w+;|[^A-Za-z0-9]", "", caption)
