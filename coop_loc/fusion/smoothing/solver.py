"""Sparse nonlinear least squares."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from coop_loc.fusion.gaussian import Indices
from coop_loc.fusion.smoothing.marginals import marginals
from coop_loc.records import Array

MAX_ITERATIONS = 30
SETTLED = 2e-5
"""The fall in cost, for each residual, below which iterating stops."""
REFACTORIZE_AT = (0, 1, 2, 4, 8, 16)
"""The information matrix soon changes too little to be worth factorizing in each iteration."""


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


def solve(
    factors: Sequence[Factors], x: Array, times_s: Array, blocks: Indices
) -> tuple[Array, Array]:
    """Gauss-Newton from `x`. Returns the minimum, and the covariance of each row of `blocks`.

    Variables are eliminated in the order of `times_s`, which makes the work linear in the run's
    length. General orderings, such as minimum degree, fill a team's factor far more.
    """
    rank = np.argsort(np.argsort(times_s, kind="stable"))

    def linearize(at: Array, first_pass: bool = False) -> tuple[list[Rows], float]:
        rows = [group.rows(at, first_pass) for group in factors]
        return rows, sum(group.cost for group in rows)

    rows, cost, share = linearize(x, first_pass=True)[0], np.inf, 1.0
    for iteration in range(MAX_ITERATIONS):
        jacobian = _jacobian(rows, rank)
        residuals = np.concatenate([group.residuals for group in rows])
        if fresh := iteration in REFACTORIZE_AT or share < 1:
            factorization = None  # freed before the next is made
            factorization = _factorize(jacobian)
        assert factorization is not None
        move = -factorization.solve(jacobian.T @ residuals)[rank]
        for share in 1.0, 0.4, 0.1, 0.02, 0.0:
            rows, new_cost = linearize(x + share * move)
            if new_cost <= cost:
                break
        x, gain, cost = x + share * move, cost - new_cost, new_cost
        if gain < SETTLED * len(residuals) and (fresh or share == 1):
            break
    del factorization
    return x, marginals(_factorize(_jacobian(rows, rank)), rank[blocks])


def _factorize(jacobian: sparse.csr_matrix) -> SuperLU:
    information = (jacobian.T @ jacobian).tocsc()
    return splu(information, "NATURAL", diag_pivot_thresh=0.0, options={"SymmetricMode": True})


def _jacobian(groups: list[Rows], rank: Indices) -> sparse.csr_matrix:
    matrices = []
    for rows in groups:
        used = rows.derivatives != 0
        parts = rows.derivatives[used], rank[rows.variables[used]], np.r_[0, used.sum(1).cumsum()]
        matrices.append(sparse.csr_matrix(parts, shape=(len(used), len(rank))))
    return sparse.vstack(matrices, format="csr")
