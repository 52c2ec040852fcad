"""The Gaussian pass over rows with missing cells, at a cost that follows their number.

With the precision P and a row's missing columns M, the conditional covariance of those cells is
the inverse of P[M, M]. With c = x - mean, and zero in M, their conditional mean is that inverse
times -(P c)[M]. The row so filled has the Mahalanobis distance of its observed cells, so the rest
is the complete pass. Each lane inverts its own P[M, M], padded to the largest in the block.

The parameters are the means, the whiteners and the precisions.
"""

import math
from typing import NamedTuple

import numpy as np

from mixquorum.arrays import Floats, Ints
from mixquorum.kernels.blocks import Parameters, Pass, aligned, new_block
from mixquorum.kernels.compiling import inline, subroutine
from mixquorum.kernels.elementary import if_seen, log
from mixquorum.kernels.simd import LANES, add_products, fma, load, splat, store

_PADDING = 2 * math.pi  # the precision of a cell whose peak density is one


class GapBlock(NamedTuple):
    """A `Block`, and room for each lane's missing cells."""

    x: Floats
    kept: Floats
    joint: Floats
    centred: Floats  # (d,): c, and then the filled row less the mean
    pulls: Floats  # (d,): P c
    gathered: Floats  # (d,): one number for each missing cell
    matrix: Floats  # a lower triangle by rows: P[M, M], and then minus its inverse
    gaps: Ints  # (LANES, d + 1): how many cells each lane lacks, and then their columns
    most: Ints  # (1,): the largest of those counts
    doubts: Floats  # (K, d, d): the lower triangles of the summed conditional covariances


def new_gap_block(k: int, d: int) -> GapBlock:
    """Room for one pass. Of the matrix, only as much is touched as the gaps need."""
    return GapBlock(
        *new_block(k, d),
        aligned(d, LANES),
        aligned(d, LANES),
        aligned(d, LANES),
        aligned(d * (d + 1) // 2, LANES),
        np.zeros((LANES, d + 1), np.intp),
        np.zeros(1, np.intp),
        np.zeros((k, d, d)),
    )


@subroutine
def _find_gaps(x: Floats, gaps: Ints) -> int:
    most = 0
    for lane in range(LANES):
        count = 0
        for j in range(len(x)):
            gaps[lane, np.uintp(1 + count)] = j  # stays only if the count moves on
            count += x[j, lane] != x[j, lane]
        gaps[lane, 0], most = count, max(most, count)
    return most


@inline
def _cell(i: int, j: int) -> int:
    return max(i, j) * (max(i, j) + 1) // 2 + min(i, j)


@subroutine
def _invert(matrix: Floats, column: Floats, gaps: Ints, most: int, precision: Floats) -> None:
    """Minus the inverse of each lane's P[M, M], by the sweep operator (Goodnight, 1979).

    The log of the conditional density's peak is left in `column[0]`.
    """
    for a in range(most):
        for b in range(a + 1):
            store(matrix, _cell(a, b), splat(_PADDING * (a == b)))
    for lane in range(LANES):
        cell = 0
        for a in range(gaps[lane, 0]):
            row = np.uintp(gaps[lane, 1 + a])
            for b in range(a + 1):
                matrix[np.uintp(cell), lane] = precision[row, np.uintp(gaps[lane, 1 + b])]
                cell += 1
    log_peak = splat(0.0)
    for p in range(most):
        for a in range(most):
            store(column, a, load(matrix, _cell(a, p)))
        pivot = abs(load(column, p))  # rounding may tip that of a nearly singular matrix
        inverse = 1.0 / pivot
        log_peak = fma(log(pivot * (1 / _PADDING)), 0.5, log_peak)
        for a in range(most):
            share = load(column, a) * inverse
            for b in range(a + 1):
                store(matrix, _cell(a, b), load(matrix, _cell(a, b)) - share * load(column, b))
        for a in range(most):
            store(matrix, _cell(a, p), load(column, a) * inverse)
        store(matrix, _cell(p, p), 0.0 - inverse)
    store(column, 0, log_peak)


@subroutine
def _fill_gaps(block: GapBlock, precision: Floats) -> None:
    """Put the conditional means into `centred`, once `_invert` has run."""
    centred, pulls, gathered, gaps = block.centred, block.pulls, block.gathered, block.gaps
    most = block.most[0]
    for i in range(len(centred)):
        pull = splat(0.0)
        for j in range(len(centred)):
            pull = fma(load(centred, j), precision[i, j], pull)
        store(pulls, i, pull)
    for a in range(most):
        store(gathered, a, splat(0.0))
    for lane in range(LANES):
        for a in range(gaps[lane, 0]):
            gathered[a, lane] = pulls[np.uintp(gaps[lane, 1 + a]), lane]
    for a in range(most):
        shift = splat(0.0)
        for b in range(most):
            shift = fma(load(block.matrix, _cell(a, b)), load(gathered, b), shift)
        store(pulls, a, shift)
    for lane in range(LANES):
        for a in range(gaps[lane, 0]):
            centred[np.uintp(gaps[lane, 1 + a]), lane] = pulls[a, lane]


@inline
def _fill_joint(block: GapBlock, offsets: Floats, parameters: Parameters) -> None:
    means, whiteners, precisions = parameters
    x, centred = block.x, block.centred
    block.most[0] = most = _find_gaps(x, block.gaps)
    for k in range(len(means)):
        for j in range(len(x)):
            store(centred, j, if_seen(load(x, j), load(x, j) - means[k, j], 0.0))
        _invert(block.matrix, block.gathered, block.gaps, most, precisions[k])
        store(block.joint, k, offsets[k] - load(block.gathered, 0))
        if most:
            _fill_gaps(block, precisions[k])
        squares = splat(0.0)
        for i in range(len(x)):
            z = splat(0.0)
            for j in range(i + 1):
                z = fma(load(centred, j), whiteners[k, i, j], z)
            store(block.kept, (k, i), z)
            squares = fma(z, z, squares)
        store(block.joint, k, fma(squares, -0.5, load(block.joint, k)))


@subroutine
def _add_doubts(matrix: Floats, gaps: Ints, shares: Floats, doubts: Floats) -> None:
    for lane in range(LANES):
        cell = 0
        for a in range(gaps[lane, 0]):
            row = np.uintp(gaps[lane, 1 + a])
            for b in range(a + 1):
                column = np.uintp(gaps[lane, 1 + b])
                doubts[row, column] -= shares[lane] * matrix[np.uintp(cell), lane]
                cell += 1


@inline
def _add_statistics(block: GapBlock, parameters: Parameters, sums: Floats) -> None:
    z, d = block.kept, len(block.x)
    for k in range(len(z)):
        for i in range(d):
            weighted = load(block.joint, k) * load(z, (k, i))
            add_products(sums, (k, 1 + i), weighted, 1.0)
            for j in range(i + 1):
                add_products(sums, (k, 1 + d + _cell(i, j)), weighted, load(z, (k, j)))
        # Inverting again is cheaper than it seems: K inverses would not stay in the cache.
        _invert(block.matrix, block.gathered, block.gaps, block.most[0], parameters[2][k])
        _add_doubts(block.matrix, block.gaps, block.joint[k], block.doubts[k])


PASS = Pass(_fill_joint, _add_statistics)
