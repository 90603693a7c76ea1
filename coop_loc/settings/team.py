"""The team: its agents, their points, and the anchors."""

from __future__ import annotations

from typing import Annotated, Literal

from pydantic import Field, model_validator

from coop_loc.settings.base import Settings, setting
from coop_loc.settings.foot import FootSettings, ImuSettings
from coop_loc.settings.fusion import Datum, PressureReference, Ranging, Separation
from coop_loc.settings.live import AgentLiveSettings, LiveSettings
from coop_loc.settings.names import MAX_AGENTS, AgentName, AnchorName, PointName
from coop_loc.settings.sources import Source, SourceOptions

Metres = Annotated[float, Field(ge=-1e8, le=1e8)]
Position = tuple[Metres, Metres, Metres]
PointKind = Literal["imu", "odometry", "steps"]
POINT_KINDS: tuple[PointKind, ...] = ("imu", "odometry", "steps")


class Start(Settings):
    """`start`: an agent's first pose in `map`."""

    x: Metres = setting(0.0, "Position.", "m")
    y: Metres = setting(0.0, "Position.", "m")
    z: Metres = setting(0.0, "Height of the feet or the base.", "m")
    yaw: float | None = setting(
        None, "Heading; for IMUs, that of the first strides. Found by ranging if absent.", "rad"
    )
    position_std: float = setting(0.1, "Uncertainty of the position.", "m", ge=0, le=1e4)
    yaw_std: float = setting(0.1, "Uncertainty of the heading.", "rad", ge=0, le=10)


ORIGIN_START = Start(yaw=0.0, position_std=0.0, yaw_std=0.0)


class Point(ImuSettings, SourceOptions):
    """A foot or a robot's base, with exactly one of `imu`, `odometry` and `steps`."""

    imu: str | None = setting(None, "Topic or file of a foot's IMU samples.")
    odometry: str | None = setting(None, "Topic or file of a robot's odometry.")
    steps: str | None = setting(None, "Topic or file of ready-made steps.")
    truth: str | None = setting(None, "File of true positions (t, x, y, z), for the report.")

    @model_validator(mode="after")
    def _one_source(self) -> Point:
        if sum(getattr(self, kind) is not None for kind in POINT_KINDS) != 1:
            raise ValueError("a point needs exactly one of imu, odometry and steps")
        return self

    @property
    def kind(self) -> PointKind:
        return next(kind for kind in POINT_KINDS if getattr(self, kind) is not None)

    @property
    def source(self) -> str:
        return str(getattr(self, self.kind))


class Agent(AgentLiveSettings):
    """A person or a robot."""

    points: dict[PointName, Point] = setting(
        ..., "One or two feet, or a robot's base.", min_length=1, max_length=2
    )
    start: Start | None = setting(None, "The first pose. Found by ranging if absent.")
    radio: Position | None = setting(
        None, "The radio's offset from the body: forward, left, up.", "m"
    )
    learn_drift: bool = setting(
        True, "Learn a robot's odometry scale and heading drift once it has ranges or fixes."
    )
    fix: Source | None = setting(None, "Topic or file of position fixes.")
    pressure: Source | None = setting(None, "Topic or file of air pressure.")

    @property
    def is_walker(self) -> bool:
        return len(self.points) == 2 or any(p.kind == "imu" for p in self.points.values())


class Team(Settings):
    """The top level of a team file."""

    version: int = setting(1, "The version of the team file's format.", ge=1, le=1)
    agents: dict[AgentName, Agent] = setting(
        ..., "The people and robots, by name.", min_length=1, max_length=MAX_AGENTS
    )
    anchors: dict[AnchorName, Position] = setting({}, "Radios at known x, y, z, by name.", "m")
    method: Literal["invariant", "paper"] = setting(
        "invariant", "The fusion: ours, or the paper's algorithms as published."
    )
    ranging: Ranging = setting(Ranging(), "The radios.")
    separation: Separation = setting(Separation(), "The limit between two feet.")
    foot: FootSettings = setting(FootSettings(), "The inertial navigation.")
    datum: Datum | None = setting(None, "Needed for fixes in latitude and longitude.")
    pressure_reference: PressureReference | None = setting(None, "A barometer that stays put.")
    live: LiveSettings = setting(LiveSettings(), "The ROS 2 nodes.")

    @model_validator(mode="after")
    def _distinct_radios(self) -> Team:
        if shared := sorted(self.agents.keys() & self.anchors.keys()):
            raise ValueError(f"{shared[0]!r} names both an agent and an anchor")
        return self

    @property
    def has_landmarks(self) -> bool:
        """Whether anchors or fixes define `map`, whatever the starts say."""
        return bool(self.anchors) or any(agent.fix for agent in self.agents.values())

    def starts(self) -> dict[str, Start | None]:
        """Each agent's start. Where nothing else defines `map`, the first agent does."""
        starts = {name: agent.start for name, agent in self.agents.items()}
        given = {name: start for name, start in starts.items() if start}
        if self.has_landmarks:
            return starts
        if not given:
            starts[next(iter(starts))] = ORIGIN_START
        elif len(given) == 1:
            ((name, start),) = given.items()
            if start.yaw is None:
                starts[name] = start.model_copy(update={"yaw": 0.0, "yaw_std": 0.0})
        return starts
