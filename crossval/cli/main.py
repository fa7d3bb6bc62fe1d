"""The `crossval` command: what each kind of ending prints, and its exit code.

Only the standard library is imported up front, so that a broken installation is reported too.
"""

import json
import sys
import tempfile
import traceback
import warnings
from typing import NoReturn

from crossval.cli.exit_codes import EXIT_FAULT, EXIT_UNUSABLE_INPUT
from crossval.module_names import hide_users_solvers


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # users' names may not fit the terminal's encoding
            stream.reconfigure(errors="replace")
    try:
        _run()
    except Exception as error:
        if _is_solvers_own(error):
            raise
        _end(_describe_fault(error), EXIT_FAULT)


def _run() -> None:
    hide_users_solvers()
    from crossval.cli.app import app
    from solvers.problem.errors import InputError, InputWarning

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", InputWarning)
            warnings.showwarning = _print_warning
            app()
    except (InputError, OSError) as error:
        is_nameless = isinstance(error, OSError) and error.filename is None  # as a library's is
        if is_nameless or _is_solvers_own(error):
            raise
        _end(str(error), EXIT_UNUSABLE_INPUT)


def _is_solvers_own(error: Exception) -> bool:
    """Under --no-isolate, a plug-in's exception is left to Python, and so to a debugger."""
    frames = traceback.walk_tb(error.__traceback__)
    return any(frame.f_code.co_name in ("call_function", "load_function") for frame, _ in frames)


def _describe_fault(error: Exception) -> str:
    cause = " ".join(f"{type(error).__name__}: {error}".split())[:400].rstrip(".")
    try:
        with tempfile.NamedTemporaryFile(
            "w", encoding="utf-8", errors="replace", prefix="crossval-", suffix=".log", delete=False
        ) as log:
            traceback.print_exception(error, file=log)
        kept = f"The traceback is in {log.name}"
    except OSError:
        kept = "No file could be written for the traceback."
    return f"a fault in isac-crossval or its installation, not a verdict. {cause}. {kept}"


def _end(message: str, code: int) -> NoReturn:
    print(f"error: {message}", file=sys.stderr)
    if "--json" in sys.argv:
        print(json.dumps({"error": message}))
    sys.exit(code)


def _print_warning(message: Warning | str, *_: object, **__: object) -> None:
    print(f"warning: {message}", file=sys.stderr)
