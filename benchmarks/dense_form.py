"""Algorithms 2 and 3 as the paper prints them, with its matrices T: a reference, and slow."""

import numpy as np
from scipy.linalg import block_diag


def transformation(size: int, a: int, b: int, scaling: np.ndarray) -> tuple[np.ndarray, ...]:
    """T and its inverse, for the positions that begin at the indices a and b."""
    first = [*range(a, a + 3), *range(b, b + 3)]
    places = np.argsort(np.r_[first, np.delete(np.arange(size), first)])
    mixing, rest = np.block([[scaling, -scaling], [scaling, scaling]]), np.eye(size - 6)
    return block_diag(mixing, rest)[:, places], block_diag(np.linalg.inv(mixing), rest)[places]


def condition(x, cov, a, b, scaling, moments):
    """`moments(z1, P_z1)` gives z1's conditional mean and covariance, or None for no change."""
    t, back = transformation(len(x), a, b, scaling)
    z, p = t @ x, t @ cov @ t.T
    z1, z2, p1, p12, p2 = z[:3], z[3:], p[:3, :3], p[:3, 3:], p[3:, 3:]
    if (conditioned := moments(z1, p1)) is None:
        return x, cov
    m1, central = conditioned
    c1 = central + np.outer(m1, m1)
    u = p12.T @ np.linalg.inv(p1)
    v = z2 - u @ z1
    m2 = v + u @ m1
    mixed = np.outer(u @ m1, v) + np.outer(v, u @ m1)
    new2 = p2 - u @ p12 + np.outer(v, v) + mixed + u @ c1 @ u.T - np.outer(m2, m2)
    new12 = np.outer(m1, v) + c1 @ u.T - np.outer(m1, m2)
    return back @ np.r_[m1, m2], back @ np.block([[central, new12], [new12.T, new2]]) @ back.T
