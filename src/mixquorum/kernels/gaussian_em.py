"""A whole run of Gaussian EM in one call, for sites so small that Python would be most of a step.

It is the step of `families.gaussian` with full covariances and no floor, and is tested against it.
A point is the weights, the means and the covariances, laid end to end.
"""

import math
from typing import NamedTuple

import numpy as np

from mixquorum.arrays import Floats
from mixquorum.kernels.ascent import Trail, ascend
from mixquorum.kernels.blocks import Block, aligned, new_block, readable, total
from mixquorum.kernels.compiling import kernel, pasted, subroutine
from mixquorum.kernels.gaussian import PASS
from mixquorum.kernels.matrices import dot, factorize, sandwich
from mixquorum.kernels.simd import REGISTER

_add_up, _ascend = PASS.add_up, pasted(ascend)
_FACTOR, _WHITENER, _REFERENCE, _COVARIANCE, _SPREAD = range(5)


class Site(NamedTuple):
    """A site's rows and penalty, and room to work in."""

    rows: Floats
    sample_weight: Floats
    n_samples: float
    size: float
    reference: Floats
    offsets: Floats  # (K,)
    means: Floats  # (K, d)
    matrices: Floats  # (5, K, d, d)
    readable: tuple[Floats, tuple[Floats, Floats]]  # the offsets, the means and the whiteners
    vectors: Floats  # (2, d)
    block: Block
    sums: Floats


def new_site(
    rows: Floats, sample_weight: Floats | None, count: float, size: float, reference: Floats, k: int
) -> Site:
    """A site with room for K components."""
    d = rows.shape[1]
    offsets, means, matrices = np.zeros(k), np.zeros((k, d)), np.zeros((5, k, d, d))
    return Site(
        readable(rows),
        readable(sample_weight),
        count,
        size,
        np.array(reference, order="C"),
        offsets,
        means,
        matrices,
        (readable(offsets), (readable(means), readable(matrices[_WHITENER]))),
        np.zeros((2, d)),
        new_block(k, d),
        aligned(k, (d + 1) * (d + 2) // 2, REGISTER),
    )


@subroutine
def _prepare(site: Site, point: Floats) -> float:
    """Set up the pass at a point. Give the sum of its components' penalties, or NaN if invalid."""
    n_components, d = site.means.shape
    penalty = 0.0
    for k in range(n_components):
        covariance, factor = site.matrices[_COVARIANCE, k], site.matrices[_FACTOR, k]
        whitener, reference = site.matrices[_WHITENER, k], site.matrices[_REFERENCE, k]
        for i in range(d):
            site.means[k, i] = point[n_components + k * d + i]
            for j in range(d):
                covariance[i, j] = point[n_components * (1 + d) + (k * d + i) * d + j]
        if not (point[k] > 0 and factorize(covariance, d, factor, whitener)):
            return math.nan
        sandwich(whitener, site.reference, reference, site.vectors[0])
        site.offsets[k] = math.log(point[k]) - d / 2 * math.log(2 * math.pi)
        for i in range(d):
            site.offsets[k] -= math.log(factor[i, i])
            penalty += reference[i, i] + 2 * math.log(factor[i, i])
    return penalty


@subroutine
def _maximize(site: Site, point: Floats, successor: Floats, movement: Floats) -> None:
    """The M-step, worked in each component's whitened coordinates."""
    n_components, d = site.means.shape
    shift, moved = site.vectors[1], 0
    for k in range(n_components):
        sums, factor = site.sums[k], site.matrices[_FACTOR, k]
        covariance, spread = site.matrices[_COVARIANCE, k], site.matrices[_SPREAD, k]
        count, root = total(sums[0]), math.sqrt(point[k])
        successor[k] = max(count / site.n_samples, 1e-300)
        movement[moved] = 2 * (math.sqrt(successor[k]) - root)
        for i in range(d):
            shift[i] = total(sums[1 + i]) / max(count, 1e-300)
            successor[n_components + k * d + i] = site.means[k, i] + dot(factor[i], shift, i + 1)
            movement[moved + 1 + i] = root * shift[i]
            for j in range(i + 1):
                cell = 1 + d + i * (i + 1) // 2 + j
                scatter = total(sums[cell]) - count * shift[i] * shift[j]
                scatter += 2 * site.size * site.matrices[_REFERENCE, k, i, j]
                spread[i, j] = spread[j, i] = scatter / (count + 2 * site.size)
                change = spread[i, j] + shift[i] * shift[j]
                movement[moved + cell] = root * ((change - 1) / math.sqrt(2) if i == j else change)
        moved += len(sums)
        sandwich(factor, spread, covariance, site.vectors[0])
        for i in range(d):
            for j in range(d):
                successor[n_components * (1 + d) + (k * d + i) * d + j] = covariance[i, j]


@pasted
def _step(
    site: Site, point: Floats, leap: bool, successor: Floats, movement: Floats
) -> tuple[float, float]:
    penalty = _prepare(site, point)
    if math.isnan(penalty):
        return math.nan, math.nan
    offsets, parameters = site.readable
    log_likelihood = _add_up(
        site.rows, site.sample_weight, offsets, parameters, site.block, site.sums
    )
    _maximize(site, point, successor, movement)
    return log_likelihood / site.n_samples, (log_likelihood - site.size * penalty) / site.n_samples


@kernel
def run(
    site: Site, trail: Trail, tol: float, max_iter: int, accelerate: bool
) -> tuple[float, float, bool]:
    """`ascend`, without the GIL from the first pass to the last."""
    return _ascend(_step, site, trail, tol, max_iter, accelerate)
