"""The messages between an agent and the fusion, to and from their records."""

from typing import Any

import numpy as np

from coop_loc import messages, msg  # type: ignore[attr-defined]
from coop_loc.agent.link import AgentStatus, Correction, PointCorrection
from coop_loc.fusion.validity import MAX_COORDINATE_M
from coop_loc.records import Array, Pose

_UPPER = np.triu_indices(4)


def correction_message(correction: Correction) -> Any:
    message = msg.Correction(agent=correction.agent, run_id=correction.run_id)
    message.placed = all(point.pose for point in correction.points.values())
    for name, point in correction.points.items():
        entry = msg.PointCorrection(point=name, source_id=point.source_id)
        counts = (min(count, 2**32 - 1) for count in (point.received, point.fused, point.saved))
        entry.received, entry.fused, entry.saved = counts
        messages.fill_stamp(entry.received_until, point.received_until_s)
        if point.pose:
            messages.fill_stamp(entry.stamp, point.pose.t_s)
            entry.pose, entry.covariance = point.pose.xyzyaw, point.pose.cov[_UPPER]
        message.points.append(entry)
    if correction.odom is not None:
        message.has_odom, message.odom = True, correction.odom
    return message


def to_correction(message: Any) -> Correction:
    points = {}
    for entry in message.points:
        t_s = messages.seconds(entry.stamp)
        pose = _pose(entry, message.agent, entry.point, t_s) if message.placed else None
        counts = entry.received, entry.fused, entry.saved
        until_s = messages.seconds(entry.received_until)
        points[entry.point] = PointCorrection(entry.source_id, *counts, pose, until_s)
    odom = _sound(message.odom) if message.has_odom else None
    return Correction(message.agent, message.run_id, points, odom)


def status_message(status: AgentStatus) -> Any:
    message = msg.AgentStatus(agent=status.agent, source_id=status.source_id, run_id=status.run_id)
    message.points = [
        msg.PointStatus(point=name, first_seq=seqs.start, next_seq=seqs.stop)
        for name, seqs in status.held.items()
    ]
    if status.odom is not None:
        message.odom_frame, message.odom = status.odom_frame, status.odom
    if status.pose:
        message.placed = True
        message.pose, message.covariance = status.pose.xyzyaw, status.pose.cov[_UPPER]
    return message


def to_status(message: Any) -> AgentStatus:
    held = {entry.point: range(entry.first_seq, entry.next_seq) for entry in message.points}
    odom = _sound(message.odom) if message.odom_frame else None
    pose = _pose(message, message.agent, "", 0.0) if message.placed else None
    ids = message.agent, message.source_id, message.run_id
    return AgentStatus(*ids, held, message.odom_frame, odom, pose)


def _pose(message: Any, agent: str, point: str, t_s: float) -> Pose | None:
    cov = np.zeros((4, 4))
    cov[_UPPER] = cov.T[_UPPER] = message.covariance
    xyzyaw = _sound(message.pose)
    if xyzyaw is None or not np.isfinite(cov).all():
        return None
    np.fill_diagonal(cov, np.maximum(cov.diagonal(), 0.0))  # rounding can take an exact 0 below
    return Pose(agent, point, t_s, xyzyaw, cov)


def _sound(xyzyaw: Any) -> Array | None:
    return np.array(xyzyaw) if (np.abs(xyzyaw) < MAX_COORDINATE_M).all() else None
