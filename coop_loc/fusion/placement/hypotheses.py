"""Every way in which a known path could lie in the map, given what was measured along it."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from coop_loc.fusion.gaussian import Indices
from coop_loc.fusion.robust import costs
from coop_loc.records import Array

HEADINGS = BEARINGS = 24
WIDENINGS = (36.0, 16.0, 9.0, 4.0, 2.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0)
"""Of the noise variance in each iteration: wide at first, so that far seeds feel a pull."""
MAX_ITERATIONS = 40
SETTLED_M, SETTLED_RAD, NEGLIGIBLE_COST = 0.02, 0.002, 15.0
"""Those that still count go on until they settle: a straggler would pass for another minimum."""
OTHER_FLOOR_SHARE, OTHER_FLOOR_STD_M, OTHER_FLOOR_SEED_M = 0.02, 10.0, 4.0
_VAGUE = np.diag([1e-4, 1e-4, 0.0, 0.3])
"""The information of knowing nothing: anywhere within 100 m, facing any way."""


@dataclass(frozen=True)
class Evidence:
    """Observations between the agent's radio and known places, a row each."""

    own_m: Array
    """n x 3: the radio, from where the agent is now, in the axes of its present estimate."""
    other_m: Array
    """n x 3: the other end, in `map`."""
    directions: Array
    """n x 3: the direction measured along, or zeros for a range."""
    values_m: Array
    variances_m2: Array
    noises_m: Array
    worths: Array
    """How much of each is news, given the lasting errors that it shares with the one before."""
    floor_m: float
    floor_std_m: float
    """The height at which the agent is expected to be now."""

    @property
    def is_range(self) -> Array:
        return np.where(self.directions.any(axis=1), 0.0, 1.0)


class Hypotheses(NamedTuple):
    poses: Array
    """k x 4: the agent's present x, y, z, and the turn from its estimate's axes to `map`."""
    covs: Array
    shares: Array
    """Their probabilities, in falling order."""
    errors_m: Array
    """The residuals of the best one."""


