"""What an agent and the fusion tell each other. The .msg files of these names describe them."""

import secrets
from dataclasses import dataclass

from coop_loc.records import Array, Pose


@dataclass(frozen=True, slots=True, eq=False)
class PointCorrection:
    source_id: int
    received: int
    fused: int
    saved: int
    pose: Pose | None
    """None until the agent is placed."""
    received_until_s: float = 0.0


@dataclass(frozen=True, slots=True, eq=False)
class Correction:
    agent: str
    run_id: int
    points: dict[str, PointCorrection]
    odom: Array | None = None


@dataclass(frozen=True, slots=True, eq=False)
class AgentStatus:
    agent: str
    source_id: int
    run_id: int
    held: dict[str, range]
    """The numbers of each point's steps that the agent can send again."""
    odom_frame: str = ""
    odom: Array | None = None
    pose: Pose | None = None


def new_id() -> int:
    """For a source or a run. Never 0, and small enough for tools that only have signed integers."""
    return secrets.randbits(62) + 1
