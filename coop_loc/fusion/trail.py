"""A point's recent path by its own steps, to relate a measurement to where the point was."""

import math
from bisect import bisect_left
from typing import NamedTuple

from coop_loc.records import Array, Step

HISTORY_S = 60.0
EARLY_S = 2.0
"""A point is taken to have been at its start for this long before its first step."""
TYPICAL_STEP_S = 1.0
WALKING_STANCE_S = 0.5
ACTIVE_SPEED = 0.05
"""In m/s plus rad/s. A radio that moves faster than this is changing its surroundings."""


class Knot(NamedTuple):
    """A pose in the trail's own frame, with running totals since the trail began."""

    t_s: float
    x_m: float = 0.0
    y_m: float = 0.0
    z_m: float = 0.0
    yaw_rad: float = 0.0
    position_var_m2: float = 0.0
    yaw_var_rad2: float = 0.0
    path_m: float = 0.0
    active_s: float = 0.0
    steps: float = 0.0


class Trail:
    def __init__(self) -> None:
        self._knots: list[Knot] = []
        self._times_s: list[float] = []
        self.head = Knot(-math.inf)
        """The pose that the joint state holds."""

    def begin(self, knot: Knot) -> None:
        self.head, self._knots, self._times_s = knot, [knot], [knot.t_s]

    def at(self, t_s: float) -> Knot | None:
        """Where the body above this point was, or None outside the trail's time."""
        k = bisect_left(self._times_s, t_s)
        if k == len(self._knots):
            return None
        after = self._knots[k]
        if after.t_s == t_s:
            return after
        if k == 0:
            return after if after.t_s - t_s <= EARLY_S * (not after.steps) else None
        before = self._knots[k - 1]
        share = (t_s - before.t_s) / (after.t_s - before.t_s)
        return Knot._make([a + share * (b - a) for a, b in zip(before, after, strict=True)])

    def extend(self, step: Step, delta: list[float], cov: Array) -> None:
        """Add a step, with its delta and covariance as the fusion took them."""
        if not self._knots:
            self.begin(Knot(step.t_s - (step.duration_s or TYPICAL_STEP_S)))
        t_s, x, y, z, yaw, position_var, yaw_var, path_m, active_s, steps = self.head
        dx, dy, dz, dyaw = delta
        c, s, moved_m = math.cos(yaw), math.sin(yaw), math.hypot(dx, dy, dz)
        var_x, var_y, _, var_yaw = cov.diagonal().tolist()
        # The body passes over a foot in mid-stance, which is before the step's stamp.
        half_stance_s = min(step.stance_s, WALKING_STANCE_S) / 2
        left_s = max(step.t_s - half_stance_s, t_s)
        arrived_s = step.t_s - step.stance_s + half_stance_s
        self.head = Knot(
            left_s,
            x + c * dx - s * dy,
            y + s * dx + c * dy,
            z + dz,
            yaw + dyaw,
            position_var + (var_x + var_y) / 2,
            yaw_var + var_yaw,
            path_m + moved_m,
            active_s + min(left_s - t_s, (moved_m + abs(dyaw)) / ACTIVE_SPEED),
            steps + 1,
        )
        if t_s < arrived_s < left_s - 1e-3:
            self._append(self.head._replace(t_s=arrived_s))
        self._append(self.head)

    def _append(self, knot: Knot) -> None:
        self._knots.append(knot)
        self._times_s.append(knot.t_s)
        if knot.t_s - self._times_s[0] > 1.5 * HISTORY_S:
            stale = bisect_left(self._times_s, knot.t_s - HISTORY_S) - 1
            del self._knots[:stale], self._times_s[:stale]
