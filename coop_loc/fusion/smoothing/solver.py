"""Sparse nonlinear least squares, and the covariances of its solution."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np
import qdldl
from scipy import sparse
from scipy.linalg.lapack import dtrtri

from coop_loc.fusion.gaussian import Indices
from coop_loc.records import Array

MAX_ITERATIONS = 30
SETTLED = 2e-5
"""The fall in cost, for each residual, below which iterating stops."""


class Rows(NamedTuple):
    """Whitened residuals, each of which depends on k variables."""

    residuals: Array
    variables: Indices
    """m x k"""
    derivatives: Array
    """m x k"""
    cost: float


class Factors(Protocol):
    def rows(self, x: Array, first_pass: bool) -> Rows: ...


def gaussian_rows(residuals: Array, variables: Indices, derivatives: Array) -> Rows:
    width = derivatives.shape[-1]
    variables = np.broadcast_to(variables, derivatives.shape).reshape(-1, width)
    cost = float((residuals**2).sum()) / 2
    return Rows(residuals.ravel(), variables, derivatives.reshape(-1, width), cost)


def solve(factors: Sequence[Factors], x: Array, blocks: Indices) -> tuple[Array, Array]:
    """Gauss-Newton from `x`. Returns the minimum, and the covariance of each row of `blocks`."""
    pairs = (
        np.repeat(blocks, blocks.shape[1], axis=1).ravel(),
        np.tile(blocks, blocks.shape[1]).ravel(),
    )
    # Covariances are found only where the factor has entries, so every block is given some.
    pattern = sparse.csc_matrix((np.full(len(pairs[0]), 1e-30), pairs), shape=(len(x), len(x)))

    def linearize(at: Array, first_pass: bool = False) -> tuple[list[Rows], float]:
        rows = [group.rows(at, first_pass) for group in factors]
        return rows, sum(group.cost for group in rows)

    rows, cost = linearize(x, first_pass=True)[0], np.inf
    for _ in range(MAX_ITERATIONS):
        jacobian = sparse.vstack([_matrix(group, len(x)) for group in rows], format="csr")
        residuals = np.concatenate([group.residuals for group in rows])
        information = sparse.triu(jacobian.T @ jacobian + pattern, format="csc")
        factorization = qdldl.Solver(information, upper=True)
        move = -factorization.solve(jacobian.T @ residuals)
        for share in 1.0, 0.4, 0.1, 0.02, 0.0:
            rows, new_cost = linearize(x + share * move)
            if new_cost <= cost:
                break
        x, gain, cost = x + share * move, cost - new_cost, new_cost
        if gain < SETTLED * len(residuals):
            break
    return x, marginals(factorization, *pairs).reshape(*blocks.shape, -1)


def _matrix(rows: Rows, size: int) -> sparse.csr_matrix:
    count, width = rows.derivatives.shape
    parts = rows.derivatives.ravel(), rows.variables.ravel(), np.arange(count + 1) * width
    matrix = sparse.csr_matrix(parts, shape=(count, size), copy=True)
    matrix.eliminate_zeros()
    return matrix


def marginals(factorization: qdldl.Solver, rows: Indices, columns: Indices) -> Array:
    """Entries of the inverse, by Takahashi's recursion; each must be one that the matrix has.

    From the last column of L back, the inverse over a column's entries follows from the inverse
    over its parent's. Runs of columns with the same entries are taken together.
    """
    lower, diagonal, order = factorization.factors()
    size, starts, entries = len(diagonal), lower.indptr, lower.indices
    counts = np.diff(starts)
    parents = np.where(counts > 0, np.append(entries, -1)[starts[:-1]], -1)
    continues = (parents[:-1] == np.arange(1, size)) & (counts[:-1] == counts[1:] + 1)
    firsts = np.flatnonzero(np.r_[True, ~continues])
    ends = np.r_[firsts[1:], size]
    run_of = np.repeat(np.arange(len(firsts)), ends - firsts)
    parent_runs = np.where(parents[ends - 1] >= 0, run_of[parents[ends - 1]], -1)
    children = np.bincount(parent_runs[parent_runs >= 0], minlength=len(firsts))

    position = np.argsort(order)
    low, high = np.sort([position[rows], position[columns]], axis=0)
    wanted = np.argsort(low, kind="stable")
    wanted_from = np.searchsorted(low[wanted], np.r_[firsts, size])
    found = np.empty(len(rows))

    fronts: dict[int, tuple[Indices, Array]] = {}
    for run in reversed(range(len(firsts))):
        first, end, parent = firsts[run], ends[run], parent_runs[run]
        below, width = entries[starts[end - 1] : starts[end]], end - first
        members = np.concatenate([np.arange(first, end), below])
        panel = np.eye(width, len(members))
        beyond = np.arange(len(members)) > np.arange(width)[:, None]
        panel[beyond] = lower.data[starts[first] : starts[end]]
        undo = dtrtri(panel[:, :width], unitdiag=True)[0]
        front = np.empty((len(members), len(members)))
        front[:width, :width] = (undo / diagonal[first:end]) @ undo.T
        if parent >= 0:
            known, above = fronts[parent]
            picks = known.searchsorted(below)
            rest, reach = above.take(picks, 0).take(picks, 1), undo @ panel[:, width:]
            cross = -reach @ rest
            front[width:, width:], front[:width, width:], front[width:, :width] = (
                rest,
                cross,
                cross.T,
            )
            front[:width, :width] -= cross @ reach.T
            children[parent] -= 1
            if not children[parent]:
                del fronts[parent]
        if children[run]:
            fronts[run] = members, front
        asked = wanted[wanted_from[run] : wanted_from[run + 1]]
        found[asked] = front[low[asked] - first, members.searchsorted(high[asked])]
    return found
