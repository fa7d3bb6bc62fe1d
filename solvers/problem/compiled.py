"""The two ways that kernels are compiled.

Fast-math stays off, because the certificate's rounding analysis assumes IEEE arithmetic.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(signature: str) -> Callable[[Function], Function]:
    """An entry point, compiled on import and cached on disk, so that it counts as set-up."""
    compiler = njit(signature, cache=True, nogil=True, error_model="numpy")
    return cast(Callable[[Function], Function], compiler)


def helper(function: Function) -> Function:
    """A function that only kernels call and that allocates nothing.

    It is inlined, and without reference counting, so passing arrays to it is free.
    """
    options: dict[str, Any] = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, njit(forceinline=True, error_model="numpy", **options)(function))
