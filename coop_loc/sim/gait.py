"""How two feet move along a route: where they land, and how they swing in between."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from coop_loc.geometry import wrap
from coop_loc.records import Array

SIDES = {"left": 1.0, "right": -1.0}
HALF_WIDTH_M = 0.1
ROLL_SHARE = 0.15
"""Of a swing's duration: how long the foot rolls on the ground before and after it."""


@dataclass(frozen=True)
class Gait:
    step_m: float
    """From one foot's print to the other's, on the plan."""
    step_s: float
    swing_s: float
    lift_m: float
    pitch_rad: float


WALK = Gait(step_m=0.7, step_s=0.55, swing_s=0.56, lift_m=0.1, pitch_rad=0.9)
RUN = Gait(step_m=1.15, step_s=0.36, swing_s=0.48, lift_m=0.25, pitch_rad=1.1)
STAIRS = Gait(step_m=0.28, step_s=0.6, swing_s=0.65, lift_m=0.14, pitch_rad=0.5)
SHUFFLE = Gait(step_m=0.2, step_s=0.7, swing_s=0.55, lift_m=0.02, pitch_rad=0.15)


@dataclass(frozen=True)
class Go:
    """Move in a straight line. A change of height makes it a ramp, or a flight of `STAIRS`."""

    x: float
    y: float
    z: float = 0.0
    gait: Gait = WALK


@dataclass(frozen=True)
class Stand:
    duration_s: float


Route = Sequence[Go | Stand]


@dataclass(frozen=True)
class Swing:
    lift_s: float
    gait: Gait
    xyzyaw: Array
    """The footprint that it ends on."""


@dataclass(frozen=True)
class FootPath:
    start: Array
    """x, y, z, yaw"""
    swings: list[Swing]
    duration_s: float

    def at(self, t_s: Array) -> tuple[Array, Rotation]:
        """The sole's x, y, z, yaw, and the foot's attitude, at rising times."""
        prints = np.array([self.start, *(swing.xyzyaw for swing in self.swings)])
        landings_s = [swing.lift_s + swing.gait.swing_s for swing in self.swings]
        xyzyaw = prints[np.searchsorted(landings_s, t_s, side="right")]
        pitch_rad = np.zeros(len(t_s))
        for swing, before, landing_s in zip(self.swings, prints, landings_s, strict=False):
            gait = swing.gait
            span = slice(*np.searchsorted(t_s, [swing.lift_s, landing_s]))
            u = (t_s[span] - swing.lift_s) / gait.swing_s
            xyzyaw[span] += np.outer(u**3 * (10 - 15 * u + 6 * u**2), swing.xyzyaw - before)
            xyzyaw[span, 2] += gait.lift_m * 64 * (u * (1 - u)) ** 3
            roll_s = ROLL_SHARE * gait.swing_s
            span = slice(*np.searchsorted(t_s, [swing.lift_s - roll_s, landing_s + roll_s]))
            phase = np.pi * (t_s[span] - swing.lift_s + roll_s) / (gait.swing_s + 2 * roll_s)
            # Toes down as the foot leaves the ground, and less far up as it lands.
            pitch_rad[span] += gait.pitch_rad * np.sin(phase) ** 2 * (0.5 + 1.7 * np.cos(phase))
        return xyzyaw, Rotation.from_euler("ZY", np.column_stack([xyzyaw[:, 3], pitch_rad]))


def plan(route: Route, start: Sequence[float] = (0, 0, 0, 0)) -> dict[str, FootPath]:
    """The paths of the left and right foot of someone who starts at x, y, z, yaw."""
    body = np.array(start, dtype=float)
    starts = {side: _footprint(body, side) for side in SIDES}
    swings: dict[str, list[Swing]] = {side: [] for side in SIDES}
    ready_s = dict.fromkeys(SIDES, 0.0)
    t_s, count = 0.0, 0
    stride: Gait | None = None

    def step(gait: Gait) -> None:
        nonlocal t_s, count
        side = list(SIDES)[count % 2]
        t_s = max(t_s, ready_s[side])
        swings[side].append(Swing(t_s, gait, _footprint(body, side)))
        ready_s[side] = t_s + 2 * gait.step_s
        t_s, count = t_s + gait.step_s, count + 1

    for leg in [*route, Stand(0.0)]:
        if isinstance(leg, Stand):
            if stride:
                step(stride)  # the trailing foot comes alongside
                t_s += 0.6 * stride.swing_s
            t_s, stride = t_s + leg.duration_s, None
            continue
        way_m = np.array([leg.x, leg.y, leg.z]) - body[:3]
        steps = max(1, round(math.hypot(*way_m[:2]) / leg.gait.step_m))
        for _ in range(steps):
            body[:3] += way_m / steps
            body[3] += np.clip(wrap(math.atan2(way_m[1], way_m[0]) - body[3]), -0.8, 0.8)
            step(stride := leg.gait)
    return {side: FootPath(starts[side], swings[side], t_s) for side in SIDES}


def _footprint(body: Array, side: str) -> Array:
    left = np.array([-math.sin(body[3]), math.cos(body[3]), 0, 0])
    return body + SIDES[side] * HALF_WIDTH_M * left
