"""Compile hot loops with numba where it is installed; the same source runs without it."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    try:
        from numba import njit
    except ImportError:
        return function
    try:
        return cast(Function, njit(cache=True)(function))
    except RuntimeError:  # nowhere to write the cache, as on a read-only system
        return cast(Function, njit(function))
