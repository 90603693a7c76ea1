"""The observations of an agent without a pose, and their form as evidence."""

from collections import Counter, defaultdict, deque

import numpy as np

from coop_loc.fusion.conditioning import split_noise
from coop_loc.fusion.joint import Joint
from coop_loc.fusion.links import Link, age_link
from coop_loc.fusion.members import Member, Radio, Standing
from coop_loc.fusion.noise import RangeNoise
from coop_loc.fusion.observations import LinkId, Observation
from coop_loc.fusion.placement.evidence import Evidence
from coop_loc.geometry import midway
from coop_loc.records import Array

MAX_OBSERVATIONS = 240
MIN_MOTION_S = 0.5
FLOOR_STD_M = 0.3
HEADROOM_M = 3.0

Gathered = list[tuple[Observation, float]]
"""Each with the share of its link's lasting error that is left from the one before."""


class Gathering:
    def __init__(self, member: Member, given: list[Observation]) -> None:
        """`given` is what the start says; it is never forgotten."""
        self.member = member
        self.given = [(observation, 0.0) for observation in given]
        self._gathered: deque[tuple[Observation, float]] = deque(maxlen=MAX_OBSERVATIONS)
        self._links: dict[LinkId, Link] = {}
        self._noise = RangeNoise()

    def __len__(self) -> int:
        return len(self._gathered)

    def add(self, observation: Observation) -> bool:
        """Returns whether it is news that can be used now."""
        link = self._links.setdefault(observation.link, Link())
        kept = age_link(link, observation, MIN_MOTION_S)
        if kept is None:
            return False
        if len(self._gathered) == MAX_OBSERVATIONS:
            # Those to agents that are unplaced themselves make room first.
            idle = next((item for item in self._gathered if not self._usable(item[0])), None)
            if idle:
                self._gathered.remove(idle)
        self._gathered.append((observation, kept))
        return self._usable(observation)

    def usable(self) -> Gathered:
        """Those whose other end has a place in `map`."""
        return [item for item in (*self.given, *self._gathered) if self._usable(item[0])]

    def ranges_by_agent(self) -> dict[Member, Gathered]:
        ranges = defaultdict(list)
        for observation, kept in self._gathered:
            other = self._other(observation)
            if observation.kind == "range" and isinstance(other, Member):
                ranges[other].append((observation, kept))
        return dict(ranges)

    def learn_noise(self, usable: Gathered, evidence: Evidence, errors_m: Array) -> None:
        """From the best fit's residuals, since the fusion may not have seen a range yet."""
        series: dict[LinkId, list[tuple[float, float]]] = defaultdict(list)
        surprises = errors_m / np.sqrt(evidence.variances_m2)
        for (observation, kept), surprise in zip(usable, surprises.tolist(), strict=True):
            if observation.kind == "range":
                series[observation.link].append((surprise, kept))
        self._noise = self._noise.refit(series.values())

    def _other(self, observation: Observation) -> Radio:
        return observation.b if observation.a is self.member else observation.a

    def _usable(self, observation: Observation) -> bool:
        other = self._other(observation)
        if observation.kind == "pressure" and self.member.standing is Standing.UNPLACED:
            return False  # its barometer's offset is not known yet
        return not isinstance(other, Member) or other.standing is Standing.PLACED

    def evidence(self, joint: Joint, usable: Gathered) -> Evidence:
        """The other end of a range to an unplaced agent is in that agent's own frame."""
        here = body_xyzyaw(joint, self.member)
        scale = 1 + joint.mean[joint.layout.scale]
        others = [self._other(observation) for observation, _ in usable]
        looseness_m2 = _looseness_m2(joint, others)
        rows, floors_m = [], []
        for (observation, kept), other in zip(usable, others, strict=True):
            mine = observation.a is self.member
            own_sighting, other_sighting = observation.sightings[:: 1 if mine else -1]
            own, place = (
                joint.locate(self.member, own_sighting),
                joint.locate(other, other_sighting),
            )
            offsets = observation.offsets(joint.layout)
            value_m = observation.value_m - sum(sign * joint.mean[i] for i, sign in offsets)
            if observation.direction is None:
                value_m /= scale
            direction = np.multiply(observation.direction or (0, 0, 0), 1 if mine else -1)
            noise_m, lasting_m, _ = split_noise(observation, self._noise)
            loose_m2 = looseness_m2[other.name]
            variance_m2 = noise_m**2 + observation.body_variance_m2
            variance_m2 += own.variance_m2 + place.variance_m2 + loose_m2
            repeated_m2 = (lasting_m**2 + loose_m2) * 2 * kept / max(1 - kept, 1e-6)
            worth = variance_m2 / (variance_m2 + repeated_m2)
            rows.append([*own[:3], *place[:3], *direction, value_m, variance_m2, noise_m, worth])
            if isinstance(other, Member):
                # Agents that range to each other are mostly on one floor.
                other_feet_m = place.z_m - other.position_m[2]
                floors_m.append(other_feet_m + here[2] - own.z_m + self.member.position_m[2])
        table = np.array(rows)
        heights_m = table[:, 5]
        if self.given or self.member.standing is Standing.LOST:
            floor_m = here[2]
        elif floors_m:
            floor_m = floors_m[0]
        else:
            floor_m = here[2] + np.clip(0.0, heights_m.min() - HEADROOM_M, heights_m.max())
        own_m, other_m, directions = table[:, :3] - here[:3], table[:, 3:6], table[:, 6:9]
        values_m, variances_m2, noises_m, worths = table[:, 9:].T
        return Evidence(
            *(own_m, other_m, directions, values_m, variances_m2, noises_m, worths),
            *(float(floor_m), FLOOR_STD_M),
        )


def body_xyzyaw(joint: Joint, member: Member) -> Array:
    return midway([joint.mean[point.states] for point in member.heard_points()])


def _looseness_m2(joint: Joint, others: list[Radio]) -> dict[str, float]:
    """How unsure each of the other ends is, relative to the one that is heard most."""
    ((base, _),) = Counter(others).most_common(1)
    looseness_m2 = {}
    for other in set(others):
        states, jacobians = [], []
        ends = [(end, sign) for end, sign in ((other, 1), (base, -1)) if isinstance(end, Member)]
        for end, sign in ends:
            point = end.heard_points()[0]
            states.append(point.states)
            jacobians.append(sign * joint.carry(point, body_xyzyaw(joint, ends[0][0]))[:2])
        looseness_m2[other.name] = 0.0
        if states:
            jacobian = np.hstack(jacobians)
            cov = jacobian @ joint.gaussian.block(np.concatenate(states)) @ jacobian.T
            looseness_m2[other.name] = max(float(np.trace(cov)) / 2, 0.0)
    return looseness_m2
