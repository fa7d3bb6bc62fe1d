"""What a reader has to tell the user about how it took a file."""

import warnings
from dataclasses import dataclass, field
from typing import Any

from solvers.problem import InputWarning, Instance


@dataclass
class Remarks:
    """`notes` go with a verdict. `warnings` do too, and are also raised at once.

    The other fields are those of `Origin`.
    """

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    quiet: bool = False
    files: list[str] = field(default_factory=list)
    defaults: dict[str, Any] = field(default_factory=dict)
    reversed_axes: bool = False

    def note(self, text: str) -> None:
        self.notes.append(text)

    def warn(self, text: str) -> None:
        self.warnings.append(text)
        if not self.quiet:
            warnings.warn(text, InputWarning, stacklevel=2)


def sources(instance: Instance) -> dict[str, str]:
    """`paths_from` and `symbols_from`, each `file`, `seed` or `file and seed`."""
    drawn = len(instance.origin.drawn_users)
    return {
        "paths_from": "seed" if drawn == instance.n_users else "file and seed" if drawn else "file",
        "symbols_from": "seed" if instance.origin.drawn_symbols else "file",
    }


def describe_sources(instance: Instance, seed: str | None = None, channel_seed: str = "") -> str:
    """One sentence on what the scenario gave and what was drawn. A study words its own seeds."""
    drawn, given = f"were drawn from {seed or f'seed {instance.seed}'}", "came from the file"
    paths, symbols = sources(instance).values()
    channels = "The paths" if instance.channel_matrices is None else "The channel matrices H"
    of_symbols = drawn if symbols == "seed" else given
    if instance.origin.channel_seed is not None:
        drawn = f"were drawn from {channel_seed or f'channel_seed {instance.origin.channel_seed}'}"
    origin = drawn if paths == "seed" else given
    if paths == "file and seed":
        numbers = ", ".join(str(user + 1) for user in instance.origin.drawn_users)
        origin = f"of user {numbers} (counting from 1) {drawn}, and the others {given}"
    if origin == of_symbols:
        return f"{channels} and the symbols {origin}."
    return f"{channels} {origin}; the symbols {of_symbols}."
