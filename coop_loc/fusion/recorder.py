"""Gather what a fusion gives into a Result, the same way live and offline."""

from collections import defaultdict

from coop_loc.fusion.fusion import Fusion
from coop_loc.records import Measurement, PointId, Pose, RangeOutcome, Step, Track
from coop_loc.result import Result

CALIBRATION_PERIOD_S = 1.0


class Recorder:
    def __init__(self, fusion: Fusion, result: Result) -> None:
        self._fusion, self._result = fusion, result
        self._rows: dict[PointId, list[Pose]] = defaultdict(list)

    def note(self, record: Measurement, rows: list[Pose], outcomes: list[RangeOutcome]) -> None:
        """Straight after the fusion has taken `record`."""
        fusion, result = self._fusion, self._result
        if isinstance(record, Step):
            result.steps.append(record)
        for pose in rows:
            self._rows[pose.agent, pose.point].append(pose)
            if len(fusion.team.agents[pose.agent].points) > 1:
                self._rows[pose.agent, ""].append(fusion.body_pose(pose.agent) or pose)
        if outcomes:
            result.ranges += outcomes
            history = result.calibration
            if not history or record.t_s - history[-1].t_s >= CALIBRATION_PERIOD_S:
                history.append(fusion.calibration())

    def close(self) -> Result:
        result = self._result
        for name, agent in self._fusion.team.agents.items():
            for point in agent.points:
                result.tracks[name, point] = _track(self._rows[name, point])
            lone = result.tracks[name, point] if len(agent.points) == 1 else None
            result.bodies[name] = lone or _track(self._rows[name, ""])
        result.waiting = self._fusion.waiting()
        result.counts.update(self._fusion.counts)
        return result


def _track(poses: list[Pose]) -> Track:
    """Of several poses with one stamp, the last stands."""
    return Track.of(sorted({pose.t_s: pose for pose in poses}.values(), key=lambda p: p.t_s))
