"""Whose fault it is: the input's or the installation's."""

import importlib
from types import ModuleType


class InputError(ValueError):
    """A file, name or value cannot be used. The message names the cause. It is a ValueError."""


class InputWarning(UserWarning):
    """The work goes on, but a file is probably not as its owner meant it to be."""


class InstallationError(RuntimeError):
    """Something that we depend on does not work here. Commands exit with 3."""


def library(name: str) -> ModuleType:
    """Import a library. One built for another NumPy fails with almost any type of error."""
    try:
        return importlib.import_module(name)
    except Exception as error:
        raise InstallationError(
            f"{name} cannot be loaded ({error}); try pip install --upgrade --force-reinstall {name}"
        ) from error
