"""How far honest estimates scatter, in coordinates where sampling noise has variance one."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mixquorum.arrays import Floats

_SIGMAS = 4.2  # sampling noise passes the threshold about once in 75,000 times
_MOST_STRETCH = 4.0  # how much longer the tail is taken to be where sites really differ


class Noise(NamedTuple):
    """What honest estimates of one population look like."""

    n_location: int  # the leading coordinates; a shift there should not hide in the others' noise
    most_scatter: float  # the variance that they can reach, as a multiple of sampling noise
    grace: float = 0.0  # for heavy tails: up to this distance, an odd shape only counts for less

    def blocks(self, width: int) -> list[slice]:
        """The coordinates of location, and those of shape if there are any."""
        shape = [slice(self.n_location, width)] if width > self.n_location else []
        return [slice(0, self.n_location), *shape]

    def thresholds(self, scatter: Floats, width: int) -> Floats:
        """The largest distance that counts in full in each block, given the median site's.

        Sampling noise has chi-square tails over all the coordinates. Whatever exceeds it comes
        from overlap, heavy tails or real differences between sites. That tends to lie along a few
        directions, so it gets the far longer tail of a chi-square with at most three degrees of
        freedom, stretched further where no single population could scatter so.
        """
        degrees = [block.stop - block.start for block in self.blocks(width)]
        few = np.minimum(degrees, 3)
        excess = np.maximum(scatter - _chi_square(degrees, 0.0), 0.0)
        stretch = np.clip(np.maximum(scatter, scatter[0]) / self.most_scatter, 1.0, _MOST_STRETCH)
        tail = stretch * _chi_square(few, _SIGMAS) / _chi_square(few, 0.0)
        limits: Floats = _chi_square(degrees, _SIGMAS) + excess * tail
        return limits


def _chi_square(degrees: ArrayLike, sigmas: float) -> Floats:
    """A chi-square quantile over its degrees of freedom (Wilson and Hilferty, 1931)."""
    variance = 2 / (9 * np.asarray(degrees))
    quantile: Floats = (1 - variance + sigmas * np.sqrt(variance)) ** 3
    return quantile
