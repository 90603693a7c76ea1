"""Every source that a team reads, in one list, and whose readings each gives."""

from dataclasses import dataclass
from typing import Literal

from coop_loc.settings.fusion import Datum
from coop_loc.settings.sources import SourceOptions, is_file
from coop_loc.settings.team import Team

FeedKind = Literal["imu", "odometry", "steps", "ranges", "fix", "pressure"]


@dataclass(frozen=True, eq=False)
class Feed:
    kind: FeedKind
    source: str
    """The topic or the file."""
    options: SourceOptions
    """A `Point` for a point's source, and a `RangeSource` for ranges."""
    agent: str = ""
    """Empty for ranges and for the pressure reference."""
    point: str = ""
    datum: Datum | None = None
    optional: bool = False
    """A default that the team file does not name, so it may be missing."""

    @property
    def is_file(self) -> bool:
        return is_file(self.source)


def feeds_of(team: Team) -> list[Feed]:
    feeds = []
    for name, agent in team.agents.items():
        feeds += [Feed(p.kind, p.source, p, name, point) for point, p in agent.points.items()]
        if agent.fix:
            feeds.append(Feed("fix", agent.fix.source, agent.fix, name, datum=team.datum))
        if agent.pressure:
            feeds.append(Feed("pressure", agent.pressure.source, agent.pressure, name))
    by_default = "sources" not in team.ranging.model_fields_set
    feeds += [Feed("ranges", s.source, s, optional=by_default) for s in team.ranging.sources]
    if team.pressure_reference:
        feeds.append(Feed("pressure", team.pressure_reference.source, team.pressure_reference))
    return feeds
