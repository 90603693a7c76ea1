"""Search for an agent's pose, until only one explains its observations."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from coop_loc.fusion.joint import Joint
from coop_loc.fusion.members import Member
from coop_loc.fusion.observations import Observation
from coop_loc.fusion.placement.decision import lack
from coop_loc.fusion.placement.evidence import Evidence
from coop_loc.fusion.placement.gathering import MAX_OBSERVATIONS, Gathering, body_xyzyaw
from coop_loc.fusion.placement.group import search_group, seeds_of
from coop_loc.fusion.placement.hypotheses import Hypotheses, search
from coop_loc.records import Array

MIN_OBSERVATIONS = 6
MIN_EXTENT_M = 0.5
PARTNERS = 2


class Found(NamedTuple):
    pose: Array
    """As in `Hypotheses.poses`."""
    cov: Array
    height_doubt_m2: float
    observations: list[Observation]
    weights: Array


class Search:
    def __init__(self, member: Member, given: list[Observation] | None = None) -> None:
        self.member = member
        self.waiting_for = "ranges to a placed agent or an anchor, or position fixes"
        self._gathering = Gathering(member, given or [])
        self._news = 0
        self._began_m = member.points[0].trail.head.path_m
        self._seeds = np.zeros((0, 4))
        """For a group's search. They are poses of the agent's own frame, so they last."""

    def add(self, observation: Observation) -> None:
        self._news += self._gathering.add(observation)

    def reconsider(self) -> None:
        """Another agent was placed, which may have made old observations usable."""
        self._news = MAX_OBSERVATIONS

    def attempt(self, joint: Joint, searches: Mapping[Member, Search]) -> Found | None:
        """`searches` are those of all agents without a pose, who may help each other."""
        gathering = self._gathering
        if self._news < max(2, len(gathering) // 20):
            return None
        self._news = 0
        usable = gathering.usable()
        if len(usable) == len(gathering.given):
            return None
        evidence = gathering.evidence(joint, usable)
        if len(usable) < MIN_OBSERVATIONS or np.ptp(evidence.own_m, axis=0).max() < MIN_EXTENT_M:
            self.waiting_for = "motion: ranges cannot tell the heading of an agent that stands"
            return None
        hypotheses = search(evidence)
        gathering.learn_noise(usable, evidence, hypotheses.errors_m)
        heights_m = hypotheses.poses[:, 2]
        height_doubt_m2 = float(hypotheses.shares @ (heights_m - heights_m[0]) ** 2)
        self._seeds = _moved(seeds_of(evidence, hypotheses), -body_xyzyaw(joint, self.member))

        walked_m = self.member.points[0].trail.head.path_m - self._began_m
        is_full = len(usable) >= MAX_OBSERVATIONS
        self.waiting_for = lack(evidence, hypotheses, walked_m, is_full)
        if self.waiting_for and len(self._seeds) and (partners := self._partners(searches)):
            hypotheses = self._search_with(partners, joint, evidence) or hypotheses
            self.waiting_for = lack(evidence, hypotheses, walked_m, is_full)
        if self.waiting_for:
            return None
        observations = [observation for observation, _ in usable]
        weights = evidence.worths / evidence.variances_m2
        return Found(
            hypotheses.poses[0], hypotheses.covs[0], height_doubt_m2, observations, weights
        )

    def _partners(self, searches: Mapping[Member, Search]) -> list[Search]:
        ranges = self._gathering.ranges_by_agent()
        heard = (searches[other] for other in ranges if other in searches)
        ready = [other for other in heard if len(other._seeds) and other._gathering.usable()]
        return sorted(ready, key=lambda other: -len(ranges[other.member]))[:PARTNERS]

    def _search_with(
        self, partners: list[Search], joint: Joint, evidence: Evidence
    ) -> Hypotheses | None:
        group = [self, *partners]
        gatherings = [each._gathering for each in group]
        heres = [body_xyzyaw(joint, each.member) for each in group]
        alone = [evidence, *(each.evidence(joint, each.usable()) for each in gatherings[1:])]
        seeds = [_moved(each._seeds, here) for each, here in zip(group, heres, strict=True)]
        mutual = {}
        for i, j in itertools.combinations(range(len(group)), 2):
            if ranges := gatherings[i].ranges_by_agent().get(group[j].member):
                between = gatherings[i].evidence(joint, ranges)
                mutual[i, j] = replace(between, other_m=between.other_m - heres[j][:3])
        return search_group(alone, seeds, mutual)


def _moved(poses: Array, by_m: Array) -> Array:
    """Each pose, carried along the x, y and z of `by_m` in its own axes."""
    flat_m = np.exp(1j * poses[:, 3]) * complex(by_m[0], by_m[1])
    return poses + np.column_stack(
        [flat_m.real, flat_m.imag, np.tile([by_m[2], 0], (len(poses), 1))]
    )
