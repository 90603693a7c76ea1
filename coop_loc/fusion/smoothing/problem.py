"""Build one least-squares problem from the filter's journal."""

import math
from collections.abc import Sequence

import numpy as np

from coop_loc.fusion.conditioning import split_noise
from coop_loc.fusion.fusion import Fusion
from coop_loc.fusion.gaussian import Indices, indices
from coop_loc.fusion.joint import Sighting, start_model
from coop_loc.fusion.journal import Journal
from coop_loc.fusion.members import Member, PointState, Radio, Standing
from coop_loc.fusion.motion import DRIFT_MEMORY_S, DRIFT_STDS, drift_jacobian
from coop_loc.fusion.observations import LinkId
from coop_loc.fusion.placement.gathering import FLOOR_STD_M
from coop_loc.fusion.separation import separation_stds_m
from coop_loc.fusion.smoothing.factors import AXES, Ends, Linear, Observations, Separations, Steps
from coop_loc.fusion.smoothing.guess import Guess, guess_track
from coop_loc.fusion.smoothing.solver import Factors
from coop_loc.records import Array

FLOOR_STD = 1e-4
"""Least squares cannot hold an exact equality, so no standard deviation is below this."""
UNKNOWN_STDS = np.array([100.0, 100.0, 30.0, 3.0])
DRIFT_BLOCK_S = 100.0
NEGLIGIBLE = 0.1


