"""Tie an agent's two feet together: at any moment both are under the same body."""

import math

import numpy as np

from coop_loc.fusion.gaussian import indices
from coop_loc.fusion.joint import Joint, Sighting
from coop_loc.fusion.members import Member
from coop_loc.fusion.trail import TYPICAL_STEP_S
from coop_loc.settings.fusion import Separation

STDS_PER_LIMIT = 6.0
MIN_PATH_M = 0.4
FRESH_PATH_M = 2.0
"""The feet, between them, must walk this far before their separation is news again."""


def sight_feet(member: Member) -> tuple[Sighting, float] | None:
    """Both feet at the last moment that both have passed, and how much that is worth (0 to 1)."""
    t_s = min(point.trail.head.t_s for point in member.points)
    sighting = [(p, knot) for p in member.points if (knot := p.trail.at(t_s)) is not None]
    if len(sighting) < 2:
        return None
    path_m = sum(knot.path_m for _, knot in sighting)
    walked_m = path_m - member.separated_at_m
    if walked_m < MIN_PATH_M:
        return None
    member.separated_at_m = path_m
    return sighting, min(walked_m / FRESH_PATH_M, 1.0)


def separation_stds_m(limits: Separation, worth: float) -> tuple[float, float, float]:
    per_limit = 1 / (STDS_PER_LIMIT * math.sqrt(worth))
    flat_m = limits.horizontal * per_limit
    return flat_m, flat_m, limits.vertical * per_limit


def tie_feet(
    joint: Joint, member: Member, limits: Separation, sighting: Sighting, worth: float
) -> None:
    """A weak measurement that the feet are side by side, the stance width apart.

    Unlike a hard limit, which acts only now and then, this averages the two feet's errors.
    """
    assert member.width is not None
    (first, then), _ = sighting
    yaw = joint.mean.item(first.first + 3) + then.yaw_rad - first.trail.head.yaw_rad
    left = -math.sin(yaw), math.cos(yaw), 0.0
    a, b = (joint.locate(member, [foot]) for foot in sighting)
    width_m = joint.mean.item(member.width)
    apart_m = a.x_m - b.x_m, a.y_m - b.y_m, a.z_m - b.z_m
    gaps_m = [apart - width_m * toward for apart, toward in zip(apart_m, left, strict=True)]

    # Both arms reach to the same place, so that a turn of the whole agent changes nothing.
    (i, _, ax, ay), (j, _, bx, by) = a.arms[0], b.arms[0]
    ax, ay = ax - apart_m[0] / 2, ay - apart_m[1] / 2
    bx, by = bx + apart_m[0] / 2, by + apart_m[1] / 2
    states = indices([i, i + 1, i + 2, i + 3, j, j + 1, j + 2, j + 3, member.width])
    rows = [
        [1, 0, 0, -ay, -1, 0, 0, by, -left[0]],
        [0, 1, 0, ax, 0, -1, 0, -bx, -left[1]],
        [0, 0, 1, 0, 0, 0, -1, 0, 0],
    ]
    _allow_for_slip(joint, member, limits, gaps_m)
    variances_m2 = np.square(separation_stds_m(limits, worth)) + (a.variance_m2 + b.variance_m2)
    joint.gaussian.measure(states, np.array(rows), -np.array(gaps_m), variances_m2)


def _allow_for_slip(joint: Joint, member: Member, limits: Separation, gaps_m: list[float]) -> None:
    """Past the limit, a step was far worse than it said. Blame positions, not headings."""
    skew_s = abs(member.points[0].t_s - member.points[1].t_s)
    flat_m, up_m = math.hypot(gaps_m[0], gaps_m[1]), abs(gaps_m[2])
    widening = 1 + limits.speed * min(skew_s, 1.0) / limits.horizontal
    flat_m2 = flat_m**2 * (flat_m > limits.horizontal * widening)
    up_m2 = up_m**2 * (up_m > limits.vertical * widening)
    if flat_m2 or up_m2:
        for point in member.points:
            cov = np.diag([flat_m2, flat_m2, up_m2, 0.0]) / 2
            joint.loosen([point], cov, point.t_s - 2 * TYPICAL_STEP_S)
