"""When the foot is on the ground, and what the filter may conclude from that.

Every tick that may be a stance gives a zero-velocity update, weighed by how still the foot is.
So the threshold can be loose enough for a runner, and a walker's quietest moments still count
most. A foot that glides smoothly through the air is told by its speed.
"""

import math
from typing import Any

import numpy as np

from coop_loc.foot.inertial import GYRO_BIAS, TILT, VELOCITY, YAW, observe, slip
from coop_loc.foot.kernels import part
from coop_loc.foot.rows import FORCE, INTERVAL, REST_RATE, UNREST, WOBBLE
from coop_loc.foot.vectors import Vector, plus, squared, vector
from coop_loc.records import Array

STANCE_UNREST = 2.5
"""rad/s. It doubles between the next two times after the last stance."""
RELAX_FROM_S = 0.9
RELAX_TO_S = 1.5
RELAXED_SLIP = 1.5
SLIP_STD = 0.04
SLIP_GATE = 27.0
"""Chi-squared of the sole's velocity."""
USUAL_SURPRISE = 9.0
MOST_DOUBT_RAD = 0.3
"""A stance beyond that gate scales the covariance to the usual surprise, or to this attitude."""
# Whatever the covariance says, the foot is also down:
DRIFT = 0.2
"""When its speed is under this many m/s^3 times the square of its time in the air."""
CERTAIN_UNREST = 0.15
CERTAIN_AFTER_S = 0.2
"""When it is this still after this long in the air."""
LANDED_SHARE = 0.2
LANDED_FORCE = 4.0
LANDED_AFTER_S = 0.35
"""When, after this long in the air, its unrest falls to that share of its recent peak, and the
force is within so many m/s^2 of what it was when the foot last lay flat."""
PEAK_MEMORY_S = 0.3
FLAT_MEMORY_S = 0.1
GLIDE_UNREST = 0.8
GLIDE_SPEED = 2.5
"""No foot is this still and this fast at once."""

ZUPT_NOISE = 5e-4
ZUPT_NOISE_PER_UNREST = 0.05
"""m/s per root Hz, and the same for each rad/s."""

REST_WOBBLE = 0.035
REST_TURNING = 0.035
STEADY_WOBBLE = 0.02
"""rad/s. Below this, any rate that a bias can have is taken for one, until the bias is known."""
UNCALIBRATED_BIAS = 0.005
BIAS_KNOWN_S = 1.0
BIAS_OVERRULED_S = 5.0
REST_NOISE = 3e-4
REST_NOISE_PER_SWAY = 0.1
"""rad/s per root Hz, and the same for each rad/s by which a standing foot sways or leans."""

RECENT = np.dtype([("peak_unrest", "f8"), ("flat_force", "f8", 3)])


@part
def is_stance(state: Any, recent: Any, tick: Array, airborne_s: float) -> bool:
    unrest = tick[UNREST]
    relaxed = min(max((airborne_s - RELAX_FROM_S) / (RELAX_TO_S - RELAX_FROM_S), 0.0), 1.0)
    if unrest > STANCE_UNREST * (1 + relaxed):
        return False
    velocity = slip(state, tick, tick[INTERVAL])
    speed = math.sqrt(squared(velocity))
    plausible = _surprise(state, velocity) < SLIP_GATE
    return (
        (plausible and (unrest < STANCE_UNREST or speed < RELAXED_SLIP))
        or speed < DRIFT * airborne_s**2
        or (unrest < CERTAIN_UNREST and airborne_s > CERTAIN_AFTER_S and speed < GLIDE_SPEED)
        or (airborne_s > LANDED_AFTER_S and _has_landed(recent, tick))
    )


@part
def _surprise(state: Any, velocity: Vector) -> float:
    surprise = 0.0
    for k in range(3):
        surprise += velocity[k] ** 2 / (state["cov"][VELOCITY + k, VELOCITY + k] + SLIP_STD**2)
    return surprise