class Problem:
    """The variables begin with the layout's states, so that those keep their indices."""

    def __init__(self, fusion: Fusion, journal: Journal) -> None:
        self._team, self._layout, self._noise = fusion.team, fusion.joint.layout, fusion.noise
        self._journal = journal
        self.factors: list[Factors] = []
        self.guesses: list[Array] = []
        self.times_s: list[Array] = []
        self._size = 0
        self.poses: dict[PointState, Indices] = {}

        means, stds = np.array(self._layout.means), np.array(self._layout.stds)
        statics = self._allot(
            np.where(stds > 0, fusion.joint.mean, means), np.full(len(means), np.inf)
        )
        weights = 1 / np.maximum(stds, FLOOR_STD / 100)
        self.factors.append(Linear(statics[:, None], weights[:, None], weights * means))
        for member in self._layout.members.values():
            stepped = [point for point in member.points if journal.steps[point]]
            if stepped and member.standing is not Standing.UNPLACED:
                guesses = {point: guess_track(journal, member, point) for point in stepped}
                for point, guess in guesses.items():
                    self._add_steps(member, point, guess)
                self._add_start(member, guesses)
        self._add_separations()
        self._add_observations()

    def _allot(self, guess: Array, times_s: Array) -> Indices:
        """New variables, with the time until which each row of them matters."""
        self.guesses.append(guess.ravel())
        self.times_s.append(np.repeat(times_s, guess.size // len(guess)))
        self._size += guess.size
        return np.arange(self._size - guess.size, self._size).reshape(guess.shape)

    def _add_chain(self, variables: Indices, before: Indices, kept: Array, stds: Array) -> None:
        """Each variable is `kept` times the one before, plus noise."""
        weights = 1 / np.maximum(stds, FLOOR_STD / 100)
        derivatives = np.column_stack([weights, -kept * weights])
        self.factors.append(Linear(np.column_stack([variables, before]), derivatives, 0 * stds))

    def _add_steps(self, member: Member, point: PointState, guess: Guess) -> None:
        steps = [entry.step for entry in self._journal.steps[point]]
        t_s = np.array([step.t_s for step in steps])
        self.poses[point] = self._allot(guess.poses, np.r_[t_s[0], t_s])[:, 0]
        covs = np.array([step.cov for step in steps]) + FLOOR_STD**2 * np.eye(4)
        covs[:, AXES, AXES] *= 1.001  # valid covariances may be a rounding short of definite
        covs[guess.jumps] += np.diag(UNKNOWN_STDS**2)
        for loose in self._journal.loosenings:
            if loose.point is point:
                during = (loose.since_s <= t_s) & (t_s <= loose.until_s)
                covs[during] += loose.cov / max(during.sum(), 1)
        drifts, by_drift = np.zeros((len(steps), 4), dtype=np.int64), np.zeros((len(steps), 4, 4))
        if member.drift_awake:
            elapsed_s = np.clip(np.diff(t_s, prepend=t_s[0]), 0, DRIFT_MEMORY_S)
            by_drift[:] = list(map(drift_jacobian, (step.delta for step in steps), elapsed_s))
            block = (np.cumsum(elapsed_s) / DRIFT_BLOCK_S).astype(int)
            ends = np.searchsorted(block, np.arange(block[-1] + 1), side="right") - 1
            blocks = self._allot(np.zeros((len(ends), 4)), t_s[ends])
            later = np.repeat(np.arange(len(blocks)) > 0, 4)
            stds = np.tile(DRIFT_STDS, len(blocks))
            stds[later] *= math.sqrt(DRIFT_BLOCK_S / DRIFT_MEMORY_S)
            self._add_chain(blocks.ravel(), blocks.ravel() - 4 * later, later.astype(float), stds)
            drifts = blocks[block]
        deltas = np.array([step.delta for step in steps])
        self.factors.append(Steps(self.poses[point], deltas, _whiteners(covs), drifts, by_drift))

    def _add_start(self, member: Member, guesses: dict[PointState, Guess]) -> None:
        first = next(iter(guesses.values()))
        at, stds = first.poses[0].copy(), UNKNOWN_STDS.copy()
        stds[2] = FLOOR_STD_M
        start = self._team.starts()[member.name]
        if start and first.start_holds:
            at[:3], stds[:3] = (start.x, start.y, start.z), start.position_std
            if start.yaw is not None:
                at[3], stds[3] = start.yaw, start.yaw_std
        by_width, cov = start_model(member, at[3], stds)
        rows = np.concatenate([4 * member.points.index(point) + AXES for point in guesses])
        whitener = _whiteners(cov[np.ix_(rows, rows)] + FLOOR_STD**2 * np.eye(len(rows)))
        targets = np.tile(at, (len(guesses), 1))
        yaws = np.array([guess.poses[0, 3] for guess in guesses.values()])
        targets[:, 3] += 2 * np.pi * np.round((yaws - at[3]) / (2 * np.pi))
        variables = np.r_[np.ravel([self.poses[p][0] + AXES for p in guesses]), member.width or 0]
        derivatives = whitener @ np.column_stack([np.eye(len(rows)), -by_width[rows]])
        variables = np.tile(variables, (len(rows), 1))
        self.factors.append(Linear(variables, derivatives, whitener @ targets.ravel()))

    def _ends(self, sightings: Sequence[Sighting], offsets_m: Array) -> Ends:
        poses, weights = np.zeros((len(sightings), 4), np.int64), np.zeros((len(sightings), 4))
        for row, sighting in enumerate(sightings):
            for k, (point, knot) in enumerate(sighting):
                before = min(int(knot.steps), len(self.poses[point]) - 2)
                share, n = knot.steps - before, len(sighting)
                poses[row, 2 * k : 2 * k + 2] = self.poses[point][before : before + 2]
                weights[row, 2 * k : 2 * k + 2] = (1 - share) / n, share / n
        return Ends(poses, weights, offsets_m)

    def _add_separations(self) -> None:
        kept = [entry for entry in self._journal.separations if entry[0].points[0] in self.poses]
        if not kept:
            return
        zeros = np.zeros((len(kept), 3))
        a, b = (self._ends([feet[k : k + 1] for _, feet, _ in kept], zeros) for k in (0, 1))
        widths = indices([member.width or 0 for member, _, _ in kept])
        stds_m = np.array([separation_stds_m(self._team.separation, w) for _, _, w in kept])
        self.factors += [Separations(a, b, widths, axis, stds_m[:, axis]) for axis in range(3)]

    def _add_observations(self) -> None:
        usable = [
            (observation, kept)
            for observation, kept in self._journal.observations
            if all(point in self.poses for ends in observation.sightings for point, _ in ends)
        ]
        if not usable:
            return
        observations = [observation for observation, _ in usable]
        lasting = self._allot(np.zeros(len(usable)), np.array([o.t_s for o in observations]))
        before = lasting.copy()
        latest: dict[LinkId, int] = {}
        for k, observation in enumerate(observations):
            before[k] = latest.get(observation.link, lasting[k])
            latest[observation.link] = lasting[k]
        kept = np.minimum([kept for _, kept in usable], 1 - 1e-6) * (before != lasting)
        kept[kept < NEGLIGIBLE] = 0.0  # faint ties across long times would fill the factor
        self._add_chain(lasting, before, kept, np.sqrt(1 - kept**2))

        noises_m, lasting_m, fresh_m2 = np.array(
            [split_noise(o, self._noise) for o in observations]
        ).T
        offsets = np.array([(o.offsets(self._layout) + [(0, 0.0)] * 3)[:3] for o in observations])
        heights = indices([_height(end) for o in observations for end in (o.a, o.b)]).reshape(-1, 2)
        a, b = (
            self._ends(
                [o.sightings[k] for o in observations],
                np.array([(o.a, o.b)[k].position_m for o in observations]),
            )
            for k in (0, 1)
        )
        self.factors.append(
            Observations(
                a=a,
                b=b,
                directions=np.array([o.direction or (0.0, 0.0, 0.0) for o in observations]),
                values_m=np.array([o.value_m for o in observations]),
                scale=self._layout.scale,
                heights=heights,
                height_signs=(heights > 0) * np.array([1.0, -1.0]),
                addends=np.column_stack([offsets[..., 0].astype(np.int64), lasting]),
                addend_factors=np.column_stack([offsets[..., 1], lasting_m]),
                pattern=indices(self._layout.pattern),
                pattern_sizes_m=np.array([o.pattern_m(self._layout) for o in observations]),
                white_m2=fresh_m2 + [o.body_variance_m2 for o in observations],
                noises_m=noises_m,
            )
        )


def _height(radio: Radio) -> int:
    return (radio.height or 0) if isinstance(radio, Member) else 0


def _whiteners(covs: Array) -> Array:
    return np.linalg.inv(np.linalg.cholesky(covs))
