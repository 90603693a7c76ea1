"""Who is placed: start the agents that can be, and search for the rest."""

from statistics import median

import numpy as np

from coop_loc.fusion.conditioning import Verdict, judge
from coop_loc.fusion.joint import Joint
from coop_loc.fusion.members import Member, Standing
from coop_loc.fusion.noise import RangeNoise
from coop_loc.fusion.observations import Observation, of_fix
from coop_loc.fusion.placement.joining import join
from coop_loc.fusion.placement.search import Search
from coop_loc.fusion.placement.watch import WINDOW_S, Watch
from coop_loc.fusion.trail import Knot
from coop_loc.records import Fix
from coop_loc.settings.team import ORIGIN_START, Start, Team


class Placer:
    def __init__(self, team: Team, joint: Joint, noise: RangeNoise) -> None:
        self._team, self._joint, self._noise = team, joint, noise
        self._searches: dict[Member, Search] = {}
        self._watches: dict[Member, dict[str, Watch]] = {}
        for name, start in team.starts().items():
            self.start(joint.layout.members[name], start)

    def start(self, member: Member, start: Start | None) -> None:
        """Put an agent at a start; one that is missing or has no yaw begins a search."""
        self._joint.start(member, start or ORIGIN_START)
        member.height_doubt_m2 = 0.0
        if start and start.yaw is not None:
            self.resume(member, Standing.PLACED)
        else:
            knots = [point.trail.head for point in member.points]
            self.resume(member, Standing.UNPLACED, _given(member, start, knots) if start else [])

    def resume(
        self, member: Member, standing: Standing, given: list[Observation] | None = None
    ) -> None:
        member.standing = standing
        self._watches[member] = {}
        if standing is Standing.PLACED:
            self._searches.pop(member, None)
        else:
            self._searches[member] = Search(member, given)

    def waiting(self) -> dict[str, str]:
        members = self._joint.layout.members.values()
        if not self._team.has_landmarks and all(
            member.standing is Standing.UNPLACED for member in members
        ):
            return {m.name: "a placed agent: give one agent's start a yaw" for m in members}
        return {
            member.name: search.waiting_for
            + (" (its measurements deny its pose)" if member.standing is Standing.LOST else "")
            for member, search in self._searches.items()
        }

    def divert(self, observation: Observation) -> bool:
        """Take an observation that has an end with no trusted pose; False for any other."""
        if not self._searches:
            return False
        searching = [member for member in observation.members if member in self._searches]
        for member in searching:
            self._searches[member].add(observation)
        if len(searching) == 1 and (member := searching[0]).standing is Standing.LOST:
            # It may have been a false alarm.
            verdict = judge(self._joint, self._noise, observation)
            self._note(member, observation, verdict)
            if all(watch.is_well() for watch in self._watches[member].values()):
                self.resume(member, Standing.PLACED)
        return bool(searching)

    def attempt(self, member: Member) -> bool:
        """After a step: place the agent if its search has come to one pose."""
        search = self._searches.get(member)
        found = search.attempt(self._joint, self._searches) if search else None
        if found is None:
            return False
        join(self._joint, member, found)
        self.resume(member, Standing.PLACED)
        for other in self._searches.values():
            other.reconsider()
        return True

    def review(self, observation: Observation, verdict: Verdict) -> None:
        """After an update: take an agent out of the fusion if it has long been contradicted."""
        suspects = []
        for member in observation.members:
            watch = self._note(member, observation, verdict)
            if not verdict.accepted and watch.is_lost():
                suspects.append((member, watch))
        if not suspects:
            return
        member, watch = max(suspects, key=lambda suspect: self._suspicion(*suspect))
        rejected = watch.rejected()
        doubt_m2 = 2 * median(entry.error_m**2 for entry in rejected)
        since_s = rejected[0].observation.t_s
        if observation.kind == "pressure":
            # Height alone is wrong, as after a lift, and the next reading can put it right.
            self._joint.loosen(
                member.points, np.diag([0.0, 0.0, doubt_m2, 0.0]), since_s - WINDOW_S / 2
            )
        else:
            member.lost_doubt_m2, member.lost_since_s = doubt_m2, since_s
            self.resume(member, Standing.LOST)
        for others in self._watches.values():
            for other in others.values():
                other.forget(member)

    def _note(self, member: Member, observation: Observation, verdict: Verdict) -> Watch:
        watches = self._watches[member]
        watch = watches.get(observation.kind) or watches.setdefault(observation.kind, Watch())
        watch.note(observation, verdict)
        return watch

    def _suspicion(self, member: Member, watch: Watch) -> tuple[float, float, int]:
        """Between two: the more contradicted, the less certain, the later in the team file."""
        point = member.points[0]
        variance_m2 = float(np.trace(self._joint.gaussian.block(point.states[:2])))
        return round(watch.rejected_share(), 1), round(variance_m2, 1), point.first


def _given(member: Member, start: Start, knots: list[Knot]) -> list[Observation]:
    """A start without a yaw, as a fix of the radio at these knots."""
    forward_m, left_m, up_m = member.position_m
    variance_m2 = max(start.position_std**2 + (forward_m**2 + left_m**2) / 2, 1e-4)
    position_m = np.array([start.x, start.y, start.z + up_m])
    observations = of_fix(Fix(member.name, 0.0, position_m, variance_m2 * np.eye(3)), member)
    for observation in observations:
        observation.sightings = list(zip(member.points, knots, strict=True)), []
    return observations
