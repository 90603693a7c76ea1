"""Solve for the whole run, and read the tracks from the solution."""

import math

import numpy as np

from coop_loc.fusion.fusion import Fusion
from coop_loc.fusion.journal import Journal
from coop_loc.fusion.members import Member, Standing
from coop_loc.fusion.smoothing.factors import AXES
from coop_loc.fusion.smoothing.problem import Problem
from coop_loc.fusion.smoothing.solver import solve
from coop_loc.records import PointId, Track


def smooth_run(fusion: Fusion, journal: Journal) -> dict[PointId, Track]:
    """Every point's track from all the data; empty for an agent that was never placed."""
    members = fusion.joint.layout.members.values()
    tracks = {(m.name, point.name): Track.of([]) for m in members for point in m.points}
    problem = Problem(fusion, journal)
    if not problem.poses:
        return tracks
    blocks = np.concatenate([poses[1:] for poses in problem.poses.values()])[:, None] + AXES
    guess, times_s = np.concatenate(problem.guesses), np.concatenate(problem.times_s)
    x, covs = solve(problem.factors, guess, times_s, blocks)
    poses, first = x[blocks], 0
    poses[:, 3] = (poses[:, 3] + np.pi) % (2 * np.pi) - np.pi
    for point in problem.poses:
        t_s = np.maximum.accumulate([entry.step.t_s for entry in journal.steps[point]])
        rows = first + np.flatnonzero(np.r_[np.diff(t_s) > 0, True])
        track = Track(t_s[rows - first], poses[rows], covs[rows])
        _add_doubts(track, journal, fusion.joint.layout.members[point.agent])
        tracks[point.agent, point.name], first = track, first + len(t_s)
    return tracks


def _add_doubts(track: Track, journal: Journal, member: Member) -> None:
    """What a single Gaussian cannot say: up or down, and that the agent ended lost."""
    placings = [placing for placing in journal.placings if placing.member is member]
    if placings:
        since_s = placings[-1].lost_since_s or -math.inf
        track.cov[track.t_s >= since_s, 2, 2] += member.height_doubt_m2
    if member.standing is Standing.LOST:
        track.cov[track.t_s >= member.lost_since_s] += member.lost_cov()
