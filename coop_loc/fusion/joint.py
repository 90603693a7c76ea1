"""The joint state of all points, and how steps move it.

A point's position error is counted about its pivot: error = shift + yaw error x (p - pivot).
Steps move the pivot along with the point; corrections leave it. A turn of the whole team is then
the same direction in the covariance before and after any correction, so nothing measured within
the team can seem to reveal it. docs/method.md has the derivation.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from coop_loc.fusion.gaussian import Gaussian, indices
from coop_loc.fusion.members import Layout, Member, PointState, Radio, Standing
from coop_loc.fusion.motion import DRIFT_MEMORY_S, DRIFT_STDS, midway_pose, step_model
from coop_loc.fusion.trail import Knot
from coop_loc.geometry import between, compose, lever, midway, rotation
from coop_loc.records import Array, Pose, Step
from coop_loc.settings.team import Start

FEET_APART_STD_M = 0.1
FEET_ASKEW_STD_RAD = 0.06
"""How well two IMUs' first strides agree on the direction."""

Sighting = Sequence[tuple[PointState, Knot]]
"""Where an agent's points were on their trails at one moment; empty for a fixed radio."""


class Place(NamedTuple):
    """A radio's position at some moment, as a function of the present state."""

    x_m: float
    y_m: float
    z_m: float
    yaw_rad: float
    variance_m2: float
    """Of the path between then and now."""
    arms: list[tuple[int, float, float, float]]
    """For each point behind it: its first index, its weight, and x and y from its pivot."""
    height: int | None


class Loosening(NamedTuple):
    """A point may have moved between two times, by more than its steps said."""

    point: PointState
    since_s: float
    until_s: float
    cov: Array


