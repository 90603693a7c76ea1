"""A large Gaussian under many small changes."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.blas import dgemm

from coop_loc.compiled import compiled
from coop_loc.records import Array

Indices = NDArray[np.int64]
Parts = tuple[Array, Array, Array, int]
"""A covariance as the kernels take it: settled, queue, signs, and how many terms are queued."""


def indices(values: Sequence[int]) -> Indices:
    return np.array(values, dtype=np.int64)


class Gaussian:
    """A mean and a full covariance.

    Each update takes a rank-one term off the covariance. Doing that at once is bound by memory
    traffic, so the terms are queued and taken off in one matrix product:
    covariance = settled - queue' diag(signs) queue. The result is the same.
    """

    def __init__(self, mean: Array, cov: Array) -> None:
        self.mean = np.array(mean, dtype=float)
        self._settled = np.array(cov, dtype=float, order="C")
        depth = min(max(len(mean) // 24, 16), 96)
        self._queue = np.zeros((depth, len(mean)))
        self._signs = np.zeros(depth)
        self._queued = 0

    def cov(self) -> Array:
        self._settle()
        return (self._settled + self._settled.T) / 2

    def parts(self) -> Parts:
        return self._settled, self._queue, self._signs, self._queued

    def block(self, states: Indices) -> Array:
        """The covariance of a few states."""
        block = np.empty((len(states), len(states)))
        _block(self.parts(), states, block)
        return block

    def project(self, states: Indices, row: Array) -> tuple[Array, float]:
        """For z = row . x[states]: its covariance with every state, and its variance."""
        cross = np.zeros(len(self.mean))
        return cross, _project(self.parts(), states, row, cross)

    def update(self, cross: Array, slope: float, curvature: float) -> None:
        """Condition on evidence about a projection z, whose covariance with the states is `cross`.

        `slope` and `curvature` are the first and the negated second derivative of the evidence's
        log density with respect to z's prior mean. A Kalman update has e / S and 1 / S.
        """
        _update(self.mean, self._queue[self._queued], cross, slope, math.sqrt(abs(curvature)))
        self._signs[self._queued] = math.copysign(1.0, curvature)
        self._queued += 1
        if self._queued == len(self._signs):
            self._settle()

    def measure(self, states: Indices, rows: Array, errors: Array, variances: Array) -> None:
        """A Kalman update on rows . x[states], with independent noises."""
        before = self.mean[states]
        for row, error, variance in zip(rows, errors.tolist(), variances.tolist(), strict=True):
            cross, prior = self.project(states, row)
            error -= row.dot(self.mean[states] - before)
            self.update(cross, error / (prior + variance), 1 / (prior + variance))

    def transform(self, targets: Indices, sources: Indices, jacobian: Array, noise: Array) -> None:
        """Make the errors of `targets` jacobian . error[sources] + noise. The mean stays."""
        _transform(self._settled, self._queue, self._queued, targets, sources, jacobian, noise)

    def fade(self, state: int, kept: float, variance: float) -> None:
        """Shrink one state toward zero by the factor `kept`, and add `variance` to it."""
        self.mean[state] *= kept
        _fade(self._settled, self._queue, state, kept, variance)

    def _settle(self) -> None:
        if self._queued:
            terms = self._queue[: self._queued]
            signed = terms * self._signs[: self._queued, None]
            # Transposed views are in Fortran order, which lets BLAS work in place.
            dgemm(-1.0, terms.T, signed.T, 1.0, self._settled.T, trans_b=True, overwrite_c=True)
            self._queued = 0


# The kernels loop over a few states and leave the long rows to array operations, which is fast
# both compiled and not.


@compiled
def variance_of(cov: Parts, states: Indices, row: Array) -> float:
    """Of row . x[states]."""
    settled, _, signs, queued = cov
    variance = 0.0
    for i in range(len(states)):
        for j in range(len(states)):
            variance += row[i] * settled[states[i], states[j]] * row[j]
    along = _along_queue(cov, states, row)
    return max(float(variance - (signs[:queued] * along * along).sum()), 0.0)


@compiled
def _along_queue(cov: Parts, states: Indices, row: Array) -> Array:
    _, queue, _, queued = cov
    along = np.zeros(queued)
    for k in range(len(states)):
        _add(along, row[k], queue[:queued, states[k]])
    return along


@compiled
def _block(cov: Parts, states: Indices, block: Array) -> None:
    settled, queue, signs, queued = cov
    for i in range(len(states)):
        for j in range(i + 1):
            entry = settled[states[i], states[j]]
            for k in range(queued):
                entry -= queue[k, states[i]] * signs[k] * queue[k, states[j]]
            block[i, j] = block[j, i] = entry


@compiled
def _project(cov: Parts, states: Indices, row: Array, cross: Array) -> float:
    settled, queue, signs, queued = cov
    for k in range(len(states)):
        _add(cross, row[k], settled[states[k]])
    if queued:
        cross -= np.dot(_along_queue(cov, states, row) * signs[:queued], queue[:queued])
    variance = 0.0
    for k in range(len(states)):
        variance += row[k] * cross[states[k]]
    return max(variance, 0.0)


@compiled
def _add(total: Array, factor: float, values: Array) -> None:
    if factor:
        total += factor * values


@compiled
def _update(mean: Array, term: Array, cross: Array, slope: float, weight: float) -> None:
    mean += slope * cross
    np.multiply(cross, weight, term)


@compiled
def _transform(
    settled: Array,
    queue: Array,
    queued: int,
    targets: Indices,
    sources: Indices,
    jacobian: Array,
    noise: Array,
) -> None:
    count = len(targets)
    rows, terms = np.zeros((count, len(settled))), np.zeros((count, queued))
    for i in range(count):
        row, term = rows[i], terms[i]
        for k in range(len(sources)):
            if jacobian[i, k]:
                row += jacobian[i, k] * settled[sources[k]]
                term += jacobian[i, k] * queue[:queued, sources[k]]
    corner = noise.copy()
    for k in range(len(sources)):
        for i in range(count):
            line = corner[i]
            line += jacobian[i, k] * rows[:, sources[k]]
    for i in range(count):  # np.positive copies, and compiles far faster than a slice assignment
        np.positive(rows[i], settled[targets[i]])
        np.positive(rows[i], settled[:, targets[i]])
        np.positive(terms[i], queue[:queued, targets[i]])
    for i in range(count):
        for j in range(count):
            settled[targets[i], targets[j]] = (corner[i, j] + corner[j, i]) / 2


@compiled
def _fade(settled: Array, queue: Array, state: int, kept: float, variance: float) -> None:
    row, column, terms = settled[state], settled[:, state], queue[:, state]
    row *= kept
    column *= kept
    terms *= kept
    row[state] += variance
