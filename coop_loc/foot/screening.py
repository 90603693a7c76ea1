"""Bring samples to SI units, and leave out those that cannot be real."""

import math
from typing import Any

import numpy as np
from scipy.constants import g as GRAVITY

from coop_loc.errors import InputError
from coop_loc.foot.kernels import kernel
from coop_loc.foot.rows import FORCE, RATE, TIME
from coop_loc.foot.vectors import column_vector, scaled, squared
from coop_loc.records import Array

MAX_FORCE = 500 * GRAVITY
MAX_RATE = 80.0
"""rad/s; beyond every gyro's range."""
MAX_STAMP_S = 1e11
"""Three thousand years; far beyond it, a float cannot tell samples apart."""
BLANK_FORCE = 0.1 * GRAVITY
BLANK_RATE = 0.05
CAUSES = ("not finite", "repeated", "near zero", "out of range")

STATE = np.dtype([("previous", "f8", 7), ("kept", "i8"), ("skipped", "i8", len(CAUSES))])


class Screen:
    def __init__(self, accel_scale: float, gyro_scale: float) -> None:
        self._scales = accel_scale, gyro_scale
        self._state = np.zeros(1, STATE)

    @property
    def skipped(self) -> dict[str, int]:
        return dict(zip(CAUSES, self._state["skipped"][0].tolist(), strict=True))

    def add(self, samples: Array) -> Array:
        rows = np.empty_like(samples)
        count, implausible = _screen(self._state, samples, *self._scales, rows)
        if implausible:
            raise InputError(
                "the readings are often far beyond what a foot can do, so their units are wrong; "
                "check gyro_unit and accel_unit, and convert raw counts to one of their units"
            )
        return rows[:count]


@kernel
def _screen(
    states: Any, samples: Array, accel_scale: float, gyro_scale: float, rows: Array
) -> tuple[int, bool]:
    screen = states[0]
    previous, skipped = screen["previous"], screen["skipped"]
    count, implausible = 0, False
    for i in range(len(samples)):
        force = scaled(column_vector(samples, i, FORCE), accel_scale)
        rate = scaled(column_vector(samples, i, RATE), gyro_scale)
        force2, rate2 = squared(force), squared(rate)
        repeated = True
        for column in range(7):
            repeated = repeated and samples[i, column] == previous[column]
            previous[column] = samples[i, column]
        if not math.isfinite(samples[i, TIME] + force2 + rate2):
            skipped[0] += 1
        elif force2 < BLANK_FORCE**2 and (rate2 < BLANK_RATE**2 or screen["kept"] == 0):
            skipped[2] += 1  # a foot in free fall also turns
        elif repeated:
            skipped[1] += 1
        elif abs(samples[i, TIME]) > MAX_STAMP_S:
            skipped[3] += 1
        elif force2 > MAX_FORCE**2 or rate2 > MAX_RATE**2:
            skipped[3] += 1
            implausible = implausible or skipped[3] > 50 + 0.01 * screen["kept"]
        else:
            rows[count, TIME] = samples[i, TIME]
            for axis in range(3):
                rows[count, FORCE + axis], rows[count, RATE + axis] = force[axis], rate[axis]
            count += 1
            screen["kept"] += 1
    return count, implausible
