"""Condition the joint state on one observation."""

import math
from typing import NamedTuple

from coop_loc.fusion.joint import Joint
from coop_loc.fusion.links import Link, Links
from coop_loc.fusion.noise import RangeNoise
from coop_loc.fusion.observations import Observation
from coop_loc.fusion.prediction import predict
from coop_loc.fusion.robust import weigh

AIDING_LASTING = 0.5
"""The share of a fix's or a barometer's error variance that lasts."""


class Verdict(NamedTuple):
    error_m: float
    accepted: bool


def split_noise(observation: Observation, noise: RangeNoise) -> tuple[float, float, float]:
    """The ordinary error's std, the std of the part that lasts, and the variance of the rest."""
    is_range = observation.kind == "range"
    noise_m = observation.noise_m * math.sqrt(noise.level if is_range else 1.0)
    lasting = noise.lasting if is_range else AIDING_LASTING
    return noise_m, noise_m * math.sqrt(lasting), noise_m**2 * (1 - lasting)


def condition(
    joint: Joint, links: Links, noise: RangeNoise, observation: Observation, link: Link, kept: float
) -> Verdict:
    is_range = observation.kind == "range"
    noise_m, lasting_m, fresh_m2 = split_noise(observation, noise)
    state, repeated = links.state(observation, kept, joint.gaussian)
    error_m, states, row, white_m2 = predict(joint, observation, (state, lasting_m))
    residual_m = error_m + lasting_m * joint.mean.item(state)
    white_m2 += fresh_m2 + repeated * lasting_m**2

    cross, variance_m2 = joint.gaussian.project(states, row)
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
    variance_m2 += noise_m**2 + joint.gaussian.project(states, row)[1]
    _, _, believed = weigh(error_m, variance_m2, noise_m, float(observation.kind == "range"))
    return Verdict(error_m, believed > 0.5)
