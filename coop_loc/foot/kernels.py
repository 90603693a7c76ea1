"""How this folder's loops are compiled. They are made of many small parts, in several files."""

import zlib
from pathlib import Path
from typing import cast

from coop_loc.compiled import Function, compiled

_SOURCES = sorted(Path(__file__).parent.glob("*.py"))
_DIGEST = zlib.crc32(b"".join(path.read_bytes() for path in _SOURCES))
# None of them makes an array, so none needs reference counts.
_OPTIONS = {"_nrt": False, "error_model": "numpy"}


def kernel(function: Function) -> Function:
    """A loop that Python calls."""
    # numba's cache goes by this name, and would not notice a change to a part in another file.
    function.__qualname__ += f"_{_DIGEST:08x}"
    function = compiled(function)
    getattr(function, "targetoptions", {}).update(_OPTIONS)
    return function


def part(function: Function) -> Function:
    """A function that kernels call."""
    try:
        from numba.extending import register_jitable
    except ImportError:
        return function
    return cast(Function, register_jitable(no_cfunc_wrapper=True, **_OPTIONS)(function))
