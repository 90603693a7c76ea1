"""The demo: three people search a building on two floors."""

import math

import numpy as np

from coop_loc.records import Array, ImuBlock, PointId, Reading
from coop_loc.settings.team import Team
from coop_loc.sim.gait import RUN, STAIRS, Go, Route, Stand
from coop_loc.sim.gait_imu import Sensor, simulate_walk
from coop_loc.sim.radio import simulate_ranges
from coop_loc.sim.scenario import Scenario

UPSTAIRS_M = 3.4
RADIO_HEIGHT_M = 1.0
RANGE_NOISE_M = 0.3
RANGE_RATE_HZ = 3.0
ANCHORS = {"door": (0.0, 2.0, 1.2)}


def _room(door_x: float, corridor_y: float, depth_m: float, z: float = 0.0) -> Route:
    """From the corridor through a door, round the walls of a room, and out again."""
    inside_y, far_y = corridor_y + math.copysign(2.2, depth_m), corridor_y + depth_m
    corners = [(0.0, corridor_y), (0, inside_y), (-2, inside_y), (-2, far_y), (2, far_y)]
    corners += [(2, inside_y), (0.4, inside_y), (0.4, corridor_y)]
    return [Go(door_x + dx, y, z) for dx, y in corners]


def _stairs(y: float) -> Route:
    """Two flights with a landing, at the far end of the corridor."""
    half_m = UPSTAIRS_M / 2
    up = [Go(24, y), Go(26.8, y, half_m, STAIRS), Go(27.6, y, half_m), Go(27.6, y + 1.6, half_m)]
    return [*up, Go(26.8, y + 1.6, half_m), Go(24, y + 1.6, UPSTAIRS_M, STAIRS)]


SEARCHES: dict[str, tuple[tuple[float, float], Route]] = {
    "alice": (
        (-4, 0.5),
        [
            Stand(3),
            *_room(5, 0.5, 6),
            *_room(12, 0.5, 7),
            Stand(3),
            *_room(19, 0.5, 6),
            Go(1, 0.5),
        ],
    ),
    "bob": (
        (-5.5, -0.5),
        [
            Stand(4),
            *_room(6, -0.5, -6),
            *_room(16, -0.5, -7),
            *_stairs(-0.5),
            *_room(20, 1.1, -6, UPSTAIRS_M),
        ],
    ),
    "carol": (
        (-7, 0),
        [
            Stand(3),
            Go(-1, 0),
            Go(21, 0, gait=RUN),
            *_stairs(0),
            *_room(18, 1.6, 6, UPSTAIRS_M),
            Stand(4),
            *_room(10, 1.6, 6, UPSTAIRS_M),
            *_room(4, 1.6, -7, UPSTAIRS_M),
        ],
    ),
}
"""Each searcher's start, facing along x, and route."""


def building(seed: int = 0, duration_s: float = 105.0, rate_hz: float = 200.0) -> Scenario:
    """Raw IMU samples of six feet, and ranges. A shorter `duration_s` cuts the search short."""
    rng = np.random.default_rng(seed)
    readings: list[Reading] = []
    truth: dict[PointId, Array] = {}
    agents, radios = {}, {}
    for agent, ((x, y), route) in SEARCHES.items():
        feet = simulate_walk(route, rng, Sensor(rate_hz=rate_hz), (x, y, 0, 0), duration_s)
        for point, foot in feet.items():
            readings.append(ImuBlock(agent, point, foot.samples))
            truth[agent, point] = foot.truth
        agents[agent] = {
            "start": {"x": x, "y": y, "yaw": 0, "yaw_std": 0.03},
            "points": {
                point: {"imu": f"{agent}.{point}.csv", "truth": f"truth/{agent}.{point}.csv"}
                for point in feet
            },
        }
        between_feet = (feet["left"].truth + feet["right"].truth)[:, :4] / 2
        radios[agent] = between_feet + np.array([0, 0, 0, RADIO_HEIGHT_M])
    for anchor, position in ANCHORS.items():
        radios[anchor] = np.array([[0, *position], [duration_s, *position]])
    readings += simulate_ranges(radios, RANGE_RATE_HZ, rng, RANGE_NOISE_M)
    ranging = {"sources": ["ranges.csv"], "noise": RANGE_NOISE_M}
    team = Team.model_validate({"agents": agents, "anchors": ANCHORS, "ranging": ranging})
    return Scenario(team, readings, truth)
