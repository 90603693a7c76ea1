"""The filter's models as residuals over whole tracks. A pose is four variables in a row."""

from dataclasses import dataclass

import numpy as np

from coop_loc.fusion.gaussian import Indices
from coop_loc.fusion.robust import costs
from coop_loc.fusion.smoothing.solver import Rows, gaussian_rows
from coop_loc.records import Array

AXES = np.arange(4)


@dataclass
class Linear:
    """derivatives . x[variables] should be `targets`; all are whitened."""

    variables: Indices
    derivatives: Array
    targets: Array

    def rows(self, x: Array, first_pass: bool) -> Rows:
        residuals = (self.derivatives * x[self.variables]).sum(axis=1) - self.targets
        return gaussian_rows(residuals, self.variables, self.derivatives)


@dataclass
class Steps:
    """One point's steps."""

    poses: Indices
    """The first variable of each pose; one more than there are steps."""
    deltas: Array
    whiteners: Array
    drifts: Indices
    """n x 4: the variables of the robot's odometry errors during each step."""
    by_drift: Array
    """n x 4 x 4; zero for a foot."""

    def rows(self, x: Array, first_pass: bool) -> Rows:
        variables = self.poses[:, None] + AXES
        poses = x[variables]
        moved = np.diff(poses, axis=0)
        c, s = np.cos(poses[:-1, 3]), np.sin(poses[:-1, 3])
        unturn = np.tile(np.eye(4), (len(moved), 1, 1))
        unturn[:, 0, 0], unturn[:, 0, 1], unturn[:, 1, 0], unturn[:, 1, 1] = c, s, -s, c
        local = _apply(unturn, moved)
        errors = local - self.deltas - _apply(self.by_drift, x[self.drifts])
        errors[:, 3] = (errors[:, 3] + np.pi) % (2 * np.pi) - np.pi
        by_before = -unturn
        by_before[:, 0, 3], by_before[:, 1, 3] = local[:, 1], -local[:, 0]
        derivatives = self.whiteners @ np.concatenate([by_before, unturn, -self.by_drift], axis=2)
        touched = np.concatenate([variables[:-1], variables[1:], self.drifts], axis=1)
        return gaussian_rows(_apply(self.whiteners, errors), touched[:, None], derivatives)


@dataclass
class Ends:
    """Places on tracks, each a weighted sum of up to four poses (two feet, before and after)."""

    poses: Indices
    weights: Array
    offsets_m: Array
    """n x 3: from the body, or in `map` where all weights are zero."""

    def _arms(self, x: Array) -> Array:
        flat = self.offsets_m[:, 0] + 1j * self.offsets_m[:, 1]
        return flat[:, None] * np.exp(1j * x[self.poses + 3])

    def positions_m(self, x: Array) -> Array:
        positions = (self.weights[..., None] * x[self.poses[..., None] + AXES[:3]]).sum(axis=1)
        arm = (self.weights * self._arms(x)).sum(axis=1)
        turned = np.column_stack([arm.real, arm.imag, self.offsets_m[:, 2]])
        return positions + np.where(self.weights.any(axis=1, keepdims=True), turned, self.offsets_m)

    def gradient(self, x: Array, along: Array) -> tuple[Indices, Array]:
        """n x 16 variables, and the derivatives of the positions along `along`."""
        arms = self._arms(x)
        derivatives = np.empty((*self.poses.shape, 4))
        derivatives[..., :3] = along[:, None]
        derivatives[..., 3] = along[:, 1:2] * arms.real - along[:, :1] * arms.imag
        derivatives *= self.weights[..., None]
        return (self.poses[..., None] + AXES).reshape(-1, 16), derivatives.reshape(-1, 16)


