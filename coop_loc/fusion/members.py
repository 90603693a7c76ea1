"""Who is in the joint state, and which of its entries are theirs."""

import math
from dataclasses import dataclass, field
from enum import Enum

import numpy as np

from coop_loc.fusion.gaussian import Indices, indices
from coop_loc.fusion.trail import Trail
from coop_loc.geometry import SILENT_S
from coop_loc.records import Array
from coop_loc.settings.team import Agent, Position, Team

RADIO_HEIGHT_M, RADIO_HEIGHT_STD_M = 1.2, 0.3
STANCE_WIDTH_M, STANCE_WIDTH_STD_M = 0.15, 0.15
SCALE_STD = 0.02
COMMON_OFFSET_STD_M = 0.2
RADIO_OFFSET_PER_NOISE = 0.2
BAROMETER_OFFSET_STD_M = 30.0
SITE_M = 0.6
HARMONICS = 3
DRIFT_NAMES = ("distance_scale", "turn_scale", "turn_per_m", "turn_per_s")


class Standing(Enum):
    UNPLACED = "unplaced"
    """Its pose is in a frame of its own."""
    PLACED = "placed"
    LOST = "lost"
    """It has a pose in `map`, but its measurements deny it."""


@dataclass(eq=False)
class PointState:
    agent: str
    name: str
    first: int
    """The index of x; y, z and yaw follow."""
    trail: Trail = field(default_factory=Trail)
    pivot_m: tuple[float, float] = (0.0, 0.0)
    """The place about which the covariance counts this point's error in yaw."""
    t_s: float = -math.inf
    source_id: int = 0
    aligned: bool = False
    turn_rad: float = 0.0
    """An alignment that waits to be folded into the next step."""

    def __post_init__(self) -> None:
        self.states = indices(range(self.first, self.first + 4))


@dataclass(eq=False)
class Radio:
    """One end of a measurement. This base is one that stays put."""

    name: str
    position_m: tuple[float, float, float]
    """In `map`; for a member, from its body: forward, left, up."""
    offset: int | None = None
    """The index of what this radio adds to each of its ranges."""
    barometer: int | None = None
    """The index of what its barometer adds to each height."""
    site: str = ""
    """Its name, or that of an anchor so near that their signals take the same paths."""

    def __post_init__(self) -> None:
        self.site = self.site or self.name


@dataclass(eq=False)
class Member(Radio):
    """An agent."""

    points: list[PointState] = field(default_factory=list)
    standing: Standing = Standing.UNPLACED
    is_walker: bool = False
    has_imus: bool = False
    height: int | None = None
    """The index of a walker's radio height, less that in `position_m`."""
    width: int | None = None
    """The index of how far the first foot walks to the left of the second."""
    drift: Indices | None = None
    """The indices of a robot's odometry errors, in the order of DRIFT_NAMES."""
    drift_awake: bool = False
    lost_since_s: float = 0.0
    lost_doubt_m2: float = 0.0
    """Added to the reported variances of position while it is lost."""
    height_doubt_m2: float = 0.0
    """Added to the reported variance of z, where up could not be told from down."""
    separated_at_m: float = 0.0
    """The feet's path length when their separation was last used."""

    def heard_points(self) -> list[PointState]:
        """The points that speak for the body: all but a silent foot."""
        if len(self.points) == 1:
            return self.points
        latest_s = max(self.points[0].t_s, self.points[1].t_s)
        return [point for point in self.points if point.t_s >= latest_s - SILENT_S]

    def lost_cov(self) -> Array:
        return np.diag([self.lost_doubt_m2] * 3 + [1.0])

    def known_until_s(self) -> float:
        points = self.heard_points()
        if len(points) == 1:
            return points[0].trail.head.t_s
        return min(points[0].trail.head.t_s, points[-1].trail.head.t_s)


class Layout:
    """Gives every estimated quantity its index, a name, and a prior that is independent."""

    def __init__(self, team: Team) -> None:
        self.names: list[str] = []
        self.means: list[float] = []
        self.stds: list[float] = []
        self.fleeting: set[int] = set()
        """States that are lent out for a while, and mean nothing by their names."""
        self._extras = team.method != "paper"
        calibrate = self._extras and team.ranging.calibrate
        self._offset_std_m = RADIO_OFFSET_PER_NOISE * team.ranging.noise if calibrate else None
        self.members = {name: self._member(name, agent) for name, agent in team.agents.items()}
        self.radios: dict[str, Radio] = dict(self.members)
        sites: dict[str, Position] = {}
        for name, position_m in team.anchors.items():
            site = next((s for s, at in sites.items() if math.dist(at, position_m) < SITE_M), name)
            sites.setdefault(site, position_m)
            self.radios[name] = Radio(name, position_m, self._radio_offset(name), site=site)
        self.scale = self.add("ranging/scale", SCALE_STD * calibrate)
        robots = calibrate and not all(agent.is_walker for agent in team.agents.values())
        waves = [f"{wave}{k + 1}" for k in range(HARMONICS * robots) for wave in ("cos", "sin")]
        self.pattern = [self.add(f"ranging/pattern/{wave}", 1.0) for wave in waves]
        """A robot's error by the bearing of the other radio, as a Fourier series."""
        self.offset = self.add("ranging/offset", COMMON_OFFSET_STD_M * calibrate)

    def add(self, name: str, std: float, mean: float = 0.0) -> int:
        self.names.append(name)
        self.means.append(mean)
        self.stds.append(std)
        return len(self.names) - 1

    def _radio_offset(self, name: str) -> int | None:
        if self._offset_std_m is None:
            return None
        return self.add(f"{name}/radio_offset", self._offset_std_m)

    def _member(self, name: str, agent: Agent) -> Member:
        guessed_m = (0.0, 0.0, RADIO_HEIGHT_M if agent.is_walker else 0.0)
        member = Member(name, agent.radio or guessed_m, is_walker=agent.is_walker)
        member.has_imus = any(point.kind == "imu" for point in agent.points.values())
        for point in agent.points:
            axes = [self.add(f"{name}/{point}/{axis}", 0.0) for axis in ("x", "y", "z", "yaw")]
            member.points.append(PointState(name, point, axes[0]))
        member.offset = self._radio_offset(name)
        if agent.pressure:
            member.barometer = self.add(f"{name}/barometer_offset", BAROMETER_OFFSET_STD_M)
        if not self._extras:
            return member
        if agent.is_walker and agent.radio is None:
            member.height = self.add(f"{name}/radio_height", RADIO_HEIGHT_STD_M)
        if len(agent.points) == 2:
            member.width = self.add(f"{name}/stance_width", STANCE_WIDTH_STD_M, _width_m(agent))
        if not agent.is_walker and agent.learn_drift:
            member.drift = indices([self.add(f"{name}/{error}", 0.0) for error in DRIFT_NAMES])
        return member


def _width_m(agent: Agent) -> float:
    """Names tell which IMU is on the left; ready-made steps both start at the given place."""
    if any(point.kind != "imu" for point in agent.points.values()):
        return 0.0
    first, second = (("left" in name.lower()) - ("right" in name.lower()) for name in agent.points)
    return STANCE_WIDTH_M * (first - second) / 2
