"""The two ways that kernels are compiled.

Fast-math stays off, because the certificate's rounding analysis assumes IEEE arithmetic.
"""

import gc
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np
from numba import njit, typeof
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.errors import NumbaError
from numba.extending import is_jitted

from solvers.problem.instance import Array

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(signature: str | tuple[Any, ...]) -> Callable[[Function], Function]:
    """An entry point, compiled on import and cached on disk, so that it counts as set-up.

    `signature` is Numba's text for the arguments' types, or an example of each argument.
    """
    signature = signature if isinstance(signature, str) else tuple(map(typeof, signature))
    compiler = partial(njit, signature, nogil=True, error_model="numpy")

    @_without_garbage_collection()
    def decorate(function: Function) -> Function:
        # Numba checks only the kernel's own file for changes, but names its cache after this.
        sources = b"".join(Path(name).read_bytes() for name in sorted(_helper_files(function)))
        function.__qualname__ += f"_{zlib.crc32(sources):08x}"
        try:
            return cast(Function, compiler(cache=True)(function))
        except NumbaError:
            raise
        except Exception:  # no cache folder is writable, or a file in it is damaged
            return cast(Function, compiler()(function))

    return decorate


@contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """Compiling makes millions of objects. Searching them for cycles costs 7% of its time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def example(dtype: type, axes: int) -> Array:
    """An array that stands for its type in a kernel's signature."""
    return np.empty((2,) * axes, dtype)


def helper(function: Function) -> Function:
    """A function that only kernels call and that allocates nothing.

    It is inlined, and without reference counting, so passing arrays to it is free.
    """
    options: dict[str, Any] = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    options |= {"forceinline": True, "pipeline_class": _HelperCompiler}
    return cast(Function, njit(error_model="numpy", **options)(function))


class _HelperLibrary(JITCodeLibrary):
    """Numba optimises and assembles each helper, and again inside each of its callers.

    Only the kernel's copy ever runs, so this leaves that work to the kernel. If a later Numba has
    no such method, this one is never called, and compiling is only slower.
    """

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if not function.is_declaration and b"alwaysinline" in b"".join(function.attributes):
                function.linkage = "available_externally"  # LLVM's word for "only to be inlined"


class _HelperCompiler(Compiler):
    def define_pipelines(self) -> Any:
        state = self.state
        state.library = _HelperLibrary(state.targetctx.codegen(), state.func_id.func_qualname)
        return super().define_pipelines()


def _helper_files(function: Callable[..., Any]) -> set[str]:
    """The files of `function` and of all the compiled functions that it calls."""
    used: list[Any] = [function.__globals__.get(name) for name in function.__code__.co_names]
    called = (_helper_files(other.py_func) for other in used if is_jitted(other))
    return {function.__code__.co_filename}.union(*called)
