"""The Gamma pass. The parameters are the shapes, means, log means, log peaks and mean gaps.

With y = x / mean and gap = y - 1 - log(y), the joint log density is offsets[k] less the sum over
the columns of shape * gap + log(x). The statistics are y - 1, then the gaps.
A missing cell gives back its column's part of the offset, and has the expected statistics.
"""

import math

from mixquorum.arrays import Floats
from mixquorum.kernels.blocks import Block, Parameters, Pass
from mixquorum.kernels.compiling import inline
from mixquorum.kernels.elementary import if_seen, log
from mixquorum.kernels.simd import Lanes, add_products, fma, if_less, load, splat, store

_LARGE_SHAPE = 1e4  # past it, the shape times a difference of logarithms has too few digits
_TINY, _LIFT = 1e-300, 2.0**100


@inline
def _log(x: Lanes) -> Lanes:
    """The logarithm down to the denormals, which small shapes do produce."""
    return log(if_less(x, _TINY, x * _LIFT, x)) - if_less(x, _TINY, math.log(_LIFT), 0.0)


@inline
def _fill_joint(block: Block, offsets: Floats, parameters: Parameters) -> None:
    shapes, means, log_means, log_peaks, mean_gaps = parameters
    for k in range(len(shapes)):
        store(block.joint, k, splat(offsets[k]))
    for j in range(len(block.x)):
        x = load(block.x, j)
        log_x = _log(x)
        for k in range(len(shapes)):
            y = x * (1 / means[k, j])
            log_y = log_x - log_means[k, j] if shapes[k, j] < _LARGE_SHAPE else log(y)
            gap = y - 1.0 - log_y
            store(block.kept, (k, j), if_seen(x, gap, mean_gaps[k, j]))
            cost = if_seen(x, fma(gap, shapes[k, j], log_x), log_peaks[k, j])
            store(block.joint, k, load(block.joint, k) - cost)


@inline
def _add_statistics(block: Block, parameters: Parameters, sums: Floats) -> None:
    means, d = parameters[1], len(block.x)
    for k in range(len(means)):
        r = load(block.joint, k)
        for j in range(d):
            x = load(block.x, j)
            add_products(sums, (k, 1 + j), r, if_seen(x, fma(x, 1 / means[k, j], -1.0), 0.0))
            add_products(sums, (k, 1 + d + j), r, load(block.kept, (k, j)))


PASS = Pass(_fill_joint, _add_statistics)
