"""Where the smoother starts from: the filter's poses, carried back to before each placing."""

from bisect import bisect_left
from typing import NamedTuple

import numpy as np

from coop_loc.fusion.journal import Journal
from coop_loc.fusion.members import Member, PointState
from coop_loc.geometry import rotation
from coop_loc.records import Array

WRONG_START_S = 15.0
"""An agent that is contradicted this soon after its first step was never where its start said."""


class Guess(NamedTuple):
    poses: Array
    """The pose before the first step, and after each."""
    jumps: list[int]
    """The steps during which the agent was moved without knowing it."""
    start_holds: bool


def guess_track(journal: Journal, member: Member, point: PointState) -> Guess:
    taken = journal.steps[point]
    poses = np.array([taken[0].xyzyaw, *(entry.xyzyaw for entry in taken)])
    times_s = [entry.step.t_s for entry in taken]

    def carry_back(last: int, first: int) -> None:
        for k in range(last, first, -1):
            delta = taken[k - 1].step.delta
            poses[k - 1] = poses[k] - rotation(poses[k, 3] - delta[3]) @ delta

    carry_back(1, 0)
    jumps, start_holds = [], True
    for placing in journal.placings:
        if placing.member is not member:
            continue
        steps, poses[steps] = placing.poses[member.points.index(point)]
        since_s = placing.lost_since_s
        if since_s is None or since_s - times_s[0] < WRONG_START_S:
            carry_back(steps, 0)
            start_holds = since_s is None
        else:
            jumps.append(min(bisect_left(times_s, since_s), steps - 1))
            carry_back(steps, jumps[-1] + 1)
    return Guess(poses, jumps, start_holds)
