"""An agent's own dead reckoning, which needs no link (the paper's section 3.3)."""

import math
from dataclasses import replace

import numpy as np

from coop_loc.agent.link import AgentStatus, Correction, new_id
from coop_loc.agent.outbox import Outbox
from coop_loc.geometry import (
    MIN_UNSEEN_S,
    REJOIN_COV,
    SILENT_S,
    between,
    body_pose,
    compose,
    dead_reckon,
    unseen_cov,
    wrap,
)
from coop_loc.records import Array, Pose, Step, StepFlag, fusion_order
from coop_loc.settings.team import Start

RESEND_AFTER_S = 0.4
SENDING_S = 0.005
"""Allowed on top of that for each step on its way, so that a slow radio is not swamped."""
RESEND_BATCH = 250
APART_M = 4.0
"""Feet that are further apart than this have lost each other."""


class Reckoner:
    """Keeps two poses of the body: one that corrections move, and one that only steps do."""

    def __init__(self, name: str, points: list[str], start: Start | None, capacity: int) -> None:
        self.name, self.source_id, self.run_id = name, new_id(), 0
        self.placed = start is not None and start.yaw is not None
        self.odom = Pose(name, "", 0.0, np.zeros(4), np.zeros((4, 4)))
        self.outboxes = {point: Outbox(self.source_id, capacity) for point in points}
        self._poses = {point: _first_pose(name, point, start) for point in points}
        self._body = body_pose(list(self._poses.values()))
        self._received = dict.fromkeys(points, 0)
        self._aligned: set[str] = set()

    @property
    def local_pose(self) -> Pose | None:
        """The last correction plus the steps since, in `map`."""
        return self._body if self.placed else None

    @property
    def unreceived(self) -> int:
        """How many steps the fusion has yet to confirm."""
        return sum(max(o.held.stop - self._received[p], 0) for p, o in self.outboxes.items())

    def add(self, step: Step, now_s: float) -> Step:
        """Take a step. Returns it numbered, for the fusion."""
        before, taken = self._body, self._as_taken(step)
        self._poses[step.point] = dead_reckon(self._poses[step.point], taken)
        after = self._body = body_pose(list(self._poses.values()))
        moved = between(before.xyzyaw, after.xyzyaw)
        if _length_m(moved) > _length_m(step.delta) + APART_M:
            moved = step.delta  # a far foot fell silent or came back; the body made no such leap
        # Feet that err alike are no better than one, so each adds its share of a whole step.
        share = replace(step, t_s=after.t_s, delta=moved, cov=taken.cov / len(self._poses))
        self.odom = dead_reckon(self.odom, share)
        return self.outboxes[step.point].add(step, taken, now_s)

    def correct(self, correction: Correction, now_s: float) -> list[Step]:
        """Apply a correction under the steps since. Returns the steps to send again."""
        if correction.points.keys() != self.outboxes.keys():
            return []
        poses: dict[str, Pose | None] = {}
        for name, point in correction.points.items():
            outbox, is_ours = self.outboxes[name], point.source_id == self.source_id
            self._received[name] = point.received if is_ours else 0
            fused = point.fused if is_ours else 0
            poses[name] = outbox.carry(point.pose or self._poses[name], fused)
            if is_ours:
                outbox.forget_before(point.saved)
        # A fusion that lacks steps which are gone first has to take over this agent's own pose.
        if all(poses.values()):
            self.run_id = correction.run_id
            self.placed = all(point.pose for point in correction.points.values())
            if self.placed:
                self._poses = {name: pose for name, pose in poses.items() if pose}
                self._body = body_pose(list(self._poses.values()))
        return self._overdue(now_s)

    def resume_odom(self, xyzyaw: Array) -> None:
        """Carry on from where an earlier process left the body in `odom`."""
        resumed = compose(xyzyaw, self.odom.xyzyaw)
        resumed[3] = wrap(resumed[3])
        self.odom = replace(self.odom, xyzyaw=resumed)

    def status(self, odom_frame: str, odom: Array | None) -> AgentStatus:
        held = {point: outbox.held for point, outbox in self.outboxes.items()}
        ids = self.name, self.source_id, self.run_id
        return AgentStatus(*ids, held, odom_frame, odom, self.local_pose)

    def _as_taken(self, step: Step) -> Step:
        """The step as the fusion will take it, near enough."""
        own = self._poses[step.point]
        if step.flags & StepFlag.ALIGNMENT:
            counts = step.point not in self._aligned
            self._aligned.add(step.point)
            return replace(step, delta=step.delta * counts, t_s=own.t_s)
        was_blind = step.flags & (StepFlag.GAP | StepFlag.RESTARTED)
        for other in self._poses.values():
            returns = step.t_s - own.t_s > SILENT_S > abs(step.t_s - other.t_s)
            apart_m = _length_m(compose(own.xyzyaw, step.delta) - other.xyzyaw)
            if returns and (was_blind or apart_m > APART_M):
                return replace(step, delta=between(own.xyzyaw, other.xyzyaw), cov=REJOIN_COV)
        unseen_s = step.t_s - step.duration_s - own.t_s if own.t_s and step.duration_s else 0.0
        if unseen_s > MIN_UNSEEN_S:
            return replace(step, cov=step.cov + unseen_cov(unseen_s))
        return step

    def _overdue(self, now_s: float) -> list[Step]:
        entries = [
            entry
            for point, outbox in self.outboxes.items()
            for entry in outbox.entries_from(self._received[point], RESEND_BATCH)
        ]
        entries.sort(key=lambda entry: fusion_order(entry.step))
        del entries[RESEND_BATCH:]
        wait_s = RESEND_AFTER_S + SENDING_S * len(entries)
        overdue = [entry for entry in entries if now_s - entry.sent_s >= wait_s]
        for entry in overdue:
            entry.sent_s = now_s
        return [entry.step for entry in overdue]


def _first_pose(agent: str, point: str, start: Start | None) -> Pose:
    start = start or Start()
    xyzyaw = np.array([start.x, start.y, start.z, start.yaw or 0.0])
    return Pose(agent, point, 0.0, xyzyaw, np.diag([start.position_std] * 3 + [start.yaw_std]) ** 2)


def _length_m(delta: Array) -> float:
    return math.hypot(delta[0], delta[1])
