"""What the fusion node publishes about one agent."""

import math
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from nav_msgs.msg import Path

from coop_loc import messages, msg  # type: ignore[attr-defined]
from coop_loc.agent.glide import Glide, filled_in
from coop_loc.fusion.centre import Centre
from coop_loc.geometry import between, compose, wrap
from coop_loc.nodes import wire
from coop_loc.nodes.base import TeamNode
from coop_loc.nodes.graph import odom_frame, topic
from coop_loc.nodes.pace import Pace
from coop_loc.records import Array, Pose
from coop_loc.settings.team import Team

REFRESH_S = 0.5
"""A pose is repeated this often, so that a new subscriber need not wait for a step."""
TRAIL_SPACING_M = 0.25


class Trail:
    """The whole way that an agent has come, its older part ever thinner."""

    def __init__(self, capacity: int, frame: str) -> None:
        self._rows, self._count, self._frame = np.zeros((capacity, 5)), 0, frame
        self._poses: list[PoseStamped] = []

    def add(self, pose: Pose) -> None:
        rows, count = self._rows, self._count
        if count and math.dist(rows[count - 1, 1:4], pose.xyzyaw[:3]) < TRAIL_SPACING_M:
            return
        if count == len(rows):
            kept = np.concatenate([rows[: count // 2 : 2], rows[count // 2 :]])
            count, self._poses = len(kept), []
            rows[:count] = kept
        rows[count], self._count = (pose.t_s, *pose.xyzyaw), count + 1

    def poses(self) -> list[PoseStamped]:
        """Messages are slow to make, so each is made once, and only if someone looks."""
        for row in self._rows[len(self._poses) : self._count]:
            pose = PoseStamped()
            messages.fill_header(pose.header, row[0], self._frame)
            messages.fill_xyzyaw(pose.pose, row[1:])
            self._poses.append(pose)
        return self._poses


class AgentOutputs:
    def __init__(self, node: TeamNode, team: Team, name: str) -> None:
        self.name, self._node, self._team = name, node, team
        self._poses = node.create_publisher(PoseWithCovarianceStamped, topic(name, "pose"), 100)
        self._path = node.create_publisher(Path, topic(name, "path"), 1)
        self._corrections = node.create_publisher(msg.Correction, topic(name, "correction"), 1)
        self._refresh_pace, self._correction_pace = Pace(REFRESH_S), Pace(REFRESH_S)
        self._correction_limit = Pace(0.1)
        self._message = PoseWithCovarianceStamped()
        self.heard_s = -math.inf
        self.steps = 0
        self.owes_correction = False
        self.clear()

    def clear(self) -> None:
        self.trail = Trail(self._team.live.trail_poses, self._team.live.map_frame)
        self.body: Glide | None = None
        self._odom_in_map: Glide | None = None

    @property
    def is_stale(self) -> bool:
        return self._node.now_s - self.heard_s > self._team.live.stale_after

    def show(self, pose: Pose | None, fill_in: bool = False) -> None:
        """Publish the body's pose; with `fill_in`, after those on the way from the last one."""
        now_s, live = self._node.now_s, self._team.live
        self._refresh_pace.postpone(now_s)
        if pose is None:
            self.body = None
            return
        last = self.body.goal if self.body else pose
        self.body = self.body or Glide(pose, now_s)
        self.body.head_for(pose, now_s)
        self.trail.add(pose)
        if self._poses.get_subscription_count():
            for one in filled_in(last, pose, live.publish_rate) if fill_in else [pose]:
                self._poses.publish(messages.fill_pose(self._message, one, live.map_frame))

    def refresh(self, centre: Centre) -> None:
        now_s = self._node.now_s
        if self._refresh_pace.is_due(now_s):
            centre.review_pose(self.name)
            pose = centre.body_pose(self.name)
            if pose and (pose.t_s or self.steps or self.body):
                self.show(pose)
        is_owed = self.owes_correction and self._correction_limit.is_due(now_s)
        if is_owed or self._correction_pace.is_due(now_s):
            self.owes_correction = False
            self._correction_pace.postpone(now_s)
            if self._corrections.get_subscription_count():
                self._corrections.publish(wire.correction_message(centre.correction(self.name)))

    def publish_path(self) -> None:
        if self.body and self._path.get_subscription_count():
            path, end, frame = Path(), PoseStamped(), self._team.live.map_frame
            path.header = messages.fill_header(end.header, self.body.goal.t_s, frame)
            messages.fill_xyzyaw(end.pose, self.body.goal.xyzyaw)
            path.poses = [*self.trail.poses(), end]
            self._path.publish(path)

    def transform(self, centre: Centre) -> tuple[str, str, Array] | None:
        """From `map` to the agent's `odom`."""
        now_s, status = self._node.now_s, centre.statuses.get(self.name)
        frame = odom_frame(self.name, self._team.agents[self.name])
        goal: Any = None
        if status is None and self.body:  # no agent node, so nothing has moved within odom
            goal = self.body.goal.xyzyaw
        elif status and status.pose and status.odom is not None and status.run_id == centre.run_id:
            goal = compose(status.pose.xyzyaw, between(status.odom, np.zeros(4)))
            goal[3] = wrap(goal[3])
        if goal is not None:
            pose = Pose(self.name, "", 0.0, goal, np.zeros((4, 4)))
            self._odom_in_map = self._odom_in_map or Glide(pose, now_s)
            self._odom_in_map.head_for(pose, now_s)
        if self._odom_in_map is None:
            return None
        frame = (status.odom_frame if status else "") or frame
        return self._team.live.map_frame, frame, self._odom_in_map.at(now_s).xyzyaw
