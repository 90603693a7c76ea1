"""The heavy-tailed error of one observation: a mixture of Gaussians of growing width."""

import math

import numpy as np

from coop_loc.compiled import compiled
from coop_loc.records import Array

# Each component's probability, and its mean and added standard deviation in units of the noise.
# The wide ones lean long, as a signal that takes a detour does; `lean` switches that off.
SHARES = (0.88, 0.08, 0.03, 0.01)
LEANS = (0.0, 1.0, 2.0, 0.0)
WIDTHS = (0.0, 2.0, 7.0, 60.0)
BELIEVED = 2
"""An observation counts as accepted where the first two components explain it."""


@compiled
def weigh(error_m: float, variance_m2: float, noise_m: float, lean: float) -> tuple[float, ...]:
    """The slope and curvature for `Gaussian.update`, and the probability of being believable.

    `variance_m2` is that of the prediction plus the ordinary white noise.
    """
    total = slope = second = believed = 0.0
    for k in range(len(SHARES)):
        spread = variance_m2 + (WIDTHS[k] * noise_m) ** 2
        pull = (error_m - lean * LEANS[k] * noise_m) / spread
        density = SHARES[k] * math.exp(-0.5 * pull * pull * spread) / math.sqrt(spread)
        total += density
        slope += density * pull
        second += density * (1 / spread - pull * pull)
        if k < BELIEVED:
            believed += density
    # No Gaussian is wide enough for a wild value: a flat floor lets it be ignored altogether.
    total += 1e-5 / math.sqrt(variance_m2 + (WIDTHS[-1] * noise_m) ** 2)
    slope /= total
    return slope, second / total + slope * slope, believed / total


def costs(
    errors_m: Array, variances_m2: Array, noises_m: Array, leans: Array
) -> tuple[Array, Array, Array]:
    """The same mixture for least squares: -log density, and the weight and target of a residual.

    Minimizing weight * (error - target)^2 is one step of expectation-maximization.
    """
    total = weight = target = np.zeros_like(errors_m)
    for share, lean, width in zip(SHARES, LEANS, WIDTHS, strict=True):
        spread, mean = variances_m2 + (width * noises_m) ** 2, lean * leans * noises_m
        density = share / np.sqrt(spread) * np.exp(-0.5 * (errors_m - mean) ** 2 / spread)
        total, weight = total + density, weight + density / spread
        target = target + density * mean / spread
    total = total + 1e-5 / np.sqrt(spread)
    return -np.log(total), weight / total, target / np.maximum(weight, 1e-300)
