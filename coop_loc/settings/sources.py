"""Where readings come from, and how to read them."""

from typing import Any, Literal

from pydantic import model_validator

from coop_loc.settings.base import Settings, setting


def is_file(source: str) -> bool:
    """A source with a dot in its last part is a file; any other is a topic."""
    return "." in source.rsplit("/", 1)[-1]


class SourceOptions(Settings):
    """What any source may be given."""

    stamp: Literal["header", "receive"] = setting("header", "Which time of a message counts.")
    clock_offset: float = setting(0.0, "Added to every stamp of this source.", "s")
    columns: dict[str, str] = setting({}, "The file's name for each column that is not guessed.")


class Source(SourceOptions):
    """A topic or a file: its name alone, or a mapping with `source` and options."""

    source: str = setting(..., "The topic or file.")

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, value: Any) -> Any:
        return {"source": value} if isinstance(value, str) else value


class RangeSource(Source):
    from_id: str | None = setting(None, "One radio, for a source of one pair.", alias="from")
    to_id: str | None = setting(None, "The other radio.", alias="to")
