"""Small teams and ways to run them, for the fusion's tests."""

import numpy as np

from coop_loc.fusion.fusion import Fusion
from coop_loc.records import Range, Step, fusion_order
from coop_loc.settings.team import Team
from coop_loc.sim.marches import noisy_steps

CORNERS = {"a": (-20, -20, 0), "b": (20, -20, 0), "c": (20, 20, 0), "d": (-20, 20, 0)}


def start(x=0.0, y=0.0, z=0.0, yaw=0.0, position_std=0.1, yaw_std=0.05):
    return {"x": x, "y": y, "z": z, "yaw": yaw, "position_std": position_std, "yaw_std": yaw_std}


def robot(start=None, **more):
    return {"start": start, "points": {"base": {"steps": "steps.csv"}}, **more}


def walker(start=None, **more):
    feet = {"left": {"steps": "left.csv"}, "right": {"steps": "right.csv"}}
    return {"start": start, "points": feet, **more}


def team(agents, **more):
    return Team.model_validate({"agents": agents, **more})


def step(agent, point, t_s, dx=0.0, dy=0.0, dz=0.0, dyaw=0.0, std=0.0, **more):
    return Step(agent, point, t_s, np.array([dx, dy, dz, dyaw]), std**2 * np.eye(4), **more)


def standing(agent, points, seconds):
    return [step(agent, point, float(t)) for t in range(1, seconds + 1) for point in points]


def drive(path, rng, name="rover", anchors=CORNERS, measure=lambda d, t, anchor: d, radio=None):
    """A robot's steps along a path, and a range to each anchor at each step."""
    records = noisy_steps(name, "base", path, rng)
    for row, at in zip(path[1:], (path[:, 1:4] if radio is None else radio)[1:], strict=True):
        for anchor, position in anchors.items():
            distance = float(np.linalg.norm(at - position))
            records.append(Range(row[0], name, anchor, measure(distance, row[0], anchor)))
    return records


def fuse(team_or_fusion, records):
    fusion = team_or_fusion if isinstance(team_or_fusion, Fusion) else Fusion(team_or_fusion)
    for record in sorted(records, key=fusion_order):
        fusion.add(record)
    return fusion


def miss_m(pose, true_row):
    return float(np.linalg.norm(pose.xyzyaw[:2] - true_row[1:3]))


def track_errors_m(track, truth):
    true = np.column_stack([np.interp(track.t_s, truth[:, 0], truth[:, k]) for k in (1, 2)])
    return track.xyzyaw[:, :2] - true


def nees(track, truth):
    errors = track_errors_m(track, truth)
    return np.einsum("ni,nij,nj->n", errors, np.linalg.inv(track.cov[:, :2, :2]), errors) / 2
