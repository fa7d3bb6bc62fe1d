"""A scenario held in the variables of a MATLAB, Octave or NumPy file, perhaps among others."""

from crossval.files.workspace.reader import keys_beside, read_workspace

__all__ = ["keys_beside", "read_workspace"]
