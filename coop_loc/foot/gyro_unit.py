"""Tell deg/s from rad/s, which a good gyro at rest does not betray."""

import math
from collections import deque
from typing import Any

import numpy as np
from scipy.constants import g as GRAVITY

from coop_loc.foot.kernels import kernel
from coop_loc.foot.rows import FORCE, RATE
from coop_loc.foot.vectors import column_vector, cross, plus, scaled, squared, vector
from coop_loc.records import Array

GYRO_UNITS = {"rad/s": 1.0, "deg/s": math.pi / 180}
HISTORY_S = 30.0

IMPOSSIBLE_RATE = 40.0
"""No foot turns this fast in rad/s, and every stride does in deg/s."""
IMPOSSIBLE_S = 0.04
STEADY_FORCE = 0.35
STEADY_S = 0.5
STEADY_TILT_RAD = 0.12
"""More than this would have moved gravity by far more than STEADY_FORCE."""
STRIDE_FORCE = 3.0
STRIDES_S = 2.0
STRIDE_RATE = 0.4

UNDECIDED, RADIANS, DEGREES, NEITHER = range(4)
VERDICTS = (None, "rad/s", "deg/s", "neither")
STATE = np.dtype(
    [("steady_force", "f8", 3)]
    + [(name, "f8") for name in ("steady_s", "tilt", "impossible_s", "strides_s", "peak")]
)


class GyroUnitWatch:
    """Keeps the latest samples, so that they can be gone through again in the right unit."""

    def __init__(self, period_s: float, accel_scale: float) -> None:
        self.verdict: str | None = None
        """A unit, or "neither", once the samples show it."""
        self._stream = period_s, accel_scale
        self._state = np.zeros(1, STATE)
        self._blocks: deque[Array] = deque()
        self._held, self._most = 0, round(HISTORY_S / period_s)

    def add(self, samples: Array) -> int:
        """How many of the samples pass before the verdict."""
        count, verdict = _watch(self._state, samples, *self._stream)
        self.verdict = VERDICTS[verdict]
        self._blocks.append(samples[max(0, count - self._most) : count].copy())
        self._held += len(self._blocks[-1])
        while self._held - len(self._blocks[0]) >= self._most:
            self._held -= len(self._blocks.popleft())
        return count

    def history(self) -> Array:
        return np.concatenate(self._blocks)[-self._most :]


@kernel
def _watch(states: Any, samples: Array, period_s: float, accel_scale: float) -> tuple[int, int]:
    watch = states[0]
    for i in range(len(samples)):
        force = scaled(column_vector(samples, i, FORCE), accel_scale)
        rate = column_vector(samples, i, RATE)
        size, speed = math.sqrt(squared(force)), math.sqrt(squared(rate))
        if not math.isfinite(size + speed) or size == 0:
            continue
        watch["peak"] = max(watch["peak"], speed)
        watch["impossible_s"] += period_s * (speed > IMPOSSIBLE_RATE)
        watch["strides_s"] += period_s * (abs(size - GRAVITY) > STRIDE_FORCE)
        change = plus(force, vector(watch["steady_force"], 0), -1.0)
        if squared(change) > STEADY_FORCE**2 or watch["steady_s"] >= STEADY_S:
            for axis in range(3):
                watch["steady_force"][axis] = force[axis]
            watch["steady_s"] = watch["tilt"] = 0.0
        watch["steady_s"] += period_s
        # A driver that stalls in mid-swing is steady too.
        if abs(size - GRAVITY) < 0.1 * GRAVITY:
            watch["tilt"] += period_s * math.sqrt(squared(cross(rate, force))) / size
        tilts_unseen = watch["steady_s"] >= STEADY_S and watch["tilt"] > STEADY_TILT_RAD
        if tilts_unseen or watch["impossible_s"] > IMPOSSIBLE_S:
            return i, DEGREES
        if watch["strides_s"] > STRIDES_S:
            return i, RADIANS if watch["peak"] > STRIDE_RATE else NEITHER
    return len(samples), UNDECIDED
