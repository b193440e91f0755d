"""Decorators for compiled loops that allocate nothing and call only their own module's.

Without reference counts they run, and compile, several times faster.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit

Function = TypeVar("Function", bound=Callable[..., Any])

_BARE: dict[str, Any] = {"_nrt": False, "no_cfunc_wrapper": True, "error_model": "numpy"}


def kernel(function: Function) -> Function:
    """For a function that Python calls. Cached on disk, where some folder can be written."""
    try:
        return cast(Function, njit(function, cache=True, **_BARE))
    except RuntimeError:
        return cast(Function, njit(function, **_BARE))


def inner(function: Function) -> Function:
    """For a function that only kernels call."""
    return cast(Function, njit(function, no_cpython_wrapper=True, **_BARE))