@dataclass
class Separations:
    """Along one axis of `map`, the two feet are the stance width apart."""

    a: Ends
    b: Ends
    widths: Indices
    axis: int
    stds_m: Array

    def rows(self, x: Array, first_pass: bool) -> Rows:
        along = np.tile(np.eye(3)[self.axis], (len(self.widths), 1))
        yaws = self.a.poses[:, 0] + 3
        c, s, zero = np.cos(x[yaws]), np.sin(x[yaws]), np.zeros(len(yaws))
        left, left_by_yaw = ((-s, -c), (c, -s), (zero, zero))[self.axis]
        apart_m = (self.a.positions_m(x) - self.b.positions_m(x))[:, self.axis]
        of_a, by_a = self.a.gradient(x, along)
        of_b, by_b = self.b.gradient(x, -along)
        variables = np.column_stack([of_a, of_b, self.widths, yaws])
        derivatives = np.column_stack([by_a, by_b, -left, -x[self.widths] * left_by_yaw])
        errors_m = apart_m - x[self.widths] * left
        return gaussian_rows(errors_m / self.stds_m, variables, derivatives / self.stds_m[:, None])


@dataclass
class Observations:
    a: Ends
    b: Ends
    directions: Array
    """n x 3; zeros for a range."""
    values_m: Array
    scale: int
    heights: Indices
    height_signs: Array
    """n x 2: the variables that raise the two radios, and 1, -1 or 0 for none."""
    addends: Indices
    addend_factors: Array
    """n x k: variables that add to the value, as offsets and the lasting error do."""
    pattern: Indices
    pattern_sizes_m: Array
    white_m2: Array
    noises_m: Array

    def rows(self, x: Array, first_pass: bool) -> Rows:
        is_range = np.where(self.directions.any(axis=1), 0.0, 1.0)
        apart_m = self.a.positions_m(x) - self.b.positions_m(x)
        apart_m[:, 2] += (x[self.heights] * self.height_signs).sum(axis=1)
        distances_m = np.linalg.norm(apart_m, axis=1) + 1e-9
        along = self.directions + apart_m * (is_range * (1 + x[self.scale]) / distances_m)[:, None]
        predicted_m = (along * apart_m).sum(axis=1)
        predicted_m += (x[self.addends] * self.addend_factors).sum(axis=1)

        yaws = self.a.poses[:, :2] + 3
        yaw_rad = np.angle((self.a.weights[:, :2] * np.exp(1j * x[yaws])).sum(axis=1))
        toward = -(apart_m[:, 0] + 1j * apart_m[:, 1]) + 1e-9
        orders = np.arange(len(self.pattern) // 2) + 1
        turns = np.exp(1j * np.outer(np.angle(toward) - yaw_rad, orders))
        turns *= self.pattern_sizes_m[:, None]
        waves = turns.view(float)  # cos and sin side by side
        predicted_m += waves @ x[self.pattern]
        slopes_m = (1j * orders * turns).view(float) @ x[self.pattern]
        across = -1j * slopes_m / toward.conj()
        along[:, 0] += across.real
        along[:, 1] += across.imag
        errors_m = self.values_m - predicted_m

        # At first the lasting errors are all zero, and must not make outliers of good values.
        variances_m2 = self.white_m2 + first_pass * 2 * self.noises_m**2
        cost, weights, targets_m = costs(errors_m, variances_m2, self.noises_m, is_range)
        of_a, by_a = self.a.gradient(x, along)
        of_b, by_b = self.b.gradient(x, -along)
        scales = np.full(len(along), self.scale)
        pattern = np.broadcast_to(self.pattern, waves.shape)
        variables = np.column_stack([of_a, of_b, scales, self.heights, self.addends, pattern, yaws])
        by_yaws = -slopes_m[:, None] * self.a.weights[:, :2]
        by_heights = along[:, 2:] * self.height_signs
        by_all = by_a, by_b, is_range * distances_m, by_heights, self.addend_factors, waves, by_yaws
        root = np.sqrt(weights)
        derivatives = np.column_stack(by_all) * root[:, None]
        return Rows((targets_m - errors_m) * root, variables, derivatives, float(cost.sum()))


def _apply(matrices: Array, vectors: Array) -> Array:
    return np.einsum("nij,nj->ni", matrices, vectors)
