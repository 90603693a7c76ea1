"""The agent node: its points' steps in; its own pose, and those steps for the fusion, out."""

import math
from collections import deque
from dataclasses import replace
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry as OdometryMessage

from coop_loc import messages, msg  # type: ignore[attr-defined]
from coop_loc.agent.alignment import Alignment
from coop_loc.agent.glide import Glide
from coop_loc.agent.inbox import Inbox
from coop_loc.agent.reckoner import Reckoner
from coop_loc.feeds import Feed
from coop_loc.fusion.validity import fault
from coop_loc.nodes import wire
from coop_loc.nodes.base import RECENT_S, WARN, Rate, TeamNode
from coop_loc.nodes.graph import (
    STEPS,
    Graph,
    NodeSpec,
    base_frame,
    is_team_steps,
    odom_frame,
    topic,
)
from coop_loc.nodes.intake import Intake, prompt
from coop_loc.nodes.pace import Pace
from coop_loc.nodes.parameters import declared
from coop_loc.nodes.recovery import Recovery
from coop_loc.nodes.transforms import Broadcaster
from coop_loc.records import Array, Odometry, Pose, Step
from coop_loc.settings.live import AgentLiveSettings
from coop_loc.settings.sources import SourceOptions

RESUME_WAIT_S = 3.0
"""How long a new node waits to learn from the fusion whether it carries on an earlier one."""
ENDED_S = 3.0
WINDOW_S = 0.1
STEPS_DEPTH = 1000


