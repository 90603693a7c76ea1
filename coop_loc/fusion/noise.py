"""Learn how large the range errors are, and how much of them lasts."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

LEVEL_LIMITS = (1.0, 9.0)
LASTING_LIMITS = (0.1, 0.7)
PRIOR_RANGES = 30.0
MEMORY_RANGES = 1000.0
FIT_MIN_LEVEL, FIT_MIN_LASTING = 0.4, 0.02
FIT_PRIOR, FIT_COST = 8.0, 5.0
"""For a fit: the stated noise counts as this many residuals, and the fit uses up this many."""
CLIP = 2.5
CLIPPED_VARIANCE = 0.98
"""Of a standard normal variable cut off at CLIP."""


@dataclass
class RangeNoise:
    level: float = 1.0
    """The variance of an ordinary error, over that of the stated noise."""
    lasting: float = 0.6
    """The share of that variance which lasts on its link."""
    ranges: float = PRIOR_RANGES

    def learn(self, surprise: float, before: float, kept: float, noise_share: float) -> None:
        """Under the right model, innovations have unit variance and do not follow each other.

        `surprise` and `before` are this and the link's previous innovation in standard
        deviations, and `noise_share` is the part of this one's variance that is the radio's.
        """
        self.ranges = min(self.ranges + 1, MEMORY_RANGES)
        gain = 2 / self.ranges
        surprise, before = _limited(surprise, -CLIP, CLIP), _limited(before, -CLIP, CLIP)
        level = self.level * math.exp(gain * noise_share * (surprise**2 - CLIPPED_VARIANCE))
        odds = self.lasting / (1 - self.lasting) * math.exp(4 * gain * kept * surprise * before)
        self.level = _limited(level, *LEVEL_LIMITS)
        self.lasting = _limited(odds / (1 + odds), *LASTING_LIMITS)

    def refit(self, links: Iterable[list[tuple[float, float]]]) -> RangeNoise:
        """A new estimate from a fit's residuals, in standard deviations, each with its `kept`."""
        count = squares = products = expected = 0.0
        for link in links:
            surprises, kept = np.array(link).T
            inside = np.abs(surprises) < 2 * CLIP
            surprises = np.clip(surprises, -CLIP, CLIP) * inside
            count, squares = count + inside.sum(), squares + surprises @ surprises
            products += surprises[1:] @ surprises[:-1]
            expected += kept[1:] @ (surprises[1:] ** 2 + surprises[:-1] ** 2) / 2
        level = (self.level * squares + FIT_PRIOR) / (max(count - FIT_COST, 0.0) + FIT_PRIOR)
        lasting = (products + FIT_PRIOR * RangeNoise.lasting) / (expected + FIT_PRIOR)
        level = _limited(level, FIT_MIN_LEVEL, LEVEL_LIMITS[1])
        return RangeNoise(level, _limited(lasting, FIT_MIN_LASTING, LASTING_LIMITS[1]))


def _limited(value: float, low: float, high: float) -> float:
    return low if value < low else high if value > high else value
