"""Everything that a team reads, from its files and a bag."""

from collections.abc import Iterator
from pathlib import Path

from coop_loc.errors import InputError, Notify, ignore
from coop_loc.feeds import Feed, feeds_of
from coop_loc.files.agreement import Agreement
from coop_loc.files.tables.readings import read_table as read_file
from coop_loc.files.tables.readings import read_truth
from coop_loc.files.team_file import did_you_mean
from coop_loc.records import Array, PointId, Reading
from coop_loc.settings.team import Team

__all__ = ["feed_readings", "read_file", "read_inputs", "read_truths"]


def read_inputs(
    team: Team, bag: str | Path | None = None, notify: Notify = ignore
) -> Iterator[Reading]:
    """The team's readings as a stream, each source's in its own order. Raises InputError."""
    agreement = Agreement(team)
    for feed, reading in feed_readings(team, bag, notify):
        agreement.add(feed, reading)
        yield reading
    if not any(feed.point for feed in agreement.spans):
        raise InputError(f"{bag}: holds no motion of any point of this team")
    for finding in agreement.findings():
        if finding.is_fatal:
            raise InputError(finding.text)
        notify(finding.text)


def feed_readings(
    team: Team, bag: str | Path | None, notify: Notify
) -> Iterator[tuple[Feed, Reading]]:
    feeds = feeds_of(team)
    if bag is None:
        files = _without_topics(feeds, notify)
        _check_present(files)
    else:
        from coop_loc.files.bags import Bag, reading  # slow to import, and often not needed

        with Bag(bag) as opened:
            plan = reading.plan_reading(feeds, opened, notify)
            _check_present(files := plan.files)
            yield from reading.read_topics(opened, plan.topics, notify)
    for feed in files:
        yield from ((feed, found) for found in read_file(feed, notify))


def read_truths(team: Team, notify: Notify = ignore) -> dict[PointId, Array]:
    """Rows of t, x, y, z for each point that names its `truth`."""
    return {
        (name, point): read_truth(Path(settings.truth), notify)
        for name, agent in team.agents.items()
        for point, settings in agent.points.items()
        if settings.truth
    }


def _without_topics(feeds: list[Feed], notify: Notify) -> list[Feed]:
    files = [feed for feed in feeds if feed.is_file]
    for feed in feeds:
        if feed.is_file or feed.optional:
            continue
        if feed.kind != "ranges" or not any(other.kind == "ranges" for other in files):
            raise InputError(
                f"{feed.source} is a topic, so give the bag that holds it with --bag; "
                "a file's name needs a dot, as in walk.csv"
            )
        notify(f"{feed.source}: a topic, and left out as there is no --bag")
    return files


def _check_present(files: list[Feed]) -> None:
    """Before the first file takes its time."""
    for feed in files:
        path = Path(feed.source)
        if not path.exists():
            nearby = [other.name for other in path.parent.glob("*")]
            owner = ".".join(filter(None, (feed.agent, feed.point))) or "the team"
            raise InputError(
                f"{path}: no such file (the {feed.kind} source of {owner})"
                + did_you_mean(path.name, nearby)
            )
