"""The fusion's lasting state as plain data, for checkpoints.

States are stored by name, so a later layout can still read them. Left out, since they rebuild
themselves within seconds: the trails, observations that wait, and the errors of single links.
"""

import math
from typing import Any

import numpy as np

from coop_loc.errors import InputError
from coop_loc.fusion.gaussian import indices
from coop_loc.fusion.joint import Joint
from coop_loc.fusion.members import Member, PointState, Standing
from coop_loc.fusion.noise import RangeNoise
from coop_loc.fusion.placement.placer import Placer
from coop_loc.fusion.trail import Knot


def take(joint: Joint, noise: RangeNoise) -> dict[str, Any]:
    names = joint.layout.names
    kept = [k for k, name in enumerate(names) if k not in joint.layout.fleeting]
    return {
        "names": [names[k] for k in kept],
        "mean": joint.mean[kept],
        "cov": joint.gaussian.cov()[np.ix_(kept, kept)],
        "range_noise": {"level": noise.level, "lasting": noise.lasting, "ranges": noise.ranges},
        "agents": {name: _of_member(member) for name, member in joint.layout.members.items()},
    }


def restore(saved: dict[str, Any], joint: Joint, noise: RangeNoise, placer: Placer) -> None:
    """Into the parts of a new fusion."""
    layout = joint.layout
    index = {name: k for k, name in enumerate(layout.names)}
    if saved["agents"].keys() != layout.members.keys() or not index.keys() >= set(saved["names"]):
        raise InputError("the saved state is that of another team")
    states = indices([index[name] for name in saved["names"]])
    joint.mean[states] = saved["mean"]
    cov = np.array(saved["cov"], dtype=float)
    joint.gaussian.transform(states, states[:1], np.zeros((len(states), 1)), cov)
    learnt = saved["range_noise"]
    noise.level, noise.lasting, noise.ranges = learnt["level"], learnt["lasting"], learnt["ranges"]
    for name, member in layout.members.items():
        entry = saved["agents"][name]
        if (standing := Standing(entry["standing"])) is not Standing.UNPLACED:
            placer.resume(member, standing)
        member.drift_awake = entry["drift_awake"]
        member.lost_doubt_m2, member.height_doubt_m2 = entry["doubt_m2"]
        for point in member.points:
            _into_point(point, entry["points"][point.name])
        member.separated_at_m = sum(point.trail.head.path_m for point in member.points)


def _of_member(member: Member) -> dict[str, Any]:
    return {
        "standing": member.standing.value,
        "drift_awake": member.drift_awake,
        "doubt_m2": [member.lost_doubt_m2, member.height_doubt_m2],
        "points": {point.name: _of_point(point) for point in member.points},
    }


def _of_point(point: PointState) -> dict[str, Any]:
    stepped = point.t_s > -math.inf
    return {
        "t_s": point.t_s if stepped else None,
        "head": point.trail.head._asdict() if stepped else None,
        "pivot_m": list(point.pivot_m),
        "source_id": point.source_id,
        "aligned": point.aligned,
        "turn_rad": point.turn_rad,
    }


def _into_point(point: PointState, entry: dict[str, Any]) -> None:
    point.pivot_m = entry["pivot_m"][0], entry["pivot_m"][1]
    point.source_id, point.aligned = entry["source_id"], entry["aligned"]
    point.turn_rad = entry["turn_rad"]
    if entry["head"]:
        point.t_s = entry["t_s"]
        point.trail.begin(Knot(**entry["head"]))
