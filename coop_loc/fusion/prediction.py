"""What the joint state expects of an observation, and how that depends on each state."""

import math
from typing import NamedTuple

import numpy as np

from coop_loc.compiled import compiled
from coop_loc.fusion.gaussian import Indices, Parts, variance_of
from coop_loc.fusion.joint import Joint
from coop_loc.fusion.observations import Observation
from coop_loc.records import Array

NEAR_M = 1e-3


class Prediction(NamedTuple):
    error_m: float
    """Measured less predicted."""
    states: Indices
    row: Array
    variance_m2: float
    """Of the prediction, beyond what the states and the row account for."""


def predict(joint: Joint, observation: Observation, *addends: tuple[int, float]) -> Prediction:
    """Each of `addends` is one more state that adds to the value, with its factor."""
    layout = joint.layout
    a = joint.locate(observation.a, observation.sightings[0])
    b = joint.locate(observation.b, observation.sightings[1], -1.0)
    arms = np.array(a.arms + b.arms)
    terms = observation.offsets(layout)
    terms += addends
    size_m = observation.pattern_m(layout)
    count = 4 * len(arms) + 3 + len(layout.pattern) + len(terms)
    states, row = np.zeros(count, np.int64), np.zeros(count)
    value_m, variance_m2 = _linearize(
        joint.mean,
        joint.gaussian.parts(),
        (a.x_m - b.x_m, a.y_m - b.y_m, a.z_m - b.z_m),
        observation.direction or (0.0, 0.0, 0.0),
        arms,
        (a.height or 0, b.height or 0),
        np.array(terms, dtype=float).reshape(-1, 2),
        (layout.scale, len(layout.pattern)),
        (size_m, a.yaw_rad),
        states,
        row,
    )
    variance_m2 += a.variance_m2 + b.variance_m2 + observation.body_variance_m2
    return Prediction(observation.value_m - value_m, states, row, variance_m2)


@compiled
def _linearize(
    mean: Array,
    cov: Parts,
    apart_m: tuple[float, float, float],
    direction: tuple[float, float, float],
    arms: Array,
    heights: tuple[int, int],
    addends: Array,
    calibration: tuple[int, int],
    pattern: tuple[float, float],
    states: Indices,
    row: Array,
) -> tuple[float, float]:
    """Returns the value and the variance that linearizing hides, and fills `states` and `row`.

    Their order is: the points' poses, the two radios' heights, the scale, the pattern's waves
    (which follow the scale in the joint state too), and the addends.
    """
    (dx, dy, dz), (ux, uy, uz) = apart_m, direction
    (scale, waves), (size_m, yaw_rad) = calibration, pattern
    poses = 4 * len(arms)
    for k in range(poses):
        states[k] = int(arms[k // 4, 0]) + k % 4
    for k in range(1 + waves):
        states[poses + 2 + k] = scale + k
    value_m, variance_m2, by_yaw = ux * dx + uy * dy + uz * dz, 0.0, 0.0
    if not (ux or uy or uz):
        distance_m = max(math.sqrt(dx * dx + dy * dy + dz * dz), NEAR_M)
        row[poses + 2], value_m = distance_m, (1 + mean[scale]) * distance_m
        per_m = value_m / distance_m**2
        ux, uy, uz = per_m * dx, per_m * dy, per_m * dz

        # A range is a circle, not a line, which matters where the ends are unsure sideways.
        sideways_m2, bearing_rad2 = _sideways(cov, dx, dy, arms, states[:poses], row[:poses])
        variance_m2 = min(sideways_m2**2 / (2 * distance_m**2), sideways_m2)

        if size_m:
            amplitudes, bearing_rad = mean[scale + 1 :], math.atan2(-dy, -dx) - yaw_rad
            by_amplitudes = row[poses + 3 : poses + 3 + waves]
            error_m, slope_m, bend_m = _pattern(amplitudes, size_m, bearing_rad, by_amplitudes)
            value_m += error_m
            variance_m2 += (bend_m * bearing_rad2) ** 2 / 2
            per_m = slope_m / max(dx * dx + dy * dy, NEAR_M)
            ux, uy, by_yaw = ux - per_m * dy, uy + per_m * dx, -slope_m

    _along(arms, ux, uy, uz, row)
    row[3] += by_yaw
    states[poses], row[poses] = heights[0], uz * (heights[0] > 0)
    states[poses + 1], row[poses + 1] = heights[1], -uz * (heights[1] > 0)
    for k in range(len(addends)):
        state, factor = int(addends[k, 0]), addends[k, 1]
        states[poses + 3 + waves + k], row[poses + 3 + waves + k] = state, factor
        value_m += factor * mean[state]
    return float(value_m), float(variance_m2)


@compiled
def _along(arms: Array, ux: float, uy: float, uz: float, row: Array) -> None:
    """Fill in the derivatives of u . (a - b) by the poses of the points."""
    for k in range(len(arms)):
        weight, arm_x, arm_y = arms[k, 1], arms[k, 2], arms[k, 3]
        row[4 * k], row[4 * k + 1], row[4 * k + 2] = weight * ux, weight * uy, weight * uz
        row[4 * k + 3] = weight * (uy * arm_x - ux * arm_y)


@compiled
def _sideways(
    cov: Parts, dx: float, dy: float, arms: Array, states: Indices, row: Array
) -> tuple[float, float]:
    """The variances of a - b across the line between them, and of the bearing seen from `a`."""
    flat_m = max(math.hypot(dx, dy), NEAR_M)
    _along(arms, -dy / flat_m, dx / flat_m, 0.0, row)
    sideways_m2 = variance_of(cov, states, row)
    row[3] -= flat_m
    seen_m2 = variance_of(cov, states, row)
    if arms[0, 1] > 0 > arms[-1, 1]:
        sideways_m2 = seen_m2  # both ends are agents, and a turn of both together bends nothing
    return sideways_m2, seen_m2 / flat_m**2


@compiled
def _pattern(
    amplitudes: Array, size_m: float, bearing_rad: float, waves: Array
) -> tuple[float, float, float]:
    """A Fourier series and its first two derivatives at a bearing. Fills in `waves`."""
    value_m = slope_m = bend_m = 0.0
    for i in range(0, len(waves), 2):
        k = i // 2 + 1
        c, s = size_m * math.cos(k * bearing_rad), size_m * math.sin(k * bearing_rad)
        waves[i], waves[i + 1] = c, s
        term_m = c * amplitudes[i] + s * amplitudes[i + 1]
        value_m, bend_m = value_m + term_m, bend_m - k * k * term_m
        slope_m += k * (c * amplitudes[i + 1] - s * amplitudes[i])
    return value_m, slope_m, bend_m
