"""Condition the joint state on one observation."""

import math
from typing import NamedTuple

import numpy as np

from coop_loc.fusion.gaussian import indices
from coop_loc.fusion.joint import Joint, Place
from coop_loc.fusion.links import Link, Links
from coop_loc.fusion.members import Member
from coop_loc.fusion.noise import RangeNoise
from coop_loc.fusion.observations import Observation
from coop_loc.fusion.robust import weigh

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
    """Of the two ends' positions, beyond what the state holds."""
    a: Place
    b: Place


class Verdict(NamedTuple):
    error_m: float
    accepted: bool


def predict(joint: Joint, observation: Observation) -> Prediction:
    a = joint.locate(observation.a, observation.sightings[0])
    b = joint.locate(observation.b, observation.sightings[1])
    dx, dy, dz = a.x_m - b.x_m, a.y_m - b.y_m, a.z_m - b.z_m
    if observation.direction:
        ux, uy, uz = observation.direction
        value_m = ux * dx + uy * dy + uz * dz
        states, row = [], []
    else:
        distance_m = math.hypot(dx, dy, dz)
        scale = 1 + joint.mean.item(joint.layout.scale)
        k = scale / max(distance_m, NEAR_M)
        ux, uy, uz, value_m = k * dx, k * dy, k * dz, scale * distance_m
        states, row = [joint.layout.scale], [distance_m]
    for more_states, more_row in a.gradient(ux, uy, uz), b.gradient(-ux, -uy, -uz):
        states += more_states
        row += more_row
    for state, sign in observation.offsets(joint.layout):
        value_m += sign * joint.mean.item(state)
        states.append(state)
        row.append(sign)
    variance_m2 = a.variance_m2 + b.variance_m2 + body_variance_m2(observation)
    return Prediction(observation.value_m - value_m, states, row, variance_m2, a, b)


def body_variance_m2(observation: Observation) -> float:
    a, b = observation.a, observation.b
    walkers = (isinstance(a, Member) and a.is_walker) + (isinstance(b, Member) and b.is_walker)
    return walkers * BODY_STD_M**2


def split_noise(observation: Observation, noise: RangeNoise) -> tuple[float, float, float]:
    """The ordinary error's std, the std of the part that lasts, and the variance of the rest."""
    is_range = observation.kind == "range"
    noise_m = observation.noise_m * math.sqrt(noise.level if is_range else 1.0)
    lasting = noise.lasting if is_range else AIDING_LASTING
    return noise_m, noise_m * math.sqrt(lasting), noise_m**2 * (1 - lasting)


def condition(
    joint: Joint, links: Links, noise: RangeNoise, observation: Observation, link: Link, kept: float
) -> Verdict:
    error_m, states, row, white_m2, a, b = predict(joint, observation)
    is_range = observation.kind == "range"
    noise_m, lasting_m, fresh_m2 = split_noise(observation, noise)
    state, repeated = links.state(observation, kept, joint.gaussian)
    states.append(state)
    row.append(lasting_m)
    residual_m, error_m = error_m, error_m - lasting_m * joint.mean.item(state)
    white_m2 += fresh_m2 + repeated * lasting_m**2
    if is_range:
        white_m2 += _bend_variance_m2(joint, a, b)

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
    error_m, states, row, variance_m2, _, _ = predict(joint, observation)
    noise_m, _, _ = split_noise(observation, noise)
    variance_m2 += noise_m**2 + joint.gaussian.project(indices(states), np.array(row))[1]
    _, _, believed = weigh(error_m, variance_m2, noise_m, float(observation.kind == "range"))
    return Verdict(error_m, believed > 0.5)


def _bend_variance_m2(joint: Joint, a: Place, b: Place) -> float:
    """A range is a circle, not a line: what that adds where the ends are unsure sideways."""
    dx, dy = a.x_m - b.x_m, a.y_m - b.y_m
    distance_m = max(math.hypot(dx, dy, a.z_m - b.z_m), NEAR_M)
    flat_m = math.hypot(dx, dy)
    ux, uy = (-dy / flat_m, dx / flat_m) if flat_m > NEAR_M else (1.0, 0.0)
    states, row = a.gradient(ux, uy, 0.0)
    more_states, more_row = b.gradient(-ux, -uy, 0.0)
    if a.arms and b.arms:
        # Seen from a's heading, since a turn of both together bends nothing.
        more_states.append(a.arms[0][0] + 3)
        more_row.append(-flat_m)
    _, sideways_m2 = joint.gaussian.project(indices(states + more_states), np.array(row + more_row))
    return min(sideways_m2**2 / (2 * distance_m**2), sideways_m2)
