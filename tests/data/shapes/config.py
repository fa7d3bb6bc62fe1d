"""A user's settings, which their script changes."""

import dataclasses
import enum


class Window(enum.Enum):
    FLAT = 0
    TAPERED = 1


@dataclasses.dataclass
class Options:
    taper: float = 0.0
    window: Window = Window.TAPERED


class Defaults:
    taper = 0.0


TAPER = 0.0
TABLE = {"taper": 0.0}
OPTIONS = Options()


def add_to_taper(amount):
    global TAPER
    TAPER += amount
