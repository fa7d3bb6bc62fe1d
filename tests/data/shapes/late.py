"""Only a solver imports this, when it is called."""

from config import TABLE


def taper():
    return TABLE["taper"]
