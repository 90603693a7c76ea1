"""Blocks of a sparse matrix's inverse, by Takahashi's recursion.

With the matrix factorized as L D L', the inverse over some columns follows from the inverse over
the later variables that those columns of L touch. So one dense front is swept from the last
column back to the first.
"""

import numpy as np
from scipy.linalg.lapack import dtrtri
from scipy.sparse.linalg import SuperLU

from coop_loc.fusion.gaussian import Indices
from coop_loc.records import Array

PANEL = 64
"""Columns that are taken together."""


def marginals(factorization: SuperLU, blocks: Indices) -> Array:
    """For n rows of k variables each, the n x k x k covariances."""
    lower, diagonal = factorization.L, factorization.U.diagonal()
    blocks = factorization.perm_c[blocks]
    firsts = range(0, len(diagonal), PANEL)
    panel_of = blocks.min(axis=1) // PANEL
    by_panel = np.argsort(panel_of, kind="stable")
    wanted = np.split(by_panel, np.searchsorted(panel_of[by_panel], range(1, len(firsts))))

    fronts, members = [], np.zeros(0, dtype=np.int64)
    for first, asked in zip(firsts, wanted, strict=True):
        end = min(first + PANEL, len(diagonal))
        touched = lower.indices[lower.indptr[first] : lower.indptr[end]]
        carried = members[members >= first]
        members = np.unique(np.r_[first:end, carried, touched, blocks[asked].ravel()])
        fronts.append(members)

    found = np.empty((*blocks.shape, blocks.shape[1]))
    later, inverse = members, np.zeros((len(members), len(members)))
    for first, members, asked in reversed(list(zip(firsts, fronts, wanted, strict=True))):
        columns = lower[:, first : first + PANEL].tocoo()
        width = columns.shape[1]
        panel = np.zeros((len(members), width))
        panel[members.searchsorted(columns.row), columns.col] = columns.data
        undo = np.tril(dtrtri(panel[:width], lower=True)[0])
        picks = later.searchsorted(members[width:])
        rest, reach = inverse.take(picks, 0).take(picks, 1), panel[width:] @ undo
        cross = -rest @ reach
        corner = (undo.T / diagonal[first : first + width]) @ undo - reach.T @ cross
        later, inverse = members, np.block([[(corner + corner.T) / 2, cross.T], [cross, rest]])
        picks = members.searchsorted(blocks[asked])
        found[asked] = inverse[picks[:, :, None], picks[:, None]]
    return found
