"""The two ways that kernels are compiled.

Fast-math stays off, because the certificate's rounding analysis assumes IEEE arithmetic.
"""

import gc
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from types import CodeType, ModuleType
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
        sources = b"".join(sorted(set(_compiled_from(function))))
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


def _compiled_from(function: Callable[..., Any]) -> Iterator[bytes]:
    """The files of `function` and of the compiled functions that it calls, and their constants."""
    yield Path(function.__code__.co_filename).read_bytes()
    names = _names_in(function.__code__)
    scopes = [function.__globals__]
    for scope in scopes:  # it grows by our own modules, as for `tree.LEAF`
        for name in sorted(names & scope.keys()):
            if is_jitted(value := scope[name]):
                yield from _compiled_from(value.py_func)
            elif isinstance(value, ModuleType):
                is_new = all(vars(value) is not known for known in scopes)
                scopes += [vars(value)] if is_new and _is_beside(value, function) else []
            elif isinstance(value, int | float | complex | str | tuple | np.ndarray | np.generic):
                yield f"{function.__name__} {name} {np.asarray(value, object).tolist()}".encode()
            elif isinstance(value, type):  # a named tuple's fields, or an enum's values
                layout = getattr(value, "_fields", ()), getattr(value, "__members__", ())
                yield f"{function.__name__} {name} {layout}".encode()


def _is_beside(module: ModuleType, function: Callable[..., Any]) -> bool:
    return module.__name__.partition(".")[0] == function.__module__.partition(".")[0]


def _names_in(code: CodeType) -> set[str]:
    inner = (_names_in(constant) for constant in code.co_consts if isinstance(constant, CodeType))
    return set(code.co_names).union(*inner)