class AgentNode(TeamNode):
    def __init__(self, spec: NodeSpec, graph: Graph) -> None:
        super().__init__(spec, graph)
        self._name = name = spec.agent
        self._agent = declared(self, graph.team.agents[name], AgentLiveSettings.model_fields)
        names = "map_frame", "publish_rate", "stale_after", "outbox_steps"
        self._live = declared(self, graph.team.live, names, "live.")
        self._frames = odom_frame(name, self._agent), base_frame(name, self._agent)
        self._own_points = [n for n, point in self._agent.points.items() if point.kind != "steps"]
        self._start = graph.team.starts()[name]

        # The status comes first, so that whoever has found the steps has found it too.
        self._status = self.create_publisher(msg.AgentStatus, topic(name, "status"), 1)
        self._steps = self.create_publisher(msg.StepDelta, STEPS, STEPS_DEPTH)
        local_pose = topic(name, "local_pose")
        self._local_pose = self.create_publisher(PoseWithCovarianceStamped, local_pose, 10)
        self._broadcaster = Broadcaster(self) if self._agent.publish_tf else None
        self._corrections = Intake(self, topic(name, "correction"), msg.Correction, prompt(1))
        feeds = [graph.feed_of(name, point) for point in self._agent.points]
        self._sources = [self.listen(feed) for own in feeds for feed in self._step_feeds(own)]

        # A robot may own the odom topic, the odom frame, or both.
        odom = topic(name, "odom")
        drivers = [feed for feed in feeds if feed.kind == "odometry"]
        is_taken = any(self.is_same_topic(feed.source, odom) for feed in drivers)
        self._odom = None if is_taken else self.create_publisher(OdometryMessage, odom, 10)
        follows = len(feeds) == 1 and drivers and not self._agent.publish_tf
        self._driver = self.listen(drivers[0]) if follows else None

        self._output_pace, self._refresh_pace = Pace(1 / self._live.publish_rate), Pace(0.5)
        self._status_pace, self._status_limit = Pace(1.0), Pace(0.1)
        self._rate = Rate()
        self._recovery: Recovery | None = None
        self.restart()

    def restart(self) -> None:
        points = self._agent.points
        self._reckoner = Reckoner(self._name, list(points), self._start, self._live.outbox_steps)
        self._inbox = Inbox(self.counts, WINDOW_S)
        if self._recovery:
            self._recovery.close()
        self._recovery = None
        self._alignments = {name: Alignment() for name, p in points.items() if p.kind == "imu"}
        self._stepped_s: dict[str, float] = {}
        self._first_step_s = math.inf
        self._refused = "", -math.inf
        self._driven: deque[Odometry] = deque(maxlen=2000)
        self._glides: dict[str, Glide] = {}
        self._shown: Pose | None = None
        self._corrected_s = -math.inf
        self._waits_until_s = self.now_s + RESUME_WAIT_S
        self._has_news = True

    def poll(self) -> None:
        if self._driver:
            feed, intake = self._driver
            poses = self.readings(feed, intake.take(self.now_s))
            self._driven += (p for p in poses if isinstance(p, Odometry) and _is_finite(p))
        corrections = self._corrections.take()
        if corrections and not self.is_settling:
            self._correct(corrections[-1])
        self._take_steps()
        if self._has_news and self.now_s >= self._waits_until_s:
            self._aim()
        is_news_due = self._has_news and self._status_limit.is_due(self.now_s)
        if is_news_due or self._status_pace.is_due(self.now_s):
            self._send_status()
        if self._output_pace.is_due(self.now_s) and self._glides:
            self._publish_poses()

    def finish(self) -> None:
        self._take_steps()
        for alignment in self._alignments.values():
            self._send(alignment.finish())
        self._send_status()

    def diagnose(self) -> list[Any]:
        link_age_s = self.now_s - self._corrected_s
        findings = self.type_findings(self._sources)
        if link_age_s > self._live.stale_after:
            findings.append((WARN, "no link to the fusion, so on dead reckoning alone"))
        if not self._reckoner.placed:
            findings.append((WARN, "not placed in map"))
        values: dict[str, Any] = {
            "link age (s)": link_age_s,
            "steps per second": self._rate.per_s(self.now_s, self.counts["steps"]),
            "steps not yet received by the fusion": self._reckoner.unreceived,
            "steps in the outbox": sum(len(o.held) for o in self._reckoner.outboxes.values()),
        }
        if self.now_s - self._refused[1] < RECENT_S:
            findings.append((WARN, self._refused[0]))
        for point in self._agent.points:
            if self.now_s - self._stepped_s.get(point, self._first_step_s) > self._live.stale_after:
                findings.append((WARN, f"{point} is silent"))
        return [self.status("agent", findings, values | self.counts)]

    def _step_feeds(self, own: Feed) -> list[Feed]:
        """A point's step topic, and its ready-made steps if they come on another."""
        source = topic(own.agent, own.point, "step")
        standard = Feed("steps", source, SourceOptions(), own.agent, own.point)
        if own.kind != "steps" or is_team_steps(own) or self.is_same_topic(own.source, STEPS):
            return [standard]
        return [own] if self.is_same_topic(own.source, source) else [standard, own]

    def _take_steps(self) -> None:
        if self._recovery and self._recovery.is_complete():
            self._recovery.hand_to(self._inbox)
            self._recovery = None
        may_recover = self._recovery or (self._own_points and self.now_s < self._waits_until_s)
        self._inbox.expected = {self._name} if may_recover else set()
        for feed, intake in self._sources:
            for step in self.readings(feed, intake.take(self.now_s)):
                assert isinstance(step, Step)
                if cause := fault(step):
                    self.counts[f"step refused: {cause}"] += 1
                    self._refused = f"{intake.topic}: refused a step: {cause}", self.now_s
                    self.notify(self._refused[0])
                else:
                    self._inbox.add(step, self.now_s)
        for step in self._inbox.take(self.now_s):
            self._stepped_s[step.point] = self.now_s
            self._first_step_s = min(self._first_step_s, self.now_s)
            alignment = self._alignments.get(step.point)
            self._send(alignment.add(step) if alignment else [step])
        for point, alignment in self._alignments.items():
            if ENDED_S < self.now_s - self._stepped_s.get(point, math.inf) < 2 * ENDED_S:
                self._send(alignment.finish())

    def _send(self, steps: list[Step]) -> None:
        for step in steps:
            self.counts["steps"] += 1
            self._has_news = True
            numbered = self._reckoner.add(step, self.now_s)
            self._steps.publish(messages.fill_step(msg.StepDelta(), numbered))

    def _correct(self, message: Any) -> None:
        correction = wire.to_correction(message)
        if self.now_s < self._waits_until_s:
            self._waits_until_s = self.now_s
            if correction.odom is not None:
                self._reckoner.resume_odom(correction.odom)
            until_s = {
                name: point.received_until_s
                for name, point in correction.points.items()
                if name in self._own_points
                and name not in self._stepped_s
                and point.received_until_s
            }
            self._recovery = Recovery(self, self._name, until_s)
        self._corrected_s, self._has_news = self.now_s, True
        for step in self._reckoner.correct(correction, self.now_s):
            self.counts["steps sent again"] += 1
            self._steps.publish(messages.fill_step(msg.StepDelta(), step))

    def _odom_now(self) -> Array | None:
        """The body in `odom` at its last step."""
        odom = self._reckoner.odom
        if self._driver is None:
            return odom.xyzyaw if self.now_s >= self._waits_until_s else None
        earlier = (pose for pose in reversed(self._driven) if pose.t_s <= odom.t_s + 1e-6)
        return next((pose.xyzyaw for pose in earlier), None)

    def _aim(self) -> None:
        odom, local = self._reckoner.odom, self._reckoner.local_pose
        has_stepped = local and (local.t_s or self._stepped_s)
        for frame, goal in ("odom", odom), ("map", local if has_stepped else None):
            if goal is None:
                self._glides.pop(frame, None)
            elif frame in self._glides:
                self._glides[frame].head_for(goal, self.now_s)
            else:
                self._glides[frame] = Glide(goal, self.now_s)

    def _send_status(self) -> None:
        self._has_news = self._has_news and self.now_s < self._waits_until_s
        self._status_pace.postpone(self.now_s)
        status = self._reckoner.status(self._frames[0], self._odom_now())
        self._status.publish(wire.status_message(status))

    def _publish_poses(self) -> None:
        glide = self._glides["odom"]
        odom = replace(glide.at(self.now_s), t_s=self.clock_s)
        if self._driven:
            odom = replace(odom, xyzyaw=self._driven[-1].xyzyaw)
        if self._broadcaster:
            self._broadcaster.send(self.clock_s, [(*self._frames, odom.xyzyaw)])
        if self._odom:
            message = messages.fill_pose(OdometryMessage(), odom, self._frames[0])
            message.child_frame_id = self._frames[1]
            velocity = glide.velocity(self.now_s)
            messages.fill_xyz(message.twist.twist.linear, velocity)
            message.twist.twist.angular.z = float(velocity[3])
            self._odom.publish(message)
        if "map" in self._glides:
            local = self._glides["map"].at(self.now_s)
            if self._refresh_pace.is_due(self.now_s) or local is not self._shown:
                self._shown = local
                frame = self._live.map_frame
                self._local_pose.publish(
                    messages.fill_pose(PoseWithCovarianceStamped(), local, frame)
                )


def _is_finite(pose: Odometry) -> bool:
    return bool(np.isfinite(pose.xyzyaw).all())
