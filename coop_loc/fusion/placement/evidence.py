"""What was measured along an agent's path, and how well a pose of that path fits it."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from coop_loc.fusion.robust import costs
from coop_loc.records import Array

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


class Fit(NamedTuple):
    """The cost of each of k poses, and its normal equations."""

    costs: Array
    informations: Array
    pulls: Array


def errors(evidence: Evidence, poses: Array) -> tuple[Array, Array]:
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


def fit(evidence: Evidence, poses: Array, widening: float) -> Fit:
    """Of the observations alone, with their variances multiplied by `widening`."""
    errors_m, jacobian = errors(evidence, poses)
    root = math.sqrt(widening)
    cost, weights, targets_m = costs(
        errors_m,
        evidence.variances_m2 * widening,
        evidence.noises_m * root,
        evidence.is_range / root,
    )
    weighted = (jacobian * (weights * evidence.worths)[..., None]).transpose(0, 2, 1)
    pulls = weighted @ (errors_m - targets_m)[..., None]
    return Fit(cost @ evidence.worths, weighted @ jacobian, pulls[..., 0])


def fit_on_floor(evidence: Evidence, poses: Array, widening: float) -> Fit:
    """Of the observations and the expected height."""
    cost, informations, pulls = fit(evidence, poses, widening)
    rise_m, information = poses[:, 2] - evidence.floor_m, evidence.floor_std_m**-2
    informations[:, 2, 2] += information
    pulls[:, 2] -= information * rise_m
    return Fit(cost + information * rise_m**2 / 2, informations + _VAGUE, pulls)
