"""Notice an agent whose measurements go on disagreeing with its pose."""

import math
from collections import deque
from statistics import median
from typing import NamedTuple

from coop_loc.fusion.conditioning import Verdict
from coop_loc.fusion.members import Member
from coop_loc.fusion.observations import LinkId, Observation

WINDOW = 20
WINDOW_S = 10.0
"""The window holds at least WINDOW verdicts, and at least this much time."""
PERIOD_S = 0.5
LOST_SHARE, WELL_SHARE = 0.6, 0.2
DETOUR_M = 3.0
"""One link alone may read this much too long, for a long time, through a wall."""


class Entry(NamedTuple):
    observation: Observation
    error_m: float
    accepted: bool


class Watch:
    """One agent's recent verdicts, of one kind of observation."""

    def __init__(self) -> None:
        self._entries: deque[Entry] = deque()
        self._heard_s: dict[LinkId, float] = {}
        self._rejected = 0

    def note(self, observation: Observation, verdict: Verdict) -> None:
        link, t_s = observation.link, observation.t_s
        if abs(t_s - self._heard_s.get(link, math.inf)) < PERIOD_S or observation.is_fixed_height:
            return
        self._heard_s[link] = t_s
        entries = self._entries
        entries.append(Entry(observation, *verdict))
        self._rejected += not verdict.accepted
        while len(entries) > WINDOW and abs(t_s - entries[1].observation.t_s) > WINDOW_S:
            self._rejected -= not entries.popleft().accepted

    def forget(self, other: Member) -> None:
        """Another agent has taken the blame for what was between the two."""
        kept = [e for e in self._entries if other not in (e.observation.a, e.observation.b)]
        self._entries, self._rejected = deque(kept), sum(not e.accepted for e in kept)

    def rejected_share(self) -> float:
        return self._rejected / len(self._entries) if self._entries else 0.0

    def is_well(self) -> bool:
        return self._is_full() and self.rejected_share() <= WELL_SHARE

    def is_lost(self) -> bool:
        if self.rejected_share() < self._lost_share() or not self._is_full():
            return False
        rejected = self.rejected()
        if len({entry.observation.link for entry in rejected}) > 1:
            return True
        # One bad link: it is to blame unless it is all there is, and no detour explains it.
        only_link = len({entry.observation.link[:3] for entry in self._entries}) == 1
        error_m = median(entry.error_m for entry in rejected)
        return only_link and (rejected[0].observation.kind != "range" or not 0 < error_m < DETOUR_M)

    def rejected(self) -> list[Entry]:
        return [entry for entry in self._entries if not entry.accepted]

    def _lost_share(self) -> float:
        # A wrong pose may show on only one of a fix's two level axes.
        return LOST_SHARE * 2 / 3 if self._entries[0].observation.kind == "fix" else LOST_SHARE

    def _is_full(self) -> bool:
        entries = self._entries
        return len(entries) >= WINDOW and (
            entries[-1].observation.t_s - entries[0].observation.t_s >= WINDOW_S
        )
