"""The fusion centre: steps and measurements in, poses out."""

from __future__ import annotations

from collections import Counter, deque
from dataclasses import replace
from typing import Any

import numpy as np

from coop_loc.fusion import gaps, paper, snapshot
from coop_loc.fusion.conditioning import condition
from coop_loc.fusion.gaussian import indices
from coop_loc.fusion.joint import Joint
from coop_loc.fusion.journal import Journal, Placing, Taken
from coop_loc.fusion.links import Links
from coop_loc.fusion.members import Layout, Member, PointState, Standing
from coop_loc.fusion.noise import RangeNoise
from coop_loc.fusion.observations import Barometers, Observation, of_fix, of_range
from coop_loc.fusion.placement.placer import Placer
from coop_loc.fusion.separation import sight_feet, tie_feet
from coop_loc.fusion.validity import fault
from coop_loc.fusion.waiting import WaitingRoom
from coop_loc.geometry import rotation
from coop_loc.records import (
    Fix,
    Measurement,
    Pose,
    Pressure,
    RadioCalibration,
    Range,
    RangeOutcome,
    Step,
    StepFlag,
)
from coop_loc.settings.team import Start, Team

MAX_OUTCOMES = 10_000


class Fusion:
    """The joint state of a team. It knows no clock: the same input gives the same output.

    Feed it in `records.fusion_order`, each step once. `likelihood` replaces that of a range under
    `method: paper`.
    """

    def __init__(
        self,
        team: Team,
        likelihood: paper.Likelihood | None = None,
        journal: Journal | None = None,
    ) -> None:
        self.team = team
        self.counts: Counter[str] = Counter()
        self.distrusted: set[str] = set()
        """Agents whose measurements are dropped; their steps still count."""
        self._as_paper = team.method == "paper"
        self._likelihood = likelihood or paper.likelihood_of(team.ranging)
        self._journal = journal
        layout = Layout(team)
        self._members, self._radios = layout.members, layout.radios
        self._points = {(p.agent, p.name): p for m in layout.members.values() for p in m.points}
        self._links = Links(team, layout)
        self._barometers = Barometers(team, layout)
        self.joint = Joint(layout, not self._as_paper, journal.loosenings if journal else None)
        self.noise = RangeNoise()
        self._placer = Placer(team, self.joint, self.noise)
        self._waiting = WaitingRoom(self.counts)
        self._outcomes: deque[RangeOutcome] = deque(maxlen=MAX_OUTCOMES)
        self._t_s = 0.0

    def add(self, record: Measurement) -> list[Pose]:
        """Take one record. Returns the new pose of a placed point that stepped."""
        if cause := fault(record) or self._stranger(record):
            self.counts[f"{type(record).__name__.lower()} refused: {cause}"] += 1
            return []
        if isinstance(record, Step):
            return self._step(record)
        for observation in self._observations(record):
            if self._waiting.admit(observation):
                self._observe(observation)
        return []

    def point_pose(self, agent: str, point: str) -> Pose | None:
        return self.joint.pose(self._members[agent], [self._points[agent, point]], point)

    def body_pose(self, agent: str) -> Pose | None:
        member = self._members[agent]
        return self.joint.pose(member, member.heard_points(), "")

    def waiting(self) -> dict[str, str]:
        """The agents that are unplaced or lost, and what each is waiting for."""
        return self._placer.waiting()

    def take_outcomes(self) -> list[RangeOutcome]:
        """The ranges used or rejected since the last call."""
        outcomes = list(self._outcomes)
        self._outcomes.clear()
        return outcomes

    def calibration(self) -> RadioCalibration:
        states = indices([self.joint.layout.scale, self.joint.layout.offset])
        scale, offset_m = self.joint.mean[states].tolist()
        stds = np.sqrt(np.maximum(self.joint.gaussian.block(states).diagonal(), 0.0)).tolist()
        return RadioCalibration(self._t_s, 1 + scale, offset_m, *stds)

    def set_pose(self, agent: str, start: Start) -> None:
        """Say where an agent is now, in place of all that was known of it."""
        self._placer.start(self._members[agent], start)

    def snapshot(self) -> dict[str, Any]:
        return snapshot.take(self.joint, self.noise) | {"counts": dict(self.counts)}

    @staticmethod
    def restore(team: Team, saved: dict[str, Any]) -> Fusion:
        fusion = Fusion(team)
        snapshot.restore(saved, fusion.joint, fusion.noise, fusion._placer)
        fusion.counts.update(saved["counts"])
        return fusion

    def _stranger(self, record: Measurement) -> str | None:
        if isinstance(record, Step):
            known = (record.agent, record.point) in self._points
        elif isinstance(record, Range):
            known = record.from_id in self._radios and record.to_id in self._radios
            if known and not (record.from_id in self._members or record.to_id in self._members):
                return "between two anchors"
        else:
            known = record.agent in (self._members if isinstance(record, Fix) else self._barometers)
        return None if known else "unknown id"

    def _observations(self, record: Range | Fix | Pressure) -> list[Observation]:
        if isinstance(record, Range):
            a, b = self._radios[record.from_id], self._radios[record.to_id]
            return [of_range(record, a, b, self.team.ranging.noise)]
        if isinstance(record, Fix):
            return of_fix(record, self._members[record.agent])
        return self._barometers.add(record)

    def _step(self, step: Step) -> list[Pose]:
        member, point = self._members[step.agent], self._points[step.agent, step.point]
        self.counts["steps fused"] += 1
        self._t_s = step.t_s
        if step.flags & StepFlag.ALIGNMENT:
            point.turn_rad += 0.0 if point.aligned else step.delta.item(3)
            point.aligned = True
            return []
        step = gaps.advance(self.joint, member, point, _with_alignment(point, step))
        if len(member.points) == 2:
            self._separate(member)
        for observation in self._waiting.release(member):
            self._observe(observation)
        if self._journal:
            self._journal.steps[point].append(Taken(step, self.joint.mean[point.states]))
        self._place(member)
        pose = self.joint.pose(member, [point], point.name)
        return [pose] if pose else []

    def _separate(self, member: Member) -> None:
        if self._as_paper:
            paper.limit_separation(self.joint, member, self.team.separation)
        elif feet := sight_feet(member):
            tie_feet(self.joint, member, self.team.separation, *feet)
            if self._journal:
                self._journal.separations.append((member, *feet))

    def _observe(self, observation: Observation) -> None:
        kind, names = observation.kind, (observation.a.name, observation.b.name)
        distrusted = not self.distrusted.isdisjoint(names)
        if cause := "wrong clock" if distrusted else self._links.refusal(observation):
            self.counts[f"{kind} dropped: {cause}"] += 1
            return
        link, kept = self._links.visit(observation)
        if self._journal:
            self._journal.observations.append((observation, kept))
        if self._placer.divert(observation):
            self.counts[f"{kind} used for placing"] += 1
            return
        for member in observation.members:
            self.joint.wake_drift(member)
        if self._as_paper and kind == "range":
            verdict = paper.apply_range(self.joint, observation, self._likelihood)
        else:
            verdict = condition(self.joint, self._links, self.noise, observation, link, kept)
        self.counts[f"{kind} {'fused' if verdict.accepted else 'rejected'}"] += 1
        if kind == "range":
            self._outcomes.append(RangeOutcome(observation.t_s, *names, *verdict))
        self._placer.review(observation, verdict)

    def _place(self, member: Member) -> None:
        lost_since_s = member.lost_since_s if member.standing is Standing.LOST else None
        if not self._placer.attempt(member):
            return
        self.counts["agents placed" if lost_since_s is None else "agents placed again"] += 1
        if self._journal:
            poses = [(int(p.trail.head.steps), self.joint.mean[p.states]) for p in member.points]
            self._journal.placings.append(Placing(member, poses, lost_since_s))


def _with_alignment(point: PointState, step: Step) -> Step:
    # Steps have no direction until they are aligned; after that, an alignment is a restart's.
    point.aligned = point.aligned or bool(step.delta[0] or step.delta[1])
    if not point.turn_rad:
        return step
    turn = rotation(point.turn_rad)
    delta = turn @ step.delta + [0, 0, 0, point.turn_rad]
    point.turn_rad = 0.0
    return replace(step, delta=delta, cov=turn @ step.cov @ turn.T)
