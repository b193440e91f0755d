"""Decorators for compiled loops that allocate nothing.

Without reference counts they run, and compile, several times faster.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numba import njit, typeof

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_INNER: dict[str, Any] = {**_OPTIONS, "no_cpython_wrapper": True}

widen = cast(Callable[[Any], int], np.int64)
"""numba's `int` keeps a narrow type, and each type of argument would be compiled anew."""


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and keep the result until its own file changes."""
    return _cached(function, _OPTIONS)


def allocating_kernel(function: Function) -> Function:
    """Like `kernel`, for a function that makes arrays or lists."""
    return _cached(function, {"error_model": "numpy"})


def _cached(function: Function, options: dict[str, Any]) -> Function:
    try:
        return cast(Function, njit(cache=True, **options)(function))
    except RuntimeError:  # no folder for the cache can be written
        return cast(Function, njit(**options)(function))


def inner(function: Function) -> Function:
    """Compile a function that only kernels call. Python must not: it has no entry point."""
    return cast(Function, njit(**_INNER)(function))


def inlined(function: Function) -> Function:
    """Like `inner`, for a function of the hot loop that takes less time than its call."""
    return cast(Function, njit(forceinline=True, **_INNER)(function))


def entry_point(function: Function, *arguments: object) -> Function:
    """A kernel for arguments of exactly these types, which it will not check.

    Working out the types at each call takes ten times as long as the call.
    """
    return cast(Function, cast(Any, function).compile(tuple(map(typeof, arguments))))
