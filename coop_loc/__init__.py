"""Cooperative localization of people and robots from foot IMUs, odometry and radio ranges.

The names in `__all__` are the public API, which docs/python.md describes. The modules are internal.
"""

from importlib import import_module
from pkgutil import extend_path
from typing import Any

# The generated coop_loc.msg may be installed apart from these sources.
__path__ = extend_path(__path__, __name__)

_HOMES = {
    "load_team": "files.team_file",
    "read_inputs": "files.inputs",
    "run": "offline",
    "Result": "result",
    "Fusion": "fusion.fusion",
    "InputError": "errors",
    **dict.fromkeys(("ImuBlock", "Step", "Range", "Pose", "Track"), "records"),
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    """Import on first use, so that a user of the messages alone does not wait for the filters."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
