"""How this folder's loops are compiled. They are made of many small parts, in several files."""

from typing import cast

from coop_loc.compiled import Function, compiled

# None of them makes an array, so none needs reference counts.
_OPTIONS = {"_nrt": False, "error_model": "numpy"}


def kernel(function: Function) -> Function:
    """A loop that Python calls."""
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
