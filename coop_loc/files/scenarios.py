"""A simulated team as files: its team file, its inputs and its truth."""

from pathlib import Path

from coop_loc.feeds import Feed, feeds_of
from coop_loc.files.staging import BAG_FOLDER, staged
from coop_loc.files.tables.writing import write_readings, write_table
from coop_loc.files.team_file import team_text, with_sources
from coop_loc.records import Array, Fix, PointId, Pressure, Range, Reading
from coop_loc.settings.names import ros_name
from coop_loc.settings.team import Team

TEAM_FILE = "team.yaml"
TRUTH_FOLDER = "truth"
BAG_TEAM_FILE = "team-bag.yaml"


def write_scenario(
    team: Team,
    readings: list[Reading],
    truth: dict[PointId, Array],
    folder: Path,
    bag: bool = False,
) -> None:
    """The team's sources are files. With `bag`, a second team file reads them as topics."""
    values = team.model_dump(by_alias=True, exclude_unset=True)
    for agent, point in truth:
        values["agents"][agent]["points"][point]["truth"] = f"{TRUTH_FOLDER}/{agent}.{point}.csv"
    team = Team.model_validate(values)
    sources = _by_source(team, readings)
    with staged(folder) as stage:
        (stage / TEAM_FILE).write_text(team_text(team), encoding="utf-8")
        for feed, own in sources.items():
            write_readings(stage / feed.source, own)
        for (agent, point), rows in truth.items():
            path = stage / str(team.agents[agent].points[point].truth)
            write_table(path, ["t", "x", "y", "z", "yaw"][: rows.shape[1]], rows.tolist())
        if bag:
            from coop_loc.files.bags.writing import reading_entries, write_bag

            topics = {feed.source: _topic(feed) for feed in sources}
            streams = [reading_entries(topics[feed.source], own) for feed, own in sources.items()]
            write_bag(stage / BAG_FOLDER, streams)
            text = team_text(with_sources(team, topics))
            (stage / BAG_TEAM_FILE).write_text(text, encoding="utf-8")


def _by_source(team: Team, readings: list[Reading]) -> dict[Feed, list[Reading]]:
    feeds = {(f.agent, f.point or f.kind): f for f in reversed(feeds_of(team))}
    sources: dict[Feed, list[Reading]] = {}
    for reading in readings:
        if isinstance(reading, Range):
            key = "", "ranges"
        elif isinstance(reading, Fix | Pressure):
            key = reading.agent, "fix" if isinstance(reading, Fix) else "pressure"
        else:
            key = reading.agent, reading.point
        sources.setdefault(feeds[key], []).append(reading)
    return sources


def _topic(feed: Feed) -> str:
    return "/" + "/".join(ros_name(part) for part in (feed.agent, feed.point, feed.kind) if part)
