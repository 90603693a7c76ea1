"""Keep each observation until both its ends have stepped past its time."""

import heapq
import itertools
from collections import Counter, defaultdict
from collections.abc import Iterator

from coop_loc.fusion.joint import Sighting
from coop_loc.fusion.members import Member, Radio
from coop_loc.fusion.observations import Observation

MAX_WAITING = 4000
"""For one agent. Beyond it the latest stamps go, so that a wrong clock cannot crowd out others."""


class WaitingRoom:
    def __init__(self, counts: Counter[str]) -> None:
        self._counts = counts
        self._heaps: dict[str, list[tuple[float, int, Observation]]] = defaultdict(list)
        self._tickets = itertools.count()

    def __len__(self) -> int:
        return sum(map(len, self._heaps.values()))

    def admit(self, observation: Observation) -> bool:
        """True where it can be used now; its sightings are then filled in."""
        for end in observation.members:
            if end.known_until_s() < observation.t_s:
                self._keep(observation, self._heaps[end.name])
                return False
        a, b = _sight(observation.a, observation.t_s), _sight(observation.b, observation.t_s)
        if a is None or b is None:
            self._counts[f"{observation.kind} dropped: outside the known steps"] += 1
            return False
        observation.sightings = a, b
        return True

    def release(self, member: Member) -> Iterator[Observation]:
        """Those that can be used now that the agent has stepped."""
        heap = self._heaps[member.name]
        until_s = member.known_until_s() if heap else 0.0
        while heap and heap[0][0] <= until_s:
            observation = heapq.heappop(heap)[2]
            if self.admit(observation):
                yield observation

    def _keep(self, observation: Observation, heap: list[tuple[float, int, Observation]]) -> None:
        heapq.heappush(heap, (observation.t_s, next(self._tickets), observation))
        if len(heap) > MAX_WAITING:
            heap.sort()
            kept = MAX_WAITING * 3 // 4
            self._counts.update(f"{o.kind} dropped: no steps came" for _, _, o in heap[kept:])
            del heap[kept:]


def _sight(radio: Radio, t_s: float) -> Sighting | None:
    if not isinstance(radio, Member):
        return []
    sighting = []
    for point in radio.points:
        if knot := point.trail.at(t_s):
            sighting.append((point, knot))
    return sighting or None
