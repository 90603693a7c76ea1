"""What every simulation returns."""

from dataclasses import dataclass

from coop_loc.records import Array, PointId, Reading
from coop_loc.settings.team import Team


@dataclass(frozen=True)
class Scenario:
    team: Team
    """Its sources are the files that `coop-loc simulate` writes."""
    readings: list[Reading]
    """Each source's readings are in order of time."""
    truth: dict[PointId, Array]
    """Rows of t, x, y, z, yaw in `map`."""
