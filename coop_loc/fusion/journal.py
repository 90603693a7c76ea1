"""What the filter took in, kept for the smoother."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

from coop_loc.fusion.joint import Loosening, Sighting
from coop_loc.fusion.members import Member, PointState
from coop_loc.fusion.observations import Observation
from coop_loc.records import Array, Step


class Taken(NamedTuple):
    step: Step
    """With any alignment folded in, and any gap allowed for."""
    xyzyaw: Array
    """The filter's estimate just after it."""


class Placing(NamedTuple):
    member: Member
    poses: list[tuple[int, Array]]
    """For each point, the number of steps it had taken and the pose it was given."""
    lost_since_s: float | None


@dataclass
class Journal:
    steps: dict[PointState, list[Taken]] = field(default_factory=lambda: defaultdict(list))
    observations: list[tuple[Observation, float]] = field(default_factory=list)
    """Each with the share of its link's lasting error that was kept from the one before."""
    separations: list[tuple[Member, Sighting, float]] = field(default_factory=list)
    placings: list[Placing] = field(default_factory=list)
    loosenings: list[Loosening] = field(default_factory=list)
