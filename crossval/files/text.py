"""The one place where input files are opened and text is decoded."""

import codecs
import os
import re
import zipfile
from contextlib import suppress
from pathlib import Path

from solvers.problem import InputError

MAX_TEXT_BYTES = 2**29
_OLD_EXCEL = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, first: int | None = None) -> bytes:
    """The whole of a non-empty file within the size limit, or its `first` bytes."""
    try:
        with path.open("rb") as file:
            too_large = first is None and path.stat().st_size > MAX_TEXT_BYTES
            content = b"" if too_large else file.read(first or MAX_TEXT_BYTES)
    except OSError as error:
        raise unreadable(path, error) from None
    if too_large:
        raise InputError(f"{path} is above the size limit of {MAX_TEXT_BYTES >> 20} MiB")
    if not content:
        raise InputError(f"{path} is empty")
    return content


def unreadable(path: Path, error: OSError) -> InputError:
    reason = os.strerror(error.errno) if error.errno else str(error)
    if isinstance(error, PermissionError | BlockingIOError) and not path.is_dir():
        reason += "; another program may have locked it"
    if isinstance(error, FileNotFoundError) and not path.is_absolute():
        reason += f" (the working folder is {Path.cwd()})"
    return InputError(f"cannot read {path}: {reason}")


def refuse_spreadsheet(path: Path, head: bytes) -> None:
    """Raise for Excel's and OpenDocument's formats. `head` holds the file's first bytes."""
    is_sheet = head.startswith(_OLD_EXCEL) or b"opendocument.spreadsheet" in head[:100]
    if head.startswith(b"PK"):
        with suppress(zipfile.BadZipFile, OSError, ValueError), zipfile.ZipFile(path) as archive:
            is_sheet |= any(name.startswith("xl/workbook.") for name in archive.namelist())
    if is_sheet:
        raise InputError(
            f"{path} is a spreadsheet, such as Excel's .xlsx, which is not read. Save a table of "
            "paths as CSV, a scenario as TOML, and a design as .mat or .npz"
        )


def read_text(path: Path, legacy: str = "latin-1") -> str:
    """Unicode text, or else `legacy` text, with plain newlines, spaces and minus signs."""
    content = read_bytes(path)
    refuse_spreadsheet(path, content)
    try:
        text = content.decode(_encoding(content))
    except UnicodeDecodeError:
        # Everything that carries meaning is ASCII, so the code page only affects names.
        text = content.decode(legacy, errors="replace")
    if "\0" in text:
        raise InputError(f"{path} is not a text file")
    text = text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    text = text.translate({0xFEFF: None, 0x200B: None, 0xA0: " ", 0x202F: " ", 0x2212: "-"})
    if not text.strip():
        raise InputError(f"{path} is empty")
    return text


def read_as_bytes(path: Path) -> bytes:
    """Text with its characters untouched: only UTF-16, a byte-order mark and CRLF are undone."""
    content = read_bytes(path)
    if (encoding := _encoding(content)) != "utf-8":
        content = content.decode(encoding).encode()
    content = content.removeprefix(codecs.BOM_UTF8).rstrip(b"\x1a")
    line_end = re.search(rb"\r\n|\r|\n", content)
    return content.replace(line_end[0], b"\n") if line_end else content


def _encoding(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:200]
    if head[1::2].count(0) > len(head) / 3:
        return "utf-16-le"
    return "utf-16-be" if head[::2].count(0) > len(head) / 3 else "utf-8"
