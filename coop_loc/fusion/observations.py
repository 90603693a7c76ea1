"""Ranges, fixes and pressures in one form: a scalar measured between two radios."""

import math
from dataclasses import dataclass, field
from statistics import median

import numpy as np

from coop_loc.fusion.joint import Sighting
from coop_loc.fusion.members import Layout, Member, Radio
from coop_loc.records import Fix, Pressure, Range
from coop_loc.settings.team import Team

Direction = tuple[float, float, float]
LinkId = tuple[str, str, str, int]
UP: Direction = (0.0, 0.0, 1.0)
ORIGIN = Radio("map", (0.0, 0.0, 0.0))

BODY_STD_M = 0.1
"""How far a walker's radio strays from the line through the footprints."""
PATTERN_PER_M, PATTERN_PER_NOISE = 0.012, 0.8
UNKNOWN_FIX_STD_M = (3.0, 3.0, 6.0)
USELESS_FIX_STD_M = 1e3
SCALE_HEIGHT_M = 8434.0
"""Air pressure falls by a factor of e over this height, at 15 degrees C."""
PRESSURE_NOISE_M = 0.3
PRESSURE_PERIOD_S = 0.5
PRESSURE_SKEW_S = 2.5
"""Two readings further apart than this do not share their weather."""


@dataclass(eq=False, slots=True)
class Observation:
    """The distance from `b` to `a`, or with a direction, the part of a - b along it."""

    t_s: float
    a: Radio
    b: Radio
    value_m: float
    noise_m: float
    kind: str = "range"
    direction: Direction | None = None
    channel: int = 0
    """Tells apart the axes of one fix."""
    sightings: tuple[Sighting, Sighting] = ((), ())
    """Of `a` and `b`, once both have stepped past `t_s`."""

    link: LinkId = field(init=False)
    """Observations of one link share their lasting errors."""
    members: list[Member] = field(init=False)
    body_variance_m2: float = field(init=False)

    def __post_init__(self) -> None:
        a, b = self.a.site, self.b.site
        self.link = (self.kind, a, b, self.channel) if a < b else (self.kind, b, a, self.channel)
        self.members, self.body_variance_m2 = [], 0.0
        for end in self.a, self.b:
            if isinstance(end, Member):
                self.members.append(end)
                self.body_variance_m2 += end.is_walker * BODY_STD_M**2

    @property
    def is_fixed_height(self) -> bool:
        """Satellite heights can be far off for long, so they never count against a pose."""
        return self.kind == "fix" and self.direction == UP

    def pattern_m(self, layout: Layout) -> float:
        """The size of each wave of the pattern; 0 unless a robot's radio took this range."""
        a = self.a
        if self.direction or not layout.pattern or not isinstance(a, Member) or a.is_walker:
            return 0.0
        return min(PATTERN_PER_M * self.value_m, PATTERN_PER_NOISE * self.noise_m)

    def offsets(self, layout: Layout) -> list[tuple[int, float]]:
        """The states that add to the value, each with its sign."""
        if self.kind == "range":
            if self.a.offset is None or self.b.offset is None:
                return []  # the radios are not being calibrated
            return [(layout.offset, 1.0), (self.a.offset, 1.0), (self.b.offset, 1.0)]
        if self.kind == "pressure":
            ends = (self.a.barometer, 1.0), (self.b.barometer, -1.0)
            return [(state, sign) for state, sign in ends if state is not None]
        return []


def of_range(measured: Range, a: Radio, b: Radio, noise_m: float) -> Observation:
    noise_m = math.sqrt(measured.variance_m2) or noise_m
    return Observation(measured.t_s, a, b, measured.range_m, max(noise_m, 1e-3))


def of_fix(fix: Fix, member: Member) -> list[Observation]:
    """One observation along each axis of the fix's horizontal ellipse, and one of height."""
    variances = np.where(fix.cov.diagonal() > 0, fix.cov.diagonal(), np.square(UNKNOWN_FIX_STD_M))
    var_x, var_y, var_z = variances.tolist()
    cov_xy = fix.cov.item(0, 1)
    # The smaller of the turns onto the axes, so that each keeps its channel from fix to fix.
    angle = math.remainder(math.atan2(2 * cov_xy, var_x - var_y) / 2, math.pi / 2)
    c, s = math.cos(angle), math.sin(angle)
    x, y, z = fix.position_m.tolist()
    axes = [
        ((c, s, 0.0), c * x + s * y, c * c * var_x + 2 * c * s * cov_xy + s * s * var_y),
        ((-s, c, 0.0), c * y - s * x, s * s * var_x - 2 * c * s * cov_xy + c * c * var_y),
        (UP, z, var_z),
    ]
    return [
        Observation(fix.t_s, member, ORIGIN, value_m, math.sqrt(max(var, 1e-6)), "fix", along, k)
        for k, (along, value_m, var) in enumerate(axes)
        if math.isfinite(value_m) and var < USELESS_FIX_STD_M**2
    ]


class Barometers:
    """Pairs readings of about the same moment, since only differences are free of the weather."""

    def __init__(self, team: Team, layout: Layout) -> None:
        # Each reading is compared with the first of these that has one, which makes a tree.
        self._radios: dict[str, Radio] = {}
        if team.pressure_reference:
            self._radios[""] = Radio("", (0.0, 0.0, team.pressure_reference.z))
        self._radios |= {n: m for n, m in layout.members.items() if m.barometer is not None}
        self._unused: dict[str, list[tuple[float, float]]] = {name: [] for name in self._radios}
        self._latest: dict[str, tuple[float, float]] = {}

    def __contains__(self, name: str) -> bool:
        return name in self._radios

    def add(self, reading: Pressure) -> list[Observation]:
        unused = self._unused[reading.agent]
        unused.append((reading.t_s, -SCALE_HEIGHT_M * math.log(reading.pressure_pa)))
        last_s, _ = self._latest.get(reading.agent, (-math.inf, 0.0))
        if abs(reading.t_s - last_s) < PRESSURE_PERIOD_S and len(unused) < 1000:
            return []
        t_s, height_m = (median(column) for column in zip(*unused, strict=True))
        unused.clear()
        self._latest[reading.agent] = reading.t_s, height_m
        for name, other in self._radios.items():
            if name == reading.agent:
                break
            other_s, other_m = self._latest.get(name, (-math.inf, 0.0))
            if abs(other_s - t_s) < PRESSURE_SKEW_S:
                radio, rise_m = self._radios[reading.agent], height_m - other_m
                return [Observation(t_s, radio, other, rise_m, PRESSURE_NOISE_M, "pressure", UP)]
        return []
