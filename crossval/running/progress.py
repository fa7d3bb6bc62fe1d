"""Progress on standard error: live on a terminal, an occasional line elsewhere."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

from rich.console import Console

_LINE_EVERY_S = 5.0


@contextmanager
def status_line(shown: bool) -> Iterator[Callable[[str], None]]:
    """A function that replaces the status text."""
    from rich.text import Text

    console = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)
    if shown and console.is_terminal:
        with console.status("") as status:
            yield lambda text: status.update(Text(text))
        return
    printed_at = -_LINE_EVERY_S

    def update(text: str) -> None:
        nonlocal printed_at
        if shown and time.monotonic() - printed_at >= _LINE_EVERY_S:
            printed_at = time.monotonic()
            console.print(text)

    yield update


@contextmanager
def progress_bar(
    total: int, done: int, shown: bool, unit: str = "cells"
) -> Iterator[Callable[[str], None]]:
    """A function to call as each cell finishes. The time left ignores the `done` stored ones."""
    began, stored = time.monotonic(), done

    def describe(detail: str) -> str:
        filled = 24 * done // max(total, 1)
        return f"[{'#' * filled}{'-' * (24 - filled)}] {done}/{total} {unit}, {detail}"

    with status_line(shown) as show:

        def advance(latest: str) -> None:
            nonlocal done
            done += 1
            left = (time.monotonic() - began) / (done - stored) * (total - done)
            show(describe(f"{timedelta(seconds=round(left))} left ({latest})"))

        show(
            describe(
                f"{stored} already stored"
                if stored
                else "starting (a first run also compiles code)"
            )
        )
        yield advance
