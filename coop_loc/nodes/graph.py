"""The ROS 2 graph of a team: its nodes, and the topic that feeds each. Imports no ROS."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal

from coop_loc.errors import InputError, Notify, ignore
from coop_loc.feeds import Feed, feeds_of
from coop_loc.files.team_file import did_you_mean
from coop_loc.settings.names import FUSION, ros_name
from coop_loc.settings.sources import RangeSource, SourceOptions
from coop_loc.settings.team import Agent, Team

STEPS, RANGES = "steps", "ranges"


def topic(*parts: str) -> str:
    """Relative, so that a whole team can be pushed into a namespace."""
    return "/".join(ros_name(part) for part in parts if part)


def odom_frame(name: str, agent: Agent) -> str:
    return agent.odom_frame or topic(name, "odom")


def base_frame(name: str, agent: Agent) -> str:
    return agent.base_frame or topic(name, "base_link")


def is_team_steps(feed: Feed) -> bool:
    """Whether a point's steps come on the topic that the fusion reads, past the agent node."""
    return feed.kind == "steps" and feed.source.lstrip("/") == STEPS


@dataclass(frozen=True)
class NodeSpec:
    kind: Literal["player", "imu", "odometry", "agent", "fusion"]
    agent: str = ""
    point: str = ""

    @property
    def id(self) -> str:
        """What `live --node` takes."""
        return "/".join(filter(None, (self.agent, self.point))) or self.kind

    @property
    def name(self) -> str:
        return ros_name(self.id.replace("/", "_"))


@dataclass
class Graph:
    team: Team
    bag: Path | None = None
    nodes: list[NodeSpec] = field(default_factory=list)
    """In the order in which data flows through them."""
    feeds: list[Feed] = field(default_factory=list)
    """What those nodes read. Every source is a topic."""
    files: dict[Feed, Feed] = field(default_factory=dict)
    """The file that the player puts on a feed's topic."""
    recorded: dict[str, list[Feed]] = field(default_factory=lambda: defaultdict(list))
    """The feeds that the player serves from each topic of the bag."""
    ended: set[Feed] = field(default_factory=set)
    """The feeds that a player in this process has played to their end."""

    def is_played(self, feed: Feed) -> bool:
        return feed in self.files or any(feed in feeds for feeds in self.recorded.values())

    def feed_of(self, agent: str, point: str) -> Feed:
        return next(feed for feed in self.feeds if (feed.agent, feed.point) == (agent, point))


def graph_of(
    team: Team, only: Sequence[str] = (), bag: Path | None = None, notify: Notify = ignore
) -> Graph:
    """`only` names the agents, or the fusion, that run here; all of them if it is empty."""
    hosts = [*team.agents, FUSION]
    for name in only:
        if name not in hosts:
            raise InputError(
                f"--only {name}: not an agent, nor {FUSION}{did_you_mean(name, hosts)}"
            )
    here = set(only or hosts)
    graph = Graph(team, bag)
    feeds = feeds_of(team)
    sources: list[tuple[Feed, str]] = [(feed, "") for feed in feeds]
    if bag is not None:
        sources = _planned(feeds, bag, notify)
    for feed, bag_topic in sources:
        host = feed.agent if feed.point and not is_team_steps(feed) else FUSION
        if host not in here and feed.agent not in here:
            continue
        live = _on_topic(feed, feeds) if feed.is_file else feed
        if live.optional:
            live = replace(live, source=RANGES)
        graph.feeds.append(live)
        if host in here and feed.is_file:
            graph.files[live] = feed
        elif host in here and bag_topic:
            graph.recorded[bag_topic].append(live)

    if graph.files or graph.recorded:
        graph.nodes.append(NodeSpec("player"))
    for feed in graph.feeds:
        if feed.kind == "imu" or feed.kind == "odometry":
            graph.nodes.append(NodeSpec(feed.kind, feed.agent, feed.point))
    graph.nodes += [NodeSpec("agent", name) for name in team.agents if name in here]
    if FUSION in here:
        graph.nodes.append(NodeSpec("fusion"))
    return graph


def _planned(feeds: list[Feed], bag: Path, notify: Notify) -> list[tuple[Feed, str]]:
    """The feeds as `run --bag` would read them, each with its topic in the bag."""
    from coop_loc.files.bags import Bag, reading  # slow to import, and often not needed

    with Bag(bag) as opened:
        plan = reading.plan_reading(feeds, opened, notify)
        steps, ranges = opened.find(STEPS), opened.find(RANGES)
    planned = [(feed, "") for feed in plan.files]
    for bag_topic, served in plan.topics.items():
        for feed in served:
            if feed not in feeds:  # recorded steps or ranges that stand in for their sources
                feed = replace(feed, source={steps: STEPS, ranges: RANGES}[bag_topic])
            planned.append((feed, bag_topic))
    return planned


def _on_topic(feed: Feed, feeds: list[Feed]) -> Feed:
    """The feed that a played file becomes. Its reader has applied the options about time."""
    if feed.kind == "ranges":
        # They join the radios' ranges, unless those are converted on the way in.
        plain = RangeSource(source=RANGES)
        is_taken = any(
            other.source.lstrip("/") == RANGES
            and other.options.model_copy(update={"source": RANGES}).model_dump()
            != plain.model_dump()
            for other in feeds
        )
        return Feed("ranges", topic("played", RANGES) if is_taken else RANGES, plain)
    source = topic(feed.agent, feed.point, "step" if feed.kind == "steps" else feed.kind)
    options = feed.options.model_copy(update=dict(SourceOptions()))
    return replace(feed, source=source, options=options, datum=None)
