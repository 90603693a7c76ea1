"""One point's steps, kept until a checkpoint holds them."""

from collections import deque
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from coop_loc.geometry import between, dead_reckon, lever, rotation
from coop_loc.records import Pose, Step


@dataclass(slots=True)
class Entry:
    step: Step
    before: Pose
    """The sum of all earlier steps."""
    sent_s: float


class Outbox:
    def __init__(self, source_id: int, capacity: int) -> None:
        self._source_id = source_id
        self._entries: deque[Entry] = deque(maxlen=capacity)
        self._sum = Pose("", "", 0.0, np.zeros(4), np.zeros((4, 4)))
        self._next_seq = 0

    @property
    def held(self) -> range:
        return range(self._next_seq - len(self._entries), self._next_seq)

    def add(self, step: Step, counted_as: Step, now_s: float) -> Step:
        """Number a step and keep it. `counted_as` is what it does to the point's pose."""
        step = replace(step, seq=self._next_seq, source_id=self._source_id)
        self._entries.append(Entry(step, self._sum, now_s))
        self._sum = dead_reckon(self._sum, counted_as)
        self._next_seq += 1
        return step

    def forget_before(self, seq: int) -> None:
        while self._entries and self._entries[0].step.seq < seq:
            self._entries.popleft()

    def entries_from(self, seq: int, count: int) -> list[Entry]:
        first = max(seq - self.held.start, 0)
        if first >= len(self._entries):
            return []
        return list(islice(self._entries, first, first + count))

    def carry(self, pose: Pose, seq: int) -> Pose | None:
        """`pose` moved by the steps from `seq` on; None if some of those are gone.

        The difference of two running sums, so it costs the same after an hour without a link.
        """
        if seq == self._next_seq:
            return pose
        if seq not in self.held:
            return None
        then, now = self._entries[seq - self.held.start].before, self._sum
        swing, back = lever(now.xyzyaw - then.xyzyaw), rotation(-then.xyzyaw[3])
        cov = back @ (now.cov - swing @ then.cov @ swing.T) @ back.T
        since = Step(pose.agent, pose.point, now.t_s, between(then.xyzyaw, now.xyzyaw), cov)
        return dead_reckon(pose, since)
