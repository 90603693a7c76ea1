"""Compile hot loops with numba where it is installed; the same source runs without it."""

import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])


@cache
def _fingerprint(folder: Path) -> str:
    sources = (path.read_bytes() for path in sorted(folder.glob("*.py")))
    return f"{zlib.crc32(b''.join(sources)):08x}"


def compiled(function: Function) -> Function:
    try:
        from numba import njit
    except ImportError:
        return function
    # numba checks a cached function against its own file alone, but compiles its callees into it.
    function.__qualname__ += "_" + _fingerprint(Path(function.__code__.co_filename).parent)
    try:
        return cast(Function, njit(cache=True)(function))
    except RuntimeError:  # nowhere to write the cache, as on a read-only system
        return cast(Function, njit(function))
