"""From the filter's steps to those that fusion can trust.

The filter knows only white noise, and fusion takes steps as independent, but real errors persist
from stride to stride. So each step's covariance is sized for the sum of many to come out right.
"""

import math

import numpy as np

from coop_loc.foot.clipping import GYRO_CLIPPED
from coop_loc.foot.segmentation import RawStep
from coop_loc.foot.vectors import Vector
from coop_loc.geometry import wrap
from coop_loc.records import Array

STRIDE_M = 0.25
STANDING_S = 0.9

# Variances, per metre walked.
ALONG_M2 = 0.018**2
ACROSS_M2 = 0.01**2
HEIGHT_M2 = 0.03**2
YAW_RAD2 = 0.002**2
TURN_RAD2 = 0.005**2
"""Per radian turned."""
FILTER_SHARE = 0.5
BIAS_MEMORY_S = 30.0
CLIPPING_KEPT = 0.6
"""Of the count of clipped strides, from one step to the next."""
LEAST_M2 = 1e-8
LEAST_RAD2 = 1e-10

LEVEL_M = 0.015
LEVEL_SLOPE = 0.03
LOWEST_RISER_M = 0.1
"""A step is level within LEVEL_M plus that slope, or within its own error, but not beyond this."""
LEVEL_M2 = 0.005**2

GUESSED_STRIDES = 3
SWING_YAW_RAD = 0.5
"""A foot swivels this much within a stride, so less than this across a gap shows no turn."""
BLIND_SPEED = 0.8
BLIND_CLIMB = 0.15
BLIND_YAW_RAD2 = 0.3
"""m/s, m/s and rad^2/s: how far a foot that nobody follows may stray from the guess."""
LONGEST_BLIND_S = 120.0


class StepModel:
    def __init__(self, level_floor: bool) -> None:
        self._level_floor = level_floor
        self._yaw_rad = 0.0
        self._drifting_s = 0.0
        self._blind_s = self._clipped = 0.0
        self._stride: tuple[RawStep, Vector] | None = None

    def apply(self, raw: RawStep) -> tuple[Array, Array]:
        """The step's delta and covariance, in the frame of the step before."""
        c, s = math.cos(self._yaw_rad), math.sin(self._yaw_rad)
        moved_x, moved_y, dz = raw.moved_m.tolist()
        dx, dy = c * moved_x + s * moved_y, c * moved_y - s * moved_x
        dyaw, self._yaw_rad = wrap(raw.yaw_rad - self._yaw_rad), raw.yaw_rad
        length_m = math.hypot(dx, dy)

        # In scalars: on matrices this small, numpy would take as long as the filter does.
        rows = (raw.cov * self._repetition(raw)).tolist()
        (xx, xy, _, x_yaw), (_, yy, _, y_yaw), (_, _, zz, _), (*_, yaw_yaw) = rows
        xx, xy, yy = (
            c * c * xx + 2 * c * s * xy + s * s * yy,
            c * s * (yy - xx) + (c * c - s * s) * xy,
            s * s * xx - 2 * c * s * xy + c * c * yy,
        )
        x_yaw, y_yaw = (
            FILTER_SHARE * (c * x_yaw + s * y_yaw),
            FILTER_SHARE * (c * y_yaw - s * x_yaw),
        )
        across_m2 = ACROSS_M2 * length_m + LEAST_M2
        along = (ALONG_M2 - ACROSS_M2) / max(length_m, 1e-9)
        xx = FILTER_SHARE * xx + along * dx * dx + across_m2
        xy = FILTER_SHARE * xy + along * dx * dy
        yy = FILTER_SHARE * yy + along * dy * dy + across_m2
        yaw_yaw = FILTER_SHARE * yaw_yaw + YAW_RAD2 * length_m + TURN_RAD2 * abs(dyaw)
        yaw_yaw += self._bias_drift_rad2(raw) + LEAST_RAD2
        if self._level_floor and _looks_level(dz, length_m, raw.cov.item(2, 2)):
            dz, zz = 0.0, LEVEL_M2 * length_m + dz * dz / 4 + LEAST_M2
        else:
            zz += HEIGHT_M2 * math.hypot(length_m, dz) + LEAST_M2
        delta = np.array((dx, dy, dz, dyaw))
        cov = np.array(
            ((xx, xy, 0, x_yaw), (xy, yy, 0, y_yaw), (0, 0, zz, 0), (x_yaw, y_yaw, 0, yaw_yaw))
        )

        if raw.blind_s:
            self._bridge(raw, delta, cov)
        else:
            self._stride = (raw, (dx, dy, dz)) if length_m > STRIDE_M else None
        if raw.stance_s or not raw.blind_s:
            self._blind_s = 0.0
        return delta, cov

    def _repetition(self, raw: RawStep) -> float:
        """A gyro cuts every stride off alike, so n such errors add up to n squared variances."""
        is_clipped = bool(raw.flags & GYRO_CLIPPED)
        before, self._clipped = self._clipped, self._clipped * CLIPPING_KEPT + is_clipped
        return 1 + 2 * before * is_clipped

    def _bias_drift_rad2(self, raw: RawStep) -> float:
        """A bias turns the heading in proportion to time, so its variance grows with the square."""
        before_s = self._drifting_s * math.exp((raw.moving_s - raw.duration_s) / BIAS_MEMORY_S)
        self._drifting_s = min(before_s + raw.moving_s, BIAS_MEMORY_S)
        return raw.bias_variance * raw.moving_s * (2 * before_s + raw.moving_s)

    def _bridge(self, raw: RawStep, delta: Array, cov: Array) -> None:
        """Allow for the time in which the foot was lost: over a short gap, a walker walks on."""
        if self._stride and raw.stance_s:
            stride, stride_m = self._stride
            strides = round((raw.blind_s + stride.stance_s) / stride.duration_s)
            if strides <= GUESSED_STRIDES and stride.stance_s < STANDING_S:
                delta[:3] += np.multiply(strides, stride_m)
                delta[3] *= abs(delta[3]) > SWING_YAW_RAD
        else:
            self._stride = None
        before_s = min(self._blind_s, LONGEST_BLIND_S)
        blind_s = min(raw.blind_s, LONGEST_BLIND_S)
        self._blind_s += blind_s
        square_s2 = blind_s * (2 * before_s + blind_s)
        yaw_rad2 = min(BLIND_YAW_RAD2 * blind_s, math.pi**2 / 3)
        speeds = np.array([BLIND_SPEED, BLIND_SPEED, BLIND_CLIMB])
        cov += np.diag([*(speeds**2 * square_s2), yaw_rad2])


def _looks_level(dz_m: float, length_m: float, variance_m2: float) -> bool:
    tolerance_m = max(LEVEL_M + LEVEL_SLOPE * length_m, math.sqrt(max(variance_m2, 0.0)))
    return abs(dz_m) < min(tolerance_m, LOWEST_RISER_M)