class Joint:
    def __init__(
        self, layout: Layout, invariant: bool, loosenings: list[Loosening] | None = None
    ) -> None:
        """`loosenings`, if given, is appended to."""
        self.layout, self._loosenings = layout, loosenings
        self.gaussian = Gaussian(np.array(layout.means), np.diag(np.square(layout.stds)))
        self.mean = self.gaussian.mean
        self._invariant = invariant

    def pivot_m(self, point: PointState) -> tuple[float, float]:
        if self._invariant:
            return point.pivot_m
        return self.mean.item(point.first), self.mean.item(point.first + 1)

    def carry(self, point: PointState, to_m: Array) -> Array:
        """4 x 4: the error of a pose at `to_m` that is fixed to the point, from the point's."""
        pivot_x, pivot_y = self.pivot_m(point)
        return lever(np.array([to_m[0] - pivot_x, to_m[1] - pivot_y]))

    def put(self, point: PointState, xyzyaw: Array) -> None:
        """Set the mean. The caller makes the covariance that of the error at this place."""
        self.mean[point.first : point.first + 4] = xyzyaw
        point.pivot_m = xyzyaw.item(0), xyzyaw.item(1)

    def start(self, member: Member, start: Start) -> None:
        """Put an agent at a pose that owes nothing to the rest of the state."""
        at = np.array([start.x, start.y, start.z, start.yaw or 0.0])
        stds = np.array([start.position_std] * 3 + [start.yaw_std])
        by_width, cov = start_model(member, at[3], stds)
        states = np.concatenate([point.states for point in member.points])
        width = indices([member.width or 0])
        self.gaussian.transform(states, width, by_width[:, None], cov)
        for point, offset in zip(member.points, by_width.reshape(-1, 4), strict=True):
            self.put(point, at + offset * self.mean[width])

    def step(self, member: Member, point: PointState, step: Step) -> None:
        """Dead reckon one point: the paper's equation 8, less a robot's known drift."""
        states, elapsed_s = point.states, 0.0
        if member.drift is not None and member.drift_awake:
            states = np.concatenate([states, member.drift])
            elapsed_s = min(max(step.t_s - point.trail.head.t_s, 0.0), DRIFT_MEMORY_S)
        after, delta, jacobian, noise = step_model(
            self.mean[states], *self.pivot_m(point), step.delta, step.cov, elapsed_s
        )
        self.gaussian.transform(states, states, jacobian, noise)
        self.put(point, after)
        point.trail.extend(step, delta.tolist(), step.cov)

    def wake_drift(self, member: Member) -> None:
        """Until something can correct a robot, its steps are taken at their word."""
        if member.drift is not None and not member.drift_awake:
            member.drift_awake = True
            self.gaussian.transform(member.drift, member.drift, np.eye(4), np.diag(DRIFT_STDS**2))

    def loosen(self, points: list[PointState], cov: Array, since_s: float) -> None:
        """Add one error of covariance `cov`, in `map`, that these points gained after `since_s`."""
        if self._loosenings is not None:
            self._loosenings += [Loosening(point, since_s, point.t_s, cov) for point in points]
        at = midway([self.mean[point.states] for point in points])
        spread = np.vstack([np.linalg.inv(self.carry(point, at)) for point in points])
        states = np.concatenate([point.states for point in points])
        self.gaussian.transform(states, states, np.eye(len(states)), spread @ cov @ spread.T)

    def locate(self, radio: Radio, sighting: Sighting, weight: float = 1.0) -> Place:
        """Walk each trail back from the present estimate to the moment of the sighting.

        The points share `weight`.
        """
        forward_m, left_m, up_m = radio.position_m
        if not isinstance(radio, Member):
            return Place(forward_m, left_m, up_m, 0.0, 0.0, [], None)
        sum_x = sum_y = sum_z = variance_m2 = 0.0
        arms, n = [], len(sighting)
        for point, then in sighting:
            x, y, z, yaw = self.mean[point.first : point.first + 4].tolist()
            now = point.trail.head
            back_x, back_y = then.x_m - now.x_m, then.y_m - now.y_m
            variance_m2 += now.position_var_m2 - then.position_var_m2
            variance_m2 += (now.yaw_var_rad2 - then.yaw_var_rad2) * (back_x**2 + back_y**2) / 3
            if forward_m or left_m:
                c, s = math.cos(then.yaw_rad), math.sin(then.yaw_rad)
                back_x += c * forward_m - s * left_m
                back_y += s * forward_m + c * left_m
            c, s = math.cos(yaw - now.yaw_rad), math.sin(yaw - now.yaw_rad)
            x, y = x + c * back_x - s * back_y, y + s * back_x + c * back_y
            pivot_x, pivot_y = self.pivot_m(point)
            arms.append((point.first, weight / n, x - pivot_x, y - pivot_y))
            sum_x, sum_y, sum_z = sum_x + x, sum_y + y, sum_z + z + then.z_m - now.z_m
        if radio.height is not None:
            up_m += self.mean.item(radio.height)
        position_m = sum_x / n, sum_y / n, sum_z / n + up_m
        yaw += then.yaw_rad - now.yaw_rad
        return Place(*position_m, yaw, variance_m2 / n, arms, radio.height)

    def pose_then(self, point: PointState, then: Knot) -> Array:
        """The present estimate of the point's pose at an earlier knot."""
        back = between(np.array(point.trail.head[1:5]), np.array(then[1:5]))
        return compose(self.mean[point.states], back)

    def pose(self, member: Member, points: list[PointState], name: str) -> Pose | None:
        """The pose of one point, or midway between two."""
        if member.standing is Standing.UNPLACED:
            return None
        first, last = points[0], points[-1]
        states = first.states if first is last else np.concatenate([first.states, last.states])
        pivots_m = *self.pivot_m(first), *self.pivot_m(last)
        xyzyaw, cov = midway_pose(self.mean[states], self.gaussian.block(states), pivots_m)
        t_s = max(first.t_s, last.t_s)
        cov[2, 2] += member.height_doubt_m2
        if member.standing is Standing.LOST:
            cov += member.lost_cov()
        return Pose(member.name, name, t_s if t_s > -math.inf else 0.0, xyzyaw, cov)


def start_model(member: Member, yaw_rad: float, stds: Array) -> tuple[Array, Array]:
    """The points' first poses: their derivative by the stance width, and their covariance."""
    count = len(member.points)
    by_width, cov = np.zeros(4 * count), np.tile(np.diag(stds**2), (count, count))
    if member.width is not None:
        by_width += np.kron([0.5, -0.5], rotation(yaw_rad)[:, 1])
    if count == 2 and (member.has_imus or member.width is not None):
        cov += feet_apart_cov(member.has_imus)
    return by_width, cov


def feet_apart_cov(askew: bool) -> Array:
    """8 x 8: two feet's opposite errors about their body, apart from the stance width."""
    apart = np.diag([FEET_APART_STD_M**2, FEET_APART_STD_M**2, 0.0, askew * FEET_ASKEW_STD_RAD**2])
    return np.block([[apart, -apart], [-apart, apart]]) / 4
