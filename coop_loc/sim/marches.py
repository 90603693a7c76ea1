"""Scenarios at the level of steps, with the noise of the paper's section 5.1."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from coop_loc.records import Array, Reading, Step
from coop_loc.settings.team import Start, Team
from coop_loc.sim.radio import simulate_ranges
from coop_loc.sim.scenario import Scenario

STEP_STD = np.array([0.01, 0.01, 0.01, math.radians(0.2)])
RADIO_HEIGHT_M = 1.2


def march(
    seed: int = 0, agents: int = 4, steps: int = 500, width_m: float = 0.0, sway_rad: float = 0.0
) -> Scenario:
    """The paper's straight march, 10 m apart. `sway_rad` makes it wind from side to side."""
    turns_rad = np.diff(sway_rad * np.sin(np.arange(steps + 1) * math.tau / 100))
    paths = {f"agent{k}": path((0, 10 * k, 0), turns_rad) for k in range(agents)}
    return walk(paths, np.random.default_rng(seed), width_m=width_m)


def circle(seed: int = 0, steps: int = 500) -> Scenario:
    """The paper's three standing agents, with a fourth walking round them."""
    corners = {"north": (0, 10, 0), "west": (-8.7, -5, 0), "east": (8.7, -5, 0)}
    paths = {name: path(at, np.zeros(steps), stride_m=0) for name, at in corners.items()}
    paths["walker"] = path((0, -20, 0), np.full(steps, 1 / 20))
    return walk(paths, np.random.default_rng(seed))


def wander(rng: np.random.Generator, steps: int, spread_m: float = 10.0) -> Array:
    """A walk of straight stretches and corners, as in a search, from a random pose."""
    corners_rad = rng.uniform(-2, 2, steps) * (rng.random(steps) < 0.2)
    start = (*rng.uniform(-spread_m, spread_m, 2), rng.uniform(-math.pi, math.pi))
    return path(start, corners_rad + rng.normal(0, 0.05, steps))


def path(start_xy_yaw: tuple[float, ...], turns_rad: Array, stride_m: float = 1.0) -> Array:
    """Rows of t, x, y, z, yaw: one stride and one turn a second."""
    x_m, y_m, yaw_rad = start_xy_yaw
    yaws = yaw_rad + np.r_[0, np.cumsum(turns_rad)]
    xy = complex(x_m, y_m) + np.r_[0, np.cumsum(stride_m * np.exp(0.5j * (yaws[:-1] + yaws[1:])))]
    return np.column_stack([np.arange(len(yaws)), xy.real, xy.imag, np.zeros(len(yaws)), yaws])


def walk(
    paths: Mapping[str, Array],
    rng: np.random.Generator,
    *,
    width_m: float = 0.0,
    range_rate_hz: float = 1.0,
    noise_m: float = 1.0,
    cauchy: bool = True,
    anchors: Mapping[str, tuple[float, float, float]] | None = None,
) -> Scenario:
    """Two-footed agents that follow `paths` from exactly known starts, and range in turn."""
    anchors = anchors or {}
    agents: dict[str, Any] = {}
    readings: list[Reading] = []
    truth = {}
    for name, body in paths.items():
        start = dict(zip(("x", "y", "z", "yaw"), body[0, 1:].tolist(), strict=True))
        agents[name] = {"start": start | {"position_std": 0, "yaw_std": 0}, "points": {}}
        for foot, side_m in ("left", width_m / 2), ("right", -width_m / 2):
            prints = body.copy()
            prints[:, 1] -= side_m * np.sin(body[:, 4])
            prints[:, 2] += side_m * np.cos(body[:, 4])
            truth[name, foot] = prints
            readings += noisy_steps(name, foot, prints, rng)
            agents[name]["points"][foot] = {"steps": f"{name}.{foot}.csv"}
    radios = {name: body[:, :4] + [0, 0, 0, RADIO_HEIGHT_M] for name, body in paths.items()}
    begin_s = min(body[0, 0] for body in paths.values())
    radios |= {name: np.array([[begin_s, *at]]) for name, at in anchors.items()}
    ranges = simulate_ranges(radios, range_rate_hz, rng, noise_m, anchors=anchors, cauchy=cauchy)
    ranging = {"sources": ["ranges.csv"] if ranges else [], "noise": noise_m}
    team = Team.model_validate({"agents": agents, "anchors": anchors, "ranging": ranging})
    return Scenario(team, [*readings, *ranges], truth)


def with_starts(team: Team, **starts: Start | None) -> Team:
    """The team, with other starts for the agents that are named."""
    changed = {
        name: team.agents[name].model_copy(update={"start": s}) for name, s in starts.items()
    }
    return team.model_copy(update={"agents": team.agents | changed})


def noisy_steps(agent: str, point: str, poses: Array, rng: np.random.Generator) -> list[Step]:
    """The steps between rows of t, x, y, z, yaw. A foot that stands still knows that it does."""
    deltas = np.diff(poses[:, 1:], axis=0)
    local = (deltas[:, 0] + 1j * deltas[:, 1]) * np.exp(-1j * poses[:-1, 4])
    deltas[:, 0], deltas[:, 1] = local.real, local.imag
    moving = np.abs(deltas).sum(axis=1) > 0
    deltas += moving[:, None] * STEP_STD * rng.standard_normal(deltas.shape)
    covs = np.zeros((4, 4)), np.diag(STEP_STD**2)
    return [
        Step(agent, point, t_s, deltas[k], covs[int(moving[k])], seq=k)
        for k, t_s in enumerate(poses[1:, 0].tolist())
    ]
