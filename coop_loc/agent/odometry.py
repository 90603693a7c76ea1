"""Cut a robot's odometry into steps."""

import math

import numpy as np

from coop_loc.errors import Notify, ignore
from coop_loc.geometry import between, dead_reckon
from coop_loc.records import Array, Odometry, Pose, Step, StepFlag

MOVING_PERIOD_S = 0.25
STANDING_PERIOD_S = 1.0

# Wheel odometry indoors, where the driver says nothing: variances grow with the motion.
POSITION_M2_PER_M = 0.04**2
HEIGHT_M2_PER_M = 0.01**2
YAW_RAD2_PER_M = 0.02**2
YAW_RAD2_PER_RAD = 0.04**2
UNUSED_AXIS_VARIANCE = 100.0
"""Drivers mark an axis that they do not measure with a huge variance."""

# A change that no ground robot could make between two messages is a reset of the driver.
JUMP_M, JUMP_RAD = 0.2, 0.4
SPEED_GAIN_M_S, TURN_RATE_RAD_S = 3.0, 6.0
ZERO_POSE_M = 0.02
CLOCK_RESET_S = 1.0


class OdometrySteps:
    def __init__(self, notify: Notify = ignore) -> None:
        self._notify = notify
        self._last: Odometry | None = None
        self._speed_m_s: float | None = None
        self._seq = 0
        self._began_s = 0.0
        self._moved: Pose | None = None
        self._flags = StepFlag.NONE
        self.skipped = 0
        """Messages that were not finite, or not newer than the one before."""

    def add(self, odometry: Odometry) -> list[Step]:
        last = self._last
        if not (math.isfinite(odometry.t_s) and np.isfinite(odometry.xyzyaw).all()) or (
            last is not None and 0 <= last.t_s - odometry.t_s < CLOCK_RESET_S
        ):
            self.skipped += 1
            return []
        self._last = odometry
        if last is None:
            self._began_s = odometry.t_s
            self._moved = _unmoved(odometry)
            return self.finish()  # so that the track begins where the data does

        dt_s, delta = odometry.t_s - last.t_s, between(last.xyzyaw, odometry.xyzyaw)
        if dt_s < 0 or self._is_reset(odometry, delta, dt_s):
            self._notify(f"{odometry.agent}: the odometry was reset at t = {odometry.t_s:.2f} s")
            steps = self.finish()
            self._began_s, self._flags = odometry.t_s, StepFlag.RESTARTED
            return steps

        self._speed_m_s = math.hypot(delta[0], delta[1]) / dt_s
        cov = np.diag(_variances(delta, dt_s, odometry.twist_variances))
        step = Step(odometry.agent, odometry.point, odometry.t_s, delta, cov)
        self._moved = dead_reckon(self._moved or _unmoved(odometry), step)
        period_s = MOVING_PERIOD_S if self._moved.xyzyaw.any() else STANDING_PERIOD_S
        return self.finish() if odometry.t_s - self._began_s >= period_s - 1e-6 else []

    def finish(self) -> list[Step]:
        """End the step under way."""
        moved, self._moved = self._moved, None
        if moved is None:
            return []
        step = Step(
            *(moved.agent, moved.point, moved.t_s, moved.xyzyaw, moved.cov),
            seq=self._seq,
            flags=self._flags,
            duration_s=moved.t_s - self._began_s,
        )
        self._seq, self._began_s, self._flags = self._seq + 1, moved.t_s, StepFlag.NONE
        return [step]

    def _is_reset(self, odometry: Odometry, delta: Array, dt_s: float) -> bool:
        moved_m = math.hypot(delta[0], delta[1])
        # A driver that was down for a while comes back at its origin, at any apparent speed.
        at_origin = np.abs(odometry.xyzyaw).max() < ZERO_POSE_M
        if at_origin and dt_s > STANDING_PERIOD_S and moved_m > JUMP_M:
            return True
        if abs(delta[3]) > JUMP_RAD + TURN_RATE_RAD_S * dt_s:
            return True
        return self._speed_m_s is not None and (
            moved_m > JUMP_M + (2 * self._speed_m_s + SPEED_GAIN_M_S) * dt_s
        )


def _unmoved(odometry: Odometry) -> Pose:
    return Pose(odometry.agent, odometry.point, odometry.t_s, np.zeros(4), np.zeros((4, 4)))


def _variances(delta: Array, dt_s: float, twist_variances: Array | None) -> Array:
    moved_m = float(np.linalg.norm(delta[:3]))
    per_m = np.array([POSITION_M2_PER_M, POSITION_M2_PER_M, HEIGHT_M2_PER_M, YAW_RAD2_PER_M])
    variances = per_m * moved_m
    variances[3] += YAW_RAD2_PER_RAD * abs(delta[3])
    if twist_variances is None or not delta.any():
        return variances
    stated = (twist_variances > 0) & (twist_variances < UNUSED_AXIS_VARIANCE)
    return np.where(stated, twist_variances * dt_s**2, variances)
