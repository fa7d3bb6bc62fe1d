"""The one exception that stands for unusable input."""


class InputError(ValueError):
    """A file, name or value cannot be used. The message names the cause; commands exit with 2."""
