"""Learn how large the range errors are, and how much of them lasts."""

import math
from dataclasses import dataclass

LEVEL_LIMITS = (1.0, 9.0)
LASTING_LIMITS = (0.1, 0.7)
PRIOR_RANGES = 30.0
MEMORY_RANGES = 1000.0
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
        surprise, before = (min(max(value, -CLIP), CLIP) for value in (surprise, before))
        level = self.level * math.exp(gain * noise_share * (surprise**2 - CLIPPED_VARIANCE))
        odds = self.lasting / (1 - self.lasting) * math.exp(4 * gain * kept * surprise * before)
        self.level = min(max(level, LEVEL_LIMITS[0]), LEVEL_LIMITS[1])
        self.lasting = min(max(odds / (1 + odds), LASTING_LIMITS[0]), LASTING_LIMITS[1])
