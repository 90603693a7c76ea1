"""Errors that last on a link, so that repeating a measurement is not fresh evidence."""

import math
from collections import OrderedDict
from dataclasses import dataclass

from coop_loc.fusion.gaussian import Gaussian
from coop_loc.fusion.members import Layout
from coop_loc.fusion.observations import LinkId, Observation
from coop_loc.fusion.trail import HISTORY_S
from coop_loc.settings.team import Team

MOVING_MEMORY_S = {"range": 4.0, "fix": 10.0, "pressure": 10.0}
STANDING_MEMORY_S = 1000.0
DUPLICATE_S = 0.02
MAX_LINKS = 100_000
MAX_SLOTS = 128


@dataclass(slots=True)
class Link:
    t_s: float = -math.inf
    reading: tuple[float, str] = (math.nan, "")
    active_s: tuple[float, float] = (0.0, 0.0)
    """The two ends' running totals of time in motion."""
    surprise: float = 0.0
    """The last innovation, in standard deviations."""


def age_link(link: Link, observation: Observation, min_motion_s: float = 0.0) -> float | None:
    """Move the link on to this observation; returns the share of its lasting error that is left.

    None, with no change, where neither end has been in motion for `min_motion_s` since.
    """
    of_a, of_b = observation.sightings
    a, b = of_a[0][1].active_s if of_a else 0.0, of_b[0][1].active_s if of_b else 0.0
    if observation.a.site > observation.b.site:
        a, b = b, a
    moving_s = max(abs(a - link.active_s[0]), abs(b - link.active_s[1]))
    if moving_s < min_motion_s and link.t_s > -math.inf:
        return None
    age = moving_s / MOVING_MEMORY_S[observation.kind]
    age += abs(observation.t_s - link.t_s) / STANDING_MEMORY_S
    link.t_s, link.reading, link.active_s = observation.t_s, _reading(observation), (a, b)
    return math.exp(-age)


def _reading(observation: Observation) -> tuple[float, str]:
    """Equal for a repeat in either direction, but not for two anchors of one site."""
    a, b = observation.a.name, observation.b.name
    return observation.value_m, a + b if a < b else b + a


class Links:
    """Each link in recent use has a state: its lasting error, in standard deviations."""

    def __init__(self, team: Team, layout: Layout) -> None:
        agents = len(team.agents)
        aided = sum(3 * bool(a.fix) + bool(a.pressure) for a in team.agents.values())
        ranged = agents * (agents - 1) // 2 + agents * len(team.anchors)
        slots = aided + min(ranged, 8 * agents + 8, MAX_SLOTS) * (team.method != "paper")
        self._free = [layout.add(f"link/{k}", 1.0) for k in range(slots)]
        layout.fleeting.update(self._free)
        self._slots: OrderedDict[LinkId, int] = OrderedDict()
        self._links: OrderedDict[LinkId, Link] = OrderedDict()

    def refusal(self, observation: Observation) -> str | None:
        link = self._links.get(observation.link)
        if link is None:
            return None
        if _reading(observation) == link.reading and abs(observation.t_s - link.t_s) < DUPLICATE_S:
            return "duplicate"
        return "late" if link.t_s - HISTORY_S < observation.t_s < link.t_s else None

    def visit(self, observation: Observation) -> tuple[Link, float]:
        """The observation's link, and how much of its lasting error is left since last time."""
        key = observation.link
        link = self._links.pop(key, None) or Link()
        self._links[key] = link
        if len(self._links) > MAX_LINKS:
            self._links.popitem(last=False)
        return link, age_link(link, observation) or 0.0

    def state(self, observation: Observation, kept: float, gaussian: Gaussian) -> tuple[int, float]:
        """Bring the link's state up to date. Returns its index, and a variance to add as noise.

        That variance is 0 unless the link lost its state to others while its error still held.
        It is then what makes a run of such observations count for no more than they are worth.
        """
        key = observation.link
        state, repeated = self._slots.pop(key, None), 0.0
        if state is None:
            state = self._free.pop() if self._free else self._slots.popitem(last=False)[1]
            kept, repeated = 0.0, 2 * kept / max(1 - kept, 1e-6)
        self._slots[key] = state
        gaussian.fade(state, kept, 1 - kept * kept)
        return state, repeated
