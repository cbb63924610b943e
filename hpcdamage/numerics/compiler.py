"""The decorators that turn Python into machine code. None allows fast-math reordering."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

from hpcdamage.numerics.inner_code import INNER_COMPILER
from hpcdamage.numerics.kernel_cache import caching_in, folder_for, sole_compiler

_INTERNAL = {
    "error_model": "numpy",
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
    "pipeline_class": INNER_COMPILER,
}


def inlined(function: Callable[..., Any]) -> Any:
    """A small piece of a kernel, merged into its callers."""
    return numba.njit(forceinline=True, **_INTERNAL)(function)


def subroutine(function: Callable[..., Any]) -> Any:
    """A larger piece of a kernel, which only compiled code can call."""
    return numba.njit(**_INTERNAL)(function)


def kernel(function: Callable[..., Any]) -> Any:
    """A function that Python calls, compiled on first use and then loaded from disk.

    It lets go of the interpreter's lock, so that the rank can still answer while it computes.
    """
    folder = folder_for(Path(function.__code__.co_filename))
    with caching_in(folder):
        dispatcher = numba.njit(cache=True, nogil=True, error_model="numpy", no_cfunc_wrapper=True)(
            function
        )
    compile_signature = dispatcher.compile

    def compile_alone(signature: Any) -> Any:
        try:
            with sole_compiler(folder, function.__name__, str(signature)):
                return compile_signature(signature)
        except OSError:  # as under a full quota. The kernel is compiled before it is saved.
            return compile_signature(signature)

    dispatcher.compile = compile_alone
    return dispatcher
