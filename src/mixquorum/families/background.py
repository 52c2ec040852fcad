"""The density of stray rows: a multivariate Cauchy about the whole mixture, and much broader.

It follows from the mixture's own moments, so no site has a say in it. Its tails are so heavy that
it suits strays at any distance, and a farther row still has a lower density.
"""

import math

import numpy as np

from mixquorum.arrays import Floats, row_blocks

# In the mixture's deviations. With 5% of strays about two clusters in a plane, the background then
# takes over some 3.7 deviations from a cluster's centre, and one honest row in a thousand.
BREADTH = 5.0


def place(weights: Floats, means: Floats, variances: Floats) -> tuple[Floats, Floats]:
    """The centre and the scales, from the components' moments in each column."""
    centre = weights @ means
    return centre, BREADTH * np.sqrt(weights @ (variances + (means - centre) ** 2))


def log_peak(n_features: int) -> float:
    """The log density at the centre, where every scale is one."""
    power = (n_features + 1) / 2
    return math.lgamma(power) - power * math.log(math.pi)


def cauchy_log_density(rows: Floats, centre: Floats, scales: Floats) -> Floats:
    """The log density of each row's observed cells, shape (n,)."""
    d = len(centre)
    powers = np.arange(1, d + 2) / 2  # for each number of observed cells
    peaks = np.array([log_peak(count) for count in range(d + 1)])
    result, log_scales = np.empty(len(rows)), np.log(scales)
    for block in row_blocks(*rows.shape):
        z = (rows[block] - centre) / scales
        squares, seen, log_volumes = np.einsum("nd,nd->n", z, z), d, log_scales.sum()
        if np.isnan(squares.sum()):
            present = ~np.isnan(z)
            squares, seen = np.nansum(z * z, axis=1), present.sum(axis=1)
            log_volumes = present @ log_scales
        result[block] = peaks[seen] - log_volumes - powers[seen] * np.log1p(squares)
    return result
