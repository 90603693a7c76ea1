"""Where readings come from, and how to read them."""

from typing import Any, Literal

from pydantic import model_validator

from coop_loc.settings.base import Settings, setting

METRES_PER_UNIT = {"auto": 1.0, "m": 1.0, "cm": 0.01, "mm": 0.001}


def is_file(source: str) -> bool:
    """A source with a dot in its last part is a file; any other is a topic."""
    return "." in source.rsplit("/", 1)[-1]


class SourceOptions(Settings):
    """What any source may be given."""

    stamp: Literal["header", "receive"] = setting("header", "Which time of a message counts.")
    clock_offset: float = setting(
        0.0, "Added to every stamp of this source.", "s", ge=-1e10, le=1e10
    )
    columns: dict[str, str | int] = setting(
        {}, "For a table: the name, or the number from 1, of each column that is not guessed."
    )
    time_unit: Literal["auto", "s", "ms", "us", "ns"] = setting(
        "auto", "For a table: the unit of its times, where they are numbers."
    )
    time_format: str | None = setting(
        None, "For a table: the strptime format of its times, where they are dates."
    )


class Source(SourceOptions):
    """A topic or a file: its name alone, or a mapping with `source` and options."""

    source: str = setting(..., "The topic or file.")

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, value: Any) -> Any:
        return {"source": value} if isinstance(value, str) else value


class RangeSource(Source):
    """One of `ranging.sources`."""

    from_id: str | None = setting(None, "One radio, for a source that lacks it.", alias="from")
    to_id: str | None = setting(None, "The other radio.", alias="to")
    range_unit: Literal["auto", "m", "cm", "mm"] = setting(
        "auto", "The unit of the ranges. `auto` is m, unless a table's header names another."
    )
