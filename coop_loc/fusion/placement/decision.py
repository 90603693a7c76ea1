"""When one hypothesis is left."""

import math

import numpy as np

from coop_loc.fusion.placement.evidence import Evidence
from coop_loc.fusion.placement.hypotheses import Hypotheses
from coop_loc.records import Array

# The best pose must be this sharp, and all that differ from it this unlikely. The limits ease from
# value to value at the distances in PATIENCE_M: early on, a few more strides help a lot.
SHARP_M = (0.55, 0.68, 1.0)
SHARP_RAD = (0.08, 0.1, 0.12)
DOUBT = (0.001, 0.002, 0.005)
PATIENCE_M = (10.0, 30.0, 38.0)
SAME_M, SAME_RAD = 1.5, 0.25
MIN_AGREEING = 0.6


def agrees(evidence: Evidence, errors_m: Array) -> bool:
    agreeing = errors_m**2 < 9 * evidence.variances_m2
    return bool(agreeing[evidence.directions[:, 2] == 0].mean() >= MIN_AGREEING)


def lack(evidence: Evidence, hypotheses: Hypotheses, walked_m: float, is_full: bool) -> str:
    """What stands in the way of a decision; empty if nothing does."""
    if not agrees(evidence, hypotheses.errors_m):
        return "measurements that agree with its steps"

    sharp_m, sharp_rad, doubt = (
        np.interp(walked_m, PATIENCE_M, limits) for limits in (SHARP_M, SHARP_RAD, DOUBT)
    )
    # Fixes have no mirror image to mistake, and a full window holds all that it ever will.
    level_fixes = np.count_nonzero(evidence.directions[:, :2].any(axis=1))
    leeway = 2.0 if is_full or level_fixes > evidence.is_range.sum() + 2 else 1.0
    leeway_m = leeway * max(1.0, (leeway - 1) * float(np.median(evidence.noises_m)) / sharp_m)
    cov = hypotheses.covs[0]
    std_m, std_rad = math.sqrt(np.linalg.eigvalsh(cov[:2, :2])[-1]), math.sqrt(cov[3, 3])
    if std_m > sharp_m * leeway_m or std_rad > sharp_rad * leeway:
        return "more walking, across the others' direction: its pose is still too vague"

    apart = hypotheses.poses - hypotheses.poses[0]
    same = np.hypot(apart[:, 0], apart[:, 1]) < SAME_M * leeway_m
    same &= np.cos(apart[:, 3]) > math.cos(SAME_RAD * leeway)
    if hypotheses.shares[~same].sum() > doubt:
        return "a turn, or another radio: a mirror image of its path fits as well"
    return ""
