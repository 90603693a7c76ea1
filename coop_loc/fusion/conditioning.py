"""Condition the joint state on one observation."""

import math
from typing import NamedTuple

import numpy as np

from coop_loc.compiled import compiled
from coop_loc.fusion.gaussian import indices
from coop_loc.fusion.joint import Joint, Place
from coop_loc.fusion.links import Link, Links
from coop_loc.fusion.noise import RangeNoise
from coop_loc.fusion.observations import Observation
from coop_loc.fusion.robust import weigh
from coop_loc.records import Array

BODY_STD_M = 0.1
"""How far a walker's radio strays from the line through the footprints."""
AIDING_LASTING = 0.5
"""The share of a fix's or a barometer's error variance that lasts."""
NEAR_M = 1e-3


class Prediction(NamedTuple):
    error_m: float
    """Measured less predicted."""
    states: list[int]
    row: list[float]
    variance_m2: float
    """Of the prediction, beyond what the states and the row account for."""


class Verdict(NamedTuple):
    error_m: float
    accepted: bool


def predict(joint: Joint, observation: Observation) -> Prediction:
    layout, mean = joint.layout, joint.mean
    a = joint.locate(observation.a, observation.sightings[0])
    b = joint.locate(observation.b, observation.sightings[1])
    dx, dy, dz = a.x_m - b.x_m, a.y_m - b.y_m, a.z_m - b.z_m
    variance_m2 = a.variance_m2 + b.variance_m2 + body_variance_m2(observation)
    if observation.direction:
        ux, uy, uz = observation.direction
        value_m = ux * dx + uy * dy + uz * dz
        states, row = [], []
    else:
        distance_m = max(math.hypot(dx, dy, dz), NEAR_M)
        scale = 1 + mean.item(layout.scale)
        k = scale / distance_m
        ux, uy, uz, value_m = k * dx, k * dy, k * dz, scale * distance_m
        states, row = [layout.scale], [distance_m]

        # A range is a circle, not a line, which matters where the ends are unsure sideways.
        sideways_m2, bearing_rad2 = _sideways(joint, a, b)
        variance_m2 += min(sideways_m2**2 / (2 * distance_m**2), sideways_m2)

        if size_m := observation.pattern_m(layout):
            amplitudes = mean[layout.pattern[0] : layout.pattern[-1] + 1]
            waves, pattern, slope, bend = _pattern(amplitudes, math.atan2(-dy, -dx) - a.yaw_rad)
            value_m += size_m * pattern
            variance_m2 += (size_m * bend * bearing_rad2) ** 2 / 2
            k = size_m * slope / max(dx * dx + dy * dy, NEAR_M)
            ux, uy = ux - k * dy, uy + k * dx
            states += *layout.pattern, a.arms[0][0] + 3
            row += *(size_m * waves).tolist(), -size_m * slope
    a.add_gradient(states, row, ux, uy, uz)
    b.add_gradient(states, row, -ux, -uy, -uz)
    for state, sign in observation.offsets(layout):
        value_m += sign * mean.item(state)
        states.append(state)
        row.append(sign)
    return Prediction(observation.value_m - value_m, states, row, variance_m2)


@compiled
def _pattern(amplitudes: Array, bearing_rad: float) -> tuple[Array, float, float, float]:
    """The waves of a Fourier series at a bearing, and its value and first two derivatives."""
    waves = np.empty(len(amplitudes))
    value = slope = bend = 0.0
    for i in range(0, len(amplitudes), 2):
        k = i // 2 + 1
        c, s = math.cos(k * bearing_rad), math.sin(k * bearing_rad)
        waves[i], waves[i + 1] = c, s
        term = c * amplitudes[i] + s * amplitudes[i + 1]
        value, bend = value + term, bend - k * k * term
        slope += k * (c * amplitudes[i + 1] - s * amplitudes[i])
    return waves, value, slope, bend


def _sideways(joint: Joint, a: Place, b: Place) -> tuple[float, float]:
    """The variances of a - b across the line between them, and of the bearing seen from `a`."""
    dx, dy = a.x_m - b.x_m, a.y_m - b.y_m
    flat_m = max(math.hypot(dx, dy), NEAR_M)
    ux, uy = -dy / flat_m, dx / flat_m
    yaw = (a.arms or b.arms)[0][0] + 3
    states, row = [yaw], [-flat_m]
    a.add_gradient(states, row, ux, uy, 0.0)
    b.add_gradient(states, row, -ux, -uy, 0.0)
    cross, seen_m2 = joint.gaussian.project(indices(states), np.array(row))
    if a.arms and b.arms:
        return seen_m2, seen_m2 / flat_m**2  # a turn of both together bends nothing
    by_yaw_m2 = 2 * flat_m * cross.item(yaw) + flat_m**2 * joint.gaussian.variance(yaw)
    return max(seen_m2 + by_yaw_m2, 0.0), seen_m2 / flat_m**2


def body_variance_m2(observation: Observation) -> float:
    return sum([member.is_walker for member in observation.members]) * BODY_STD_M**2


def split_noise(observation: Observation, noise: RangeNoise) -> tuple[float, float, float]:
    """The ordinary error's std, the std of the part that lasts, and the variance of the rest."""
    is_range = observation.kind == "range"
    noise_m = observation.noise_m * math.sqrt(noise.level if is_range else 1.0)
    lasting = noise.lasting if is_range else AIDING_LASTING
    return noise_m, noise_m * math.sqrt(lasting), noise_m**2 * (1 - lasting)


def condition(
    joint: Joint, links: Links, noise: RangeNoise, observation: Observation, link: Link, kept: float
) -> Verdict:
    error_m, states, row, white_m2 = predict(joint, observation)
    is_range = observation.kind == "range"
    noise_m, lasting_m, fresh_m2 = split_noise(observation, noise)
    state, repeated = links.state(observation, kept, joint.gaussian)
    states.append(state)
    row.append(lasting_m)
    residual_m, error_m = error_m, error_m - lasting_m * joint.mean.item(state)
    white_m2 += fresh_m2 + repeated * lasting_m**2

    cross, variance_m2 = joint.gaussian.project(indices(states), np.array(row))
    variance_m2 += white_m2
    slope, curvature, believed = weigh(error_m, variance_m2, noise_m, float(is_range))
    joint.gaussian.update(cross, slope, curvature)

    accepted = believed > 0.5
    surprise = error_m / math.sqrt(variance_m2) if accepted else 0.0
    if is_range and accepted:
        share = (fresh_m2 + (1 - kept * kept) * lasting_m**2) / variance_m2
        noise.learn(surprise, link.surprise, kept, share)
    link.surprise = surprise
    return Verdict(residual_m, accepted)


def judge(joint: Joint, noise: RangeNoise, observation: Observation) -> Verdict:
    """Whether an observation agrees with the state, which stays as it is."""
    error_m, states, row, variance_m2 = predict(joint, observation)
    noise_m, _, _ = split_noise(observation, noise)
    variance_m2 += noise_m**2 + joint.gaussian.project(indices(states), np.array(row))[1]
    _, _, believed = weigh(error_m, variance_m2, noise_m, float(observation.kind == "range"))
    return Verdict(error_m, believed > 0.5)
