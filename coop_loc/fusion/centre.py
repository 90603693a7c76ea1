"""The fusion behind unreliable links: each step once, in order, and acknowledged."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from coop_loc.agent.inbox import SOURCES_PER_POINT, Inbox
from coop_loc.agent.link import AgentStatus, Correction, PointCorrection, new_id
from coop_loc.fusion.clocks import ClockWatch
from coop_loc.fusion.fusion import Fusion
from coop_loc.fusion.ordering import OrderingWindow
from coop_loc.fusion.validity import fault
from coop_loc.records import Array, Measurement, PointId, Pose, Range, Step
from coop_loc.settings.team import Start, Team

FLOOD_PER_S = 250
"""More ranges than this on one link, within one second of their stamps, are a flood."""
BACKLOG_STEPS = 8
NOTICEABLE_M = 0.1

Marks = dict[PointId, dict[int, tuple[int, float]]]
"""For each point and source, the latest last: how many steps were fused, and up to what stamp."""


class Centre:
    """`now_s` is on any steady clock; it is never compared with stamps."""

    def __init__(self, team: Team, saved: dict[str, Any] | None = None) -> None:
        self.team = team
        self.fusion = Fusion.restore(team, saved["fusion"]) if saved else Fusion(team)
        self.run_id: int = saved["run_id"] if saved else new_id()
        self.counts: Counter[str] = Counter()
        self.clocks = ClockWatch(list(team.agents), team.live.clock_tolerance)
        self.inbox = Inbox(self.counts, team.live.ordering_window)
        self.statuses: dict[str, AgentStatus] = {}
        self.odoms: dict[str, Array] = {}
        """Each agent's last pose in its `odom`, kept across the agent's restarts."""
        self.strangers: set[str] = set()
        """A few of the unknown ids."""
        self._window = OrderingWindow(team.live.ordering_window)
        self._fused = marks_of(saved) if saved else defaultdict(dict)
        self._saved = marks_of(saved) if saved else defaultdict(dict)
        self._sources: dict[PointId, int] = {}
        self._traffic: dict[tuple[str, str], tuple[int, int]] = {}
        self._told: dict[PointId, Pose | None] = {}
        """As of each agent's last step. The point "" is the body."""
        self._outdated = set(team.agents)
        for point, sources in self._fused.items():
            for source_id, mark in sources.items():
                self.inbox.resume(point, source_id, *mark)
                self._sources[point] = source_id

    def add(self, record: Measurement, now_s: float, topic: str = "") -> None:
        if cause := self._refusal(record):
            self.counts[f"{type(record).__name__.lower()} refused: {cause}"] += 1
        elif isinstance(record, Step):
            self._sources[record.agent, record.point] = record.source_id
            self.inbox.add(record, now_s)
        else:
            source = f"{topic} from {record.from_id}" if isinstance(record, Range) else topic
            is_ahead = self.clocks.note(source, record.t_s, now_s)
            if self.clocks.is_wrong(source, self.team.live.ordering_window):
                self.counts[f"{type(record).__name__.lower()} dropped: wrong clock"] += 1
            else:
                self._window.add(record, now_s, is_ahead)

    def hear(self, status: AgentStatus) -> None:
        agent = self.team.agents.get(status.agent)
        if agent is None or agent.points.keys() != status.held.keys():
            self.counts["status refused: another team file"] += 1
            return
        self.statuses[status.agent] = status
        if status.odom is not None:
            self.odoms[status.agent] = status.odom
        held = {(status.agent, point): seqs for point, seqs in status.held.items()}
        lacks = any(self.inbox.received(p, status.source_id) < s.start for p, s in held.items())
        if lacks and status.pose:
            # Steps are gone that this fusion never had, but the agent's own pose includes them.
            self.set_pose(status.agent, start_at(status.pose))
            self.counts["agents taken over at their own pose"] += 1
        for point, seqs in held.items():
            if lacks and status.pose:
                self.inbox.resume(point, status.source_id, seqs.stop, -math.inf)
                self._mark(point, status.source_id, seqs.stop, 0.0)
            self.inbox.promise(point, status.source_id, seqs.start)

    def advance(self, now_s: float) -> Iterator[tuple[Measurement, list[Pose]]]:
        """Fuse what is due. Gives each record with the track rows that it made."""
        for step in self.inbox.take(now_s):
            is_ahead = self.clocks.note(step.agent, step.t_s + step.held_s, now_s)
            self._window.add(step, now_s, is_ahead)
        for record in self._window.take(now_s):
            rows = self.fusion.add(record)
            if isinstance(record, Step):
                point = record.agent, record.point
                self._mark(point, record.source_id, record.seq + 1, record.t_s)
                self._tell(record.agent)
            else:
                ends = (
                    (record.from_id, record.to_id) if isinstance(record, Range) else [record.agent]
                )
                for agent in ends:
                    if (told := self._told.get((agent, ""))) and record.t_s <= told.t_s:
                        self._outdated.add(agent)
            yield record, rows

    def body_pose(self, agent: str) -> Pose | None:
        """As of the agent's last step, like a row of an offline track."""
        if agent in self._outdated:
            self._tell(agent)
        return self._told[agent, ""]

    def review_pose(self, agent: str) -> None:
        """Let a large correction show without waiting for the agent's next step."""
        told, present = self.body_pose(agent), self.fusion.body_pose(agent)
        if present and (not told or math.dist(told.xyzyaw[:3], present.xyzyaw[:3]) > NOTICEABLE_M):
            self._tell(agent)

    def set_pose(self, agent: str, start: Start) -> None:
        self.fusion.set_pose(agent, start)
        self._outdated.add(agent)

    def check_clocks(self, now_s: float, own_clock_s: float) -> None:
        behind = [agent for agent in self.statuses if self.backlog(agent) > BACKLOG_STEPS]
        self.clocks.check(now_s, own_clock_s, behind)
        self.fusion.distrusted = self.clocks.offsets_s.keys() & self.team.agents.keys()

    def backlog(self, agent: str) -> int:
        """How many of the agent's steps are known to be still on their way."""
        if (status := self.statuses.get(agent)) is None:
            return 0
        return sum(
            max(seqs.stop - self.inbox.received((agent, point), status.source_id), 0)
            for point, seqs in status.held.items()
        )

    def correction(self, agent: str) -> Correction:
        if agent in self._outdated:
            self._tell(agent)
        status, points = self.statuses.get(agent), {}
        for name in self.team.agents[agent].points:
            point = agent, name
            source_id = status.source_id if status else self._sources.get(point, 0)
            fused, saved = (
                m[point].get(source_id, (0, 0.0))[0] for m in (self._fused, self._saved)
            )
            received, pose = self.inbox.received(point, source_id), self._told[point]
            until_s = self.inbox.received_until_s(point)
            points[name] = PointCorrection(source_id, received, fused, saved, pose, until_s)
        return Correction(agent, self.run_id, points, self.odoms.get(agent))

    def reset(self) -> None:
        """Begin a new run at the team's starts. Steps that were fused stay spent."""
        self.fusion, self.run_id = Fusion(self.team), new_id()
        self._outdated = set(self.team.agents)

    def snapshot(self) -> dict[str, Any]:
        marks = [
            [*point, source_id, *mark]
            for point, sources in self._fused.items()
            for source_id, mark in sources.items()
        ]
        return {"run_id": self.run_id, "marks": marks, "fusion": self.fusion.snapshot()}

    def mark_saved(self, snapshot: dict[str, Any]) -> None:
        """Once a snapshot is safely on disk, the agents may forget its steps."""
        self._saved = marks_of(snapshot)

    def _tell(self, agent: str) -> None:
        self._outdated.discard(agent)
        for point in "", *self.team.agents[agent].points:
            pose = self.fusion.point_pose(agent, point) if point else self.fusion.body_pose(agent)
            if pose and not pose.t_s and (before := self._told.get((agent, point))):
                pose = replace(pose, t_s=before.t_s)  # a reset does not put the clock back
            self._told[agent, point] = pose

    def _mark(self, point: PointId, source_id: int, count: int, t_s: float) -> None:
        sources = self._fused[point]
        sources.pop(source_id, None)
        sources[source_id] = count, t_s
        if len(sources) > SOURCES_PER_POINT:
            status = self.statuses.get(point[0])
            del sources[next(s for s in sources if not status or s != status.source_id)]

    def _refusal(self, record: Measurement) -> str | None:
        """Before the record can take up any room."""
        agents, unknown = self.team.agents, []
        if isinstance(record, Range):
            ends = record.from_id, record.to_id
            unknown = [end for end in ends if end not in agents and end not in self.team.anchors]
        elif isinstance(record, Step) and (
            record.agent not in agents or record.point not in agents[record.agent].points
        ):
            unknown = [f"{record.agent}.{record.point}"]
        if unknown:
            if len(self.strangers) < 5:
                self.strangers.add(unknown[0][:80])
            return "unknown id"
        if (cause := fault(record)) or not isinstance(record, Range):
            return cause
        second, count = self._traffic.get(ends, (0, 0))
        count = count + 1 if second == int(record.t_s) else 1
        self._traffic[ends] = int(record.t_s), count
        return "flood" if count > FLOOD_PER_S else None


def marks_of(snapshot: dict[str, Any]) -> Marks:
    marks: Marks = defaultdict(dict)
    for agent, point, source_id, count, t_s in snapshot["marks"]:
        marks[agent, point][source_id] = count, t_s
    return marks


def start_at(pose: Pose) -> Start:
    """Raises ValueError where the numbers cannot be a pose."""
    x, y, z, yaw = pose.xyzyaw.tolist()
    variances = np.array([pose.cov.diagonal()[:2].max(), pose.cov[3, 3]])
    if not (variances >= 0).all():
        raise ValueError("a variance is negative or not a number")
    position_std, yaw_std = np.minimum(np.sqrt(variances), (1e4, 10)).tolist()
    return Start(x=x, y=y, z=z, yaw=yaw, position_std=position_std, yaw_std=yaw_std)
