"""The small matrices of a step and of a pose. They are built for every event, hence compiled."""

import math

import numpy as np

from coop_loc.compiled import compiled
from coop_loc.records import Array

DRIFT_STDS = np.array([0.03, 0.08, 0.015, 0.005])
"""A robot's odometry errors before anything is known, in the order of members.DRIFT_NAMES."""
DRIFT_MEMORY_S = 3000.0
"""They wander by that much again in this time."""


@compiled
def drift_jacobian(delta: Array, elapsed_s: float) -> Array:
    """4 x 4: what each of a robot's odometry errors takes from a step."""
    dx, dy, dyaw = delta[0], delta[1], delta[3]
    jacobian = np.zeros((4, 4))
    jacobian[0, 0], jacobian[1, 0], jacobian[3, 1], jacobian[3, 2] = dx, dy, dyaw, dx
    if dx or dy or dyaw:  # a robot that reports no motion at all is not turning either
        jacobian[3, 3] = elapsed_s
    return jacobian


@compiled
def step_model(
    state: Array, pivot_x: float, pivot_y: float, delta: Array, cov: Array, elapsed_s: float
) -> tuple[Array, Array, Array, Array]:
    """The paper's equations 8 and 9, for a pose that may be followed by a robot's four drifts.

    Returns the new pose, the step less its drift, and the Jacobian and the noise of `state`.
    """
    size = len(state)
    jacobian, noise, delta = np.eye(size), np.zeros((size, size)), delta.copy()
    by_drift = drift_jacobian(delta, elapsed_s)
    for k in range(size - 4):
        for i in range(4):
            delta[i] += by_drift[i, k] * state[4 + k]
            jacobian[i, 4 + k] = by_drift[i, k]
        noise[4 + k, 4 + k] = DRIFT_STDS[k] ** 2 * elapsed_s / DRIFT_MEMORY_S
    for i in range(4):
        for j in range(4):
            noise[i, j] = cov[i, j]
    c, s = math.cos(state[3]), math.sin(state[3])
    for k in range(4):
        _turn(noise[:, k], c, s)
    for k in range(4):
        _turn(noise[k], c, s)
    for k in range(4, size):
        _turn(jacobian[:, k], c, s)
    after = delta.copy()
    _turn(after, c, s)
    after += state[:4]
    jacobian[0, 3], jacobian[1, 3] = pivot_y - after[1], after[0] - pivot_x
    return after, delta, jacobian, noise


@compiled
def _turn(vector: Array, c: float, s: float) -> None:
    vector[0], vector[1] = c * vector[0] - s * vector[1], s * vector[0] + c * vector[1]


@compiled
def midway_pose(state: Array, cov: Array, pivots_m: tuple[float, ...]) -> tuple[Array, Array]:
    """The pose midway between one or two points, with its covariance about itself."""
    count = len(state) // 4
    xyzyaw = (state[:4] + state[-4:]) / 2
    yaw = state[3] + ((state[-1] - state[3] + math.pi) % math.tau - math.pi) / 2
    xyzyaw[3] = (yaw + math.pi) % math.tau - math.pi
    jacobian = np.zeros((4, len(state)))
    for k in range(count):
        for i in range(4):
            jacobian[i, 4 * k + i] = 1 / count
        jacobian[0, 4 * k + 3] = (pivots_m[2 * k + 1] - state[4 * k + 1]) / count
        jacobian[1, 4 * k + 3] = (state[4 * k] - pivots_m[2 * k]) / count
    return xyzyaw, np.dot(np.dot(jacobian, cov), jacobian.T)