@part
def _has_landed(recent: Any, tick: Array) -> bool:
    """By the readings alone, so that a filter misled by an impact still finds the next stance."""
    change = plus(vector(tick, FORCE), vector(recent["flat_force"], 0), -1.0)
    return tick[UNREST] < LANDED_SHARE * recent["peak_unrest"] and squared(change) < LANDED_FORCE**2


@part
def remember(recent: Any, tick: Array, span_s: float, flat: bool) -> None:
    """Take in a tick that stands for `span_s` of time."""
    faded = recent["peak_unrest"] * max(1 - span_s / PEAK_MEMORY_S, 0.0)
    recent["peak_unrest"] = max(tick[UNREST], faded)
    if flat:
        force, share = recent["flat_force"], min(span_s / FLAT_MEMORY_S, 1.0)
        for k in range(3):
            force[k] += share * (tick[FORCE + k] - force[k])


@part
def admit_surprise(state: Any, tick: Array, airborne_s: float) -> None:
    """If a stance belies the covariance, put that down to the swing and not to the biases."""
    velocity = slip(state, tick, tick[INTERVAL])
    surprise = _surprise(state, velocity)
    drifted = math.sqrt(squared(velocity)) < DRIFT * airborne_s**2
    if surprise < SLIP_GATE or drifted or airborne_s <= CERTAIN_AFTER_S:
        return
    cov = state["cov"]
    angle_rad2 = cov[TILT, TILT] + cov[TILT + 1, TILT + 1] + cov[YAW, YAW]
    factor = max(min(surprise / USUAL_SURPRISE, MOST_DOUBT_RAD**2 / angle_rad2), 1.0)
    for a in range(GYRO_BIAS):
        for b in range(a + 1):  # from one half, or rounding errors between the two would grow
            cov[a, b] = cov[b, a] = factor * cov[a, b]


@part
def is_impossible(state: Any, tick: Array) -> bool:
    """Unless this is a stance after all, the filter has gone astray."""
    return tick[UNREST] < GLIDE_UNREST and squared(slip(state, tick, 0.0)) > GLIDE_SPEED**2


@part
def zero_velocity_update(state: Any, tick: Array, unrest: float) -> None:
    variance = (ZUPT_NOISE**2 + (ZUPT_NOISE_PER_UNREST * unrest) ** 2) / tick[INTERVAL]
    observe(state, VELOCITY, slip(state, tick, 0.0), variance)


@part
def rate_is_bias(steady_s: float, rested_s: float) -> bool:
    """Whether a rate that has been steady for `steady_s` outweighs `rested_s` of earlier rest."""
    return steady_s > (0.0 if rested_s < BIAS_KNOWN_S else BIAS_OVERRULED_S)


@part
def is_rest(state: Any, tick: Array, is_bias: bool) -> bool:
    if tick[WOBBLE] > REST_WOBBLE:
        return False
    turning = plus(vector(tick, REST_RATE), vector(state["x"], GYRO_BIAS), -1.0)
    return is_bias or squared(turning) < REST_TURNING**2


@part
def zero_rate_update(state: Any, tick: Array) -> None:
    dt, wobble = tick[INTERVAL], tick[WOBBLE]
    excess = plus(vector(state["x"], GYRO_BIAS), vector(tick, REST_RATE), -1.0)
    variance = REST_NOISE**2 + REST_NOISE_PER_SWAY**2 * (wobble**2 + squared(excess))
    observe(state, GYRO_BIAS, excess, variance / dt)


@part
def admit_large_bias(state: Any, tick: Array) -> None:
    """If the gyro proves never to have been calibrated, drop the belief that its bias is small."""
    rate = vector(tick, REST_RATE)
    if squared(rate) > (2 * tick[WOBBLE] + UNCALIBRATED_BIAS) ** 2:
        for k in range(GYRO_BIAS, GYRO_BIAS + 3):
            state["cov"][k, k] += squared(rate)