def search(evidence: Evidence) -> Hypotheses:
    """Descend from seeds all round the rings; weigh each minimum by Laplace's approximation."""
    seeds = _seeds(evidence)
    others_m = float(np.median(evidence.other_m[:, 2] - evidence.own_m[:, 2]))
    level = _descend(evidence, seeds, evidence.floor_m, evidence.floor_std_m, 1 - OTHER_FLOOR_SHARE)
    off_level = np.tile(level[0][_distinct(level[0], level[2])[:12]], (2, 1))
    off_level[:, 2] = others_m + np.repeat([1, -1], len(off_level) // 2) * OTHER_FLOOR_SEED_M
    found = level, _descend(evidence, off_level, others_m, OTHER_FLOOR_STD_M, OTHER_FLOOR_SHARE)
    kept = [_distinct(poses, log_shares) for poses, _, log_shares in found]
    poses, covs, log_shares = (
        np.concatenate([part[rows] for part, rows in zip(parts, kept, strict=True)])
        for parts in zip(*found, strict=True)
    )
    order = np.argsort(-log_shares, kind="stable")
    shares = np.exp(log_shares[order] - log_shares.max())
    errors_m, _ = _errors(evidence, poses[order[:1]])
    return Hypotheses(poses[order], covs[order], shares / shares.sum(), errors_m[0])


def _errors(evidence: Evidence, poses: Array) -> tuple[Array, Array]:
    """k x n errors (measured less predicted), and the k x n x 4 derivatives of the predictions."""
    own = evidence.own_m
    arm = np.exp(1j * poses[:, 3:]) * (own[:, 0] + 1j * own[:, 1])
    apart = poses[:, None, :3] - evidence.other_m
    apart[..., 0] += arm.real
    apart[..., 1] += arm.imag
    apart[..., 2] += own[:, 2]
    distances = np.sqrt(np.einsum("kni,kni->kn", apart, apart)) + 1e-9
    along = evidence.directions + apart * (evidence.is_range / distances)[..., None]
    by_turn = along[..., 1] * arm.real - along[..., 0] * arm.imag
    predicted = np.einsum("kni,kni->kn", along, apart)
    return evidence.values_m - predicted, np.concatenate([along, by_turn[..., None]], axis=2)


def _seeds(evidence: Evidence) -> Array:
    """For each heading, the best few places on the rings of some of the ranges."""
    own = evidence.own_m[:, 0] + 1j * evidence.own_m[:, 1]
    other = evidence.other_m[:, 0] + 1j * evidence.other_m[:, 1]
    headings = np.arange(HEADINGS) * math.tau / HEADINGS
    turns = np.exp(1j * headings)[:, None]
    ranges = np.flatnonzero(evidence.is_range)
    if not len(ranges):
        # Fixes alone are linear in the position, so any place will do as a start.
        flat = evidence.directions[:, :2]
        x_m, y_m = np.linalg.lstsq(flat, evidence.values_m, rcond=None)[0]
        return np.column_stack([np.tile([x_m, y_m, evidence.floor_m], (HEADINGS, 1)), headings])

    # Three rings, lest one be wild; the best of the three at each bearing.
    rings = ranges[[len(ranges) // 3, 2 * len(ranges) // 3, -1]]
    bearings = np.exp(1j * np.arange(BEARINGS) * math.tau / BEARINGS)
    some = ranges[:: len(ranges) // 40 + 1]
    rise_m = evidence.floor_m + evidence.own_m[some, 2] - evidence.other_m[some, 2]
    places, misfits = [], []
    for k in rings:
        place = other[k] + evidence.values_m[k] * bearings - turns * own[k]
        flat_m = np.abs(place[..., None] + turns[..., None] * own[some] - other[some])
        errors_m = evidence.values_m[some] - np.hypot(flat_m, rise_m)
        misfit = np.log1p(errors_m**2 / (9 * evidence.variances_m2[some])).sum(axis=2)
        dip = (misfit <= np.roll(misfit, 1, axis=1)) & (misfit <= np.roll(misfit, -1, axis=1))
        places.append(place)
        misfits.append(misfit + 1e6 * ~dip)
    # The best dip of each ring comes first, then the second best, which is often the mirror.
    ranks = [np.argsort(misfit, axis=1)[:, :2] for misfit in misfits]
    picks = [np.take_along_axis(p, rank, axis=1) for p, rank in zip(places, ranks, strict=True)]
    best = np.concatenate(picks, axis=1)
    heights = np.full(best.size, evidence.floor_m)
    yaws = np.repeat(headings, best.shape[1])
    return np.column_stack([best.real.ravel(), best.imag.ravel(), heights, yaws])


def _descend(
    evidence: Evidence, poses: Array, height_m: float, height_std_m: float, prior: float
) -> tuple[Array, Array, Array]:
    """Reweighted Gauss-Newton from each pose. Returns the minima, covariances and log shares."""
    height_information = np.diag([0.0, 0.0, height_std_m**-2, 0.0])
    leans = evidence.is_range
    for k in range(MAX_ITERATIONS + 1):
        widening = WIDENINGS[min(k, len(WIDENINGS) - 1)]
        errors_m, jacobian = _errors(evidence, poses)
        noises_m = evidence.noises_m * math.sqrt(widening)
        cost, weights, targets_m = costs(
            errors_m, evidence.variances_m2 * widening, noises_m, leans / math.sqrt(widening)
        )
        weighted = (jacobian * (weights * evidence.worths)[..., None]).transpose(0, 2, 1)
        information = weighted @ jacobian + height_information + _VAGUE
        total = cost @ evidence.worths + 0.5 * ((poses[:, 2] - height_m) / height_std_m) ** 2
        pull = weighted @ (errors_m - targets_m)[..., None]
        pull[:, 2, 0] += (height_m - poses[:, 2]) / height_std_m**2
        move = np.linalg.solve(information, pull)[..., 0]
        counts = (total < total.min() + NEGLIGIBLE_COST) | (k < len(WIDENINGS))
        settled = (np.abs(move[counts][:, [0, 1, 3]]) < (SETTLED_M, SETTLED_M, SETTLED_RAD)).all()
        if k == MAX_ITERATIONS or (widening == 1 and settled):
            break
        reach = np.maximum(np.abs(move[:, 3]) / 0.4, np.abs(move[:, :3]).max(axis=1) / 5)
        poses = (poses + move / np.maximum(reach, 1.0)[:, None])[counts]
        if k and k % 2 == 0:  # seeds meet on the way
            poses = poses[_distinct(poses, -total[counts])]
    log_shares = math.log(prior / height_std_m) - total - 0.5 * np.linalg.slogdet(information)[1]
    return poses, np.linalg.inv(information).astype(float), log_shares


def _distinct(poses: Array, scores: Array) -> Indices:
    """The rows that are not next to a better one, best first."""
    order = np.argsort(-scores, kind="stable")
    apart = np.abs(poses[order, None] - poses[order])
    near = (apart[..., :3].max(axis=2) < 0.3) & (np.cos(apart[..., 3]) > math.cos(0.05))
    return order[~np.tril(near, -1).any(axis=1)]
